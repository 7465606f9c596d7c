"""The general solver against the oracle, closed forms, cvxpy and a published optimum."""

import math

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.optimize import minimize_scalar

from support import complex_normal, python, random_problem
from tris_baselines import solve, solve_batch
from tris_baselines.general import search, solve_general, solve_general_batch
from tris_baselines.solution import to_solution
from tris_gym import InputError, Problem
from tris_gym.measures import register_measure
from tris_gym.utils.seeds import training_seeds


def general(problem, **options):
    return to_solution(problem, solve_general(problem, **options), 0.0)


def with_total_power(problem):
    return problem.replace(total_power=problem.n_units * problem.unit_power)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"n_users": 4},
        {"n_users": 1},
        {"snr_db": -10},
        {"snr_db": 70},
        {"fraction": 0.98},
        {"n_targets": 2, "n_clutter": 1},
        {"weights": [3.0, 0.0]},
        {"objective": "gain", "n_users": 3},
        {"objective": "gain", "n_targets": 2, "n_clutter": 1},
        {"objective": "max_min_rate", "n_users": 3, "weights": [1.0, 2.0, 0.0]},
        {"array": (1, 1)},
        {"array": (2, 1), "n_users": 4, "radar_beams": 3},
        {"array": (16, 16), "n_users": 4},
    ],
    ids=str,
)
def test_it_matches_the_oracle(settings):
    problem = random_problem(0, **settings)
    found, best = general(problem), solve(problem)
    assert found.status == "converged"
    assert found.value == pytest.approx(best.value, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["sum_rate", "gain", "max_min_rate"])
def test_it_matches_the_oracle_under_a_total_power_limit(objective):
    problem = with_total_power(random_problem(1, objective))
    found = general(problem)
    assert found.feasible
    assert found.value == pytest.approx(solve(problem).value, rel=1e-4)


def test_it_matches_the_oracle_with_no_target_and_a_user_who_hears_nothing():
    problem = random_problem(1, n_users=3)
    problem = problem.replace(targets=None, channels=problem.channels * [1, 0, 1])
    assert general(problem).value == pytest.approx(solve(problem).value, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "seed", "least"), [("TRIS-ISAC-v0", 15, 8), ("TRIS-ISAC-Varied-v0", 249, 4)]
)
def test_it_finds_a_shallow_optimum_that_soft_penalties_pass_by(task, seed, least):
    """In the second block, rounding decides the outcome. About one copy in eight misses it."""
    env = gym.make(task, n_users=4)
    env.reset(seed=training_seeds(300, 7)[seed])
    problem = env.unwrapped.problem
    copies = [problem.replace(channels=problem.channels * (1 + 1e-9 * each)) for each in range(8)]
    found = map(to_solution, copies, solve_general_batch(copies, 1), [0.0] * 8)
    best = solve(problem).value
    assert sum(each.feasible and each.value > 0.9999 * best for each in found) >= least


@pytest.mark.slow
def test_it_meets_a_threshold_that_leaves_no_room():
    problem = random_problem(2, fraction=1.0)
    found = general(problem)
    assert found.feasible
    assert found.value > 0.99 * solve(problem).value


def test_minimum_rates_hold_together_with_the_gain_threshold():
    """With one user at its minimum, bisection on the proved `gain` gives the other rate."""
    problem = random_problem(3, weights=[1.0, 0.0], at_least={"rate": [0.0, 9.0]})
    low, high = 0.0, 20.0
    for _ in range(22):
        middle = (low + high) / 2
        gain = solve(
            problem.replace(objective="gain", min_rate=[middle, 9.0], at_least=None, weights=None)
        )
        low, high = (
            (middle, high) if gain.feasible and gain.value >= problem.min_gain[0] else (low, middle)
        )
    found = general(problem)
    assert found.feasible and found.metrics.rates[1] >= 9.0
    assert found.value == pytest.approx(low, rel=1e-4)


@pytest.mark.parametrize("snr_db", [30, 70])
def test_the_least_power_is_that_of_the_cone_program(snr_db):
    problem = random_problem(4, n_users=3, snr_db=snr_db).replace(targets=None)
    problem = problem.replace(objective="power", at_least={"rate": 5})
    channels = problem.scaled().channels
    norm = np.linalg.norm(channels)
    beams, limits = cp.Variable((16, 3), complex=True), []
    for user, channel in enumerate(channels.T / norm):
        heard = channel.conj() @ beams
        others = cp.hstack([*(heard[j] for j in range(3) if j != user), 1.0])
        limits.append(cp.real(heard[user]) >= math.sqrt(2**5 - 1) * cp.norm(others))
    limits.append(cp.norm(beams, axis=1) <= norm)
    least = cp.Problem(cp.Minimize(cp.norm(beams, "fro")), limits).solve(cp.CLARABEL)
    found = general(problem)
    assert found.feasible
    assert found.value == pytest.approx((least / norm) ** 2 * problem.unit_power, rel=1e-4)


