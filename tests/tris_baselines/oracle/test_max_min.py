"""The lowest rate, against uplink-downlink duality, the literal program and closed forms."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import complex_normal, hard_problems, random_problem, sharing
from tris_baselines import solve
from tris_baselines.oracle.gain.relaxation import relaxed_gain_fraction
from tris_bench.audit.grid import draw_case
from tris_gym import Problem

OTHERS = ["zf", "zf-select", "rzf", "mrt", "fp-start", "fp-admm", "fp-paper", "fp-socp"]


def by_duality(channels, total_power):
    """Balance the SINRs of the uplink's MMSE receivers, with noise 1."""
    n_units, n_users = channels.shape
    powers = np.full(n_users, total_power / n_users)
    for _ in range(20_000):
        heard = np.eye(n_units) + (channels * powers) @ channels.conj().T
        shares = powers * np.sum(channels.conj() * np.linalg.solve(heard, channels), axis=0).real
        sinrs = shares / (1 - shares)
        if np.ptp(sinrs) < 1e-8 * sinrs.min():
            return np.log2(1 + sinrs.min())
        powers = powers / sinrs
        powers *= total_power / powers.sum()
    raise AssertionError("The duality's iteration has not converged.")


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-10, 5, 15, 30])
@pytest.mark.parametrize("shape", [(4, 4), (8, 8), (8, 3), (2, 3)])
def test_it_equals_uplink_downlink_duality(shape, snr_db):
    channels, power = (
        complex_normal(np.random.default_rng(snr_db + 10), *shape),
        10 ** (snr_db / 10),
    )
    problem = Problem(channels, total_power=power, noise_power=1, objective="max_min_rate")
    solution, expected = solve(problem), by_duality(channels, power)
    assert solution.status == "optimal" and expected <= solution.upper_bound
    assert solution.value == pytest.approx(expected, rel=1e-5)
    assert solve(problem, "fp-admm").value == pytest.approx(expected, rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [lambda problem: problem, sharing], ids=["unit", "total"])
@pytest.mark.parametrize("more", [{}, {"weights": [1, 2]}, {"n_targets": 2, "n_clutter": 1}])
def test_the_literal_program_meets_the_threshold_just_under_it_and_not_over(limit, more):
    problem = limit(random_problem(1, "max_min_rate", (3, 2), snr_db=25, **more))
    solution, needed = solve(problem), problem.min_gain[0] / problem.max_gain
    assert solution.status == "optimal"
    under, over = (
        relaxed_gain_fraction(
            problem.replace(objective="gain", min_rate=factor * solution.value * problem.weights)
        )
        for factor in (0.9995, 1.0005)
    )
    assert (over or 0) < needed < under


def test_users_on_one_beam_at_the_highest_threshold():
    problem = random_problem(2, "max_min_rate", fraction=1.0)
    beam = 0.1 * np.exp(1j * np.angle(problem.targets[:, 0]))
    snrs = np.abs(problem.channels.conj().T @ beam) ** 2 / 1e-12
    # Shares p_k of that beam give p_k / (1 - p_k + 1 / snr_k), and they sum to 1.
    ratio = 1 / np.sum(1 + 1 / snrs)
    solution = solve(problem)
    assert solution.feasible and solution.value >= -np.log2(1 - ratio) * (1 - 1e-5)
    assert solution.value == pytest.approx(-np.log2(1 - ratio), rel=0.05)
    assert solve(problem.replace(min_gain=1.01 * problem.max_gain)).status == "infeasible"


@given(hard_problems(), st.booleans(), st.booleans(), st.sampled_from(OTHERS[:-2]))
def test_no_method_passes_the_bound_on_hard_problems(problem, is_shared, senses, method):
    problem = problem.replace(objective="max_min_rate")
    problem = sharing(problem) if is_shared else problem
    problem = problem if senses else problem.replace(targets=None)
    best, other = solve(problem), solve(problem, method)
    assert best.feasible != (best.status == "infeasible")
    assert best.feasible or not other.feasible
    if best.feasible:
        assert best.value == pytest.approx(best.upper_bound, rel=1e-3, abs=1e-6)
        assert other.value * other.feasible <= best.upper_bound * (1 + 1e-3) + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("method", OTHERS)
@pytest.mark.parametrize("limit", [lambda problem: problem, sharing], ids=["unit", "total"])
def test_every_method_comes_near_it(method, limit):
    problem = limit(random_problem(3, "max_min_rate", weights=[1, 1.2]))
    least = {"mrt": 0.05, "fp-admm": 0.9995, "fp-paper": 0.999, "fp-socp": 0.9995}.get(method, 0.95)
    solution = solve(problem, method)
    assert solution.feasible and least <= solution.value / solve(problem).value <= 1 + 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("number", [33, 93, 133, 181])
def test_the_bound_is_tight_where_the_margin_is_flat(number):
    problem = sharing(draw_case(number, 77).problem.replace(objective="max_min_rate"))
    assert solve(problem).status == "optimal"


@pytest.mark.parametrize("fraction", [0.2, 0.38])
def test_admm_steps_of_different_sizes_share_no_state(fraction):
    settings = {"objective": "max_min_rate", "min_gain_fraction": fraction}
    env = gym.make("TRIS-ISAC-MultiTarget-v0", **settings)
    env.reset(seed=0)
    problem = env.unwrapped.problem
    for method in ("fp-paper", "fp-admm"):
        assert solve(problem, method).value == pytest.approx(solve(problem).value, rel=5e-3)


@pytest.mark.parametrize("noise", [1e-2, 1e-14])
def test_no_better_method_falls_under_zero_forcing(noise):
    channels = complex_normal(np.random.default_rng(2), 4, 3)
    problem = Problem(channels, unit_power=1, noise_power=noise, objective="max_min_rate")
    least = solve(problem, "zf").value * (1 - 2e-3)
    assert all(
        solve(problem, method).value >= least
        for method in ("zf-select", "rzf", "fp-start", "oracle")
    )


@pytest.mark.parametrize("objective", ["max_min_rate", "gain"])
def test_global_is_optimal_only_within_its_gap(objective):
    problem = random_problem(1, objective)
    statuses = [solve(problem, "global", gap=gap).status for gap in (1e-3, 1e-13)]
    assert statuses == ["optimal", "converged"]