def test_it_finds_an_optimum_inside_the_power_limit():
    def efficiency(block, beams):
        return block.measure("sum_rate", beams) / (block.measure("power", beams) + 1e-3)

    register_measure("my_efficiency", efficiency)
    problem = random_problem(5, n_users=1).replace(targets=None, objective="my_efficiency")
    snr = np.linalg.norm(problem.channels) ** 2 / problem.noise_power[0]  # for each watt
    best = minimize_scalar(
        lambda power: -math.log2(1 + snr * power) / (power + 1e-3),
        bounds=(0, 0.01),
        options={"xatol": 1e-12},
    )
    assert general(problem).value == pytest.approx(-best.fun, rel=1e-6)


def test_it_reaches_the_secrecy_capacity_through_a_kink():
    """It is log2 of the largest generalised eigenvalue of (I + P h h^H, I + P a a^H)."""

    def secrecy(block, beams):
        xp, noise = block.xp, block.noise_power[:, 0]
        own, overheard = (
            block.received(each, beams)[:, 0, 0] for each in (block.channels, block.targets)
        )
        return xp.clip(xp.log2((noise + own) / (noise + overheard)), min=0.0)

    register_measure("my_secrecy", secrecy)
    channel, target = complex_normal(np.random.default_rng(6), 2, 8, 1) * [[[1.0]], [[3.0]]]
    problem = Problem(channel, target, total_power=10.0, noise_power=1.0, objective="my_secrecy")
    own, overheard = (np.eye(8) + 10.0 * each @ each.conj().T for each in (channel, target))
    capacity = math.log2(np.linalg.eigvals(np.linalg.solve(overheard, own)).real.max())
    assert general(problem).value == pytest.approx(capacity, rel=1e-6)


def published_derivatives():
    """Return dS/dx (12, 20, 16) for the scene of arXiv 2503.09489, with S = sum_t alpha b a^H."""
    scene = [
        (-0.2162096964, 0.3879228145, 0.0727801404 + 0.0477020298j),
        (0.0812975776, -0.6189937607, 0.0481968517 + 0.1138410688j),
        (-0.1692386133, 0.7919273069, -0.0479289530 + 0.0699935914j),
    ]
    derivatives = []
    for theta, phi, alpha in scene:
        (y_a, x_a), (y_b, x_b) = np.divmod(np.arange(16), 4), np.divmod(np.arange(20), 5)
        x, y = np.pi * (x_b[:, None] - x_a), np.pi * (y_b[:, None] - y_a)
        echo = np.exp(1j * (x * np.sin(theta) * np.sin(phi) + y * np.cos(phi))) / math.sqrt(320)
        by_theta = x * np.cos(theta) * np.sin(phi)
        by_phi = x * np.sin(theta) * np.cos(phi) - y * np.sin(phi)
        derivatives += [1j * alpha * by_theta * echo, 1j * alpha * by_phi * echo, echo, 1j * echo]
    return np.array(derivatives)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "published"),
    [({"total_power": 0.1}, 0.49854723), ({"unit_power": 0.1 / 16}, 0.600591)],
)
def test_it_reproduces_the_published_cramer_rao_bound(limit, published):
    derivatives = published_derivatives()

    def crb(block, beams):
        xp = block.xp
        echoes = xp.reshape(xp.asarray(derivatives) @ beams[:, None], (beams.shape[0], 12, -1))
        fisher = 2 * 128 / 0.001 * xp.real(xp.conj(echoes) @ echoes.mT)
        return xp.linalg.trace(xp.linalg.inv(fisher))

    register_measure("my_crb", crb, better="lower")
    links = complex_normal(np.random.default_rng(7), 16, 4)  # The measure reads none of these.
    problem = Problem(links[:, :1], links[:, 1:], noise_power=1e-3, objective="my_crb", **limit)
    found = general(problem)
    assert found.status == "converged"
    assert found.value == pytest.approx(published, rel=1e-5)


def test_decibels_have_the_optimum_of_the_linear_measure():
    problem = random_problem(8, fraction=0.5)
    found = general(problem.replace(objective="sum_rate_db", at_most={"power_db": -10}))
    best = solve(problem.replace(total_power=0.1)).value  # This has no limit on each unit.
    assert found.feasible and found.metrics.measures["power_db"] <= -10
    assert 0.99 * best < 10 ** (found.value / 10) <= best


@pytest.mark.slow
@pytest.mark.parametrize(
    "limits",
    [
        {"at_least": {"rate": 11.5}},
        {"at_least": {"rate": 40}},
        {"at_least": {"gain_fraction": 1.1}},
    ],
)
def test_it_says_infeasible_where_the_relaxation_proves_it(limits):
    assert general(random_problem(9, **limits)).status == "infeasible"


@pytest.mark.slow
def test_without_a_proof_it_returns_the_nearest_miss():
    """A power cap of half the array's allows a gain fraction of 0.5, and 0.8 is asked for."""
    found = general(random_problem(9, at_most={"power": 0.08}))
    assert found.status == "no_feasible_point"
    assert 0.15 < found.metrics.cost < 1 - 0.5 / 0.8


@pytest.mark.slow
def test_a_block_gets_the_same_answer_in_any_batch(monkeypatch):
    problems = [
        random_problem(10, at_least={"rate": 2}),
        random_problem(11, snr_db=20, at_least={"rate": [1, 0]}, weights=[1, 2]),
        random_problem(12, at_least={"rate": 30}),
        random_problem(13, at_least={"rate": 3}).replace(
            unit_power=0.02, noise_power=[1e-12, 1e-11]
        ),
    ]
    alone = [general(problem) for problem in problems]
    together = solve_general_batch(problems, 1)
    monkeypatch.setattr(search, "MOST_RUNS", 1)  # Each block is then a chunk.
    for answers in (together, solve_general_batch(problems, 2)):
        for problem, answer, wanted in zip(problems, answers, alone, strict=True):
            found = to_solution(problem, answer, 0.0)
            assert found.status == wanted.status
            assert not found.feasible or found.value == pytest.approx(wanted.value, rel=1e-5)
    assert [each.status for each in alone] == ["converged"] * 2 + ["infeasible", "converged"]
    assert solve_general_batch([], 1) == []


@pytest.mark.slow
def test_more_effort_tries_more_and_loses_nothing():
    problem = random_problem(14, n_users=3, array=(2, 2))
    usual, thorough = general(problem), general(problem, effort=3)
    assert thorough.iterations > 1.5 * usual.iterations
    assert thorough.value >= usual.value * (1 - 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_it_is_deterministic_and_leaves_global_state_alone(mode):
    def state():
        generators = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist()  # noqa: NPY002
        return (
            generators,
            torch.get_default_dtype(),
            torch.get_num_threads(),
            torch.is_grad_enabled(),
        )

    problem, n_threads = random_problem(15), torch.get_num_threads()
    wanted = solve_general(problem)
    torch.set_num_threads(2)
    try:
        with mode():
            before = state()
            np.testing.assert_array_equal(solve_general(problem).beamformers, wanted.beamformers)
            assert state() == before
    finally:
        torch.set_num_threads(n_threads)


@pytest.mark.slow
def test_importing_it_does_not_import_torch():
    code = "import sys, tris_baselines.general; assert 'torch' not in sys.modules"
    assert python("-c", code).code == 0


def test_rate_splitting_converges_at_a_high_snr_and_beats_the_plain_sum_rate():
    envs = gym.make_vec("TRIS-ISAC-v0", 6, n_users=4, unit_power_dbm=20, objective="rsma_sum_rate")
    envs.reset(seed=training_seeds(6, 3))
    for problem, answer in zip(envs.problems, solve_general_batch(envs.problems, 1), strict=True):
        found, plain = to_solution(problem, answer, 0.0), problem.replace(objective="sum_rate")
        assert found.status == "converged" and found.value > 0.9999 * solve(plain).value


@pytest.mark.slow
def test_a_warm_start_near_the_optimum_reaches_it_in_fewer_evaluations():
    problems = [random_problem(seed, n_users=users) for seed, users in enumerate((2, 3, 2))]
    cold = solve_batch(problems, "general", 1)
    starts = [0.9 * each.beamformers for each in cold]
    warm = solve_batch(problems, "general", 1, warm_start=starts)
    for one, other in zip(warm, cold, strict=True):
        assert one.feasible and one.value == pytest.approx(other.value, rel=1e-3)
        assert one.iterations < other.iterations / 3
    assert solve(problems[1], "general", warm_start=starts[1]).value == pytest.approx(warm[1].value)


@pytest.mark.slow
def test_a_useless_warm_start_still_gives_a_feasible_answer():
    assert solve(random_problem(0), "general", warm_start=np.zeros((16, 3))).feasible


def test_a_wrong_warm_start_is_refused():
    problem, beams = random_problem(0), np.zeros((16, 3))
    with pytest.raises(InputError, match="each of the 2 problems"):
        solve_batch([problem] * 2, "general", 1, warm_start=[beams])
    with pytest.raises(InputError, match=r"shape \(16, 2\)"):
        solve(problem, "general", warm_start=beams[:, :2])
    with pytest.raises(InputError, match="Leave out effort"):
        solve(problem, "general", warm_start=beams, effort=2)
    with pytest.raises(InputError, match="no option 'warm_start'"):
        solve(problem, "oracle", warm_start=beams)
