import numpy as np
import pytest

from support import random_problem
from tris_baselines import solve
from tris_gym import Problem


@pytest.mark.parametrize("seed", range(4))
def test_zf_nulls_the_other_users_and_leans_just_far_enough(seed):
    problem = random_problem(seed, n_users=3, fraction=0.6)
    solution = solve(problem, "zf")
    heard = np.abs(problem.channels.conj().T @ solution.beamformers) ** 2
    assert (heard.sum(axis=1) - heard.diagonal()).max() < 1e-6 * heard.diagonal().min()
    assert solution.metrics.gain_fraction == pytest.approx(0.6, rel=1e-3) and solution.feasible


@pytest.mark.parametrize("seed", range(4))
def test_for_gain_zf_leans_as_far_as_the_rates_allow(seed):
    problem = random_problem(seed, "gain")
    solution = solve(problem, "zf")
    assert solution.feasible
    assert solution.metrics.rates.min() == pytest.approx(problem.min_rate[0], rel=2e-3)


def test_mrt_meets_the_gain_threshold_and_no_more():
    solution = solve(random_problem(0), "mrt")
    assert solution.feasible and solution.metrics.gain_fraction == pytest.approx(0.8, rel=1e-3)


@pytest.mark.parametrize("method", ["zf", "mrt"])
def test_one_user_with_no_threshold_gets_its_matched_filter(method):
    problem = random_problem(0, n_users=1, fraction=0)
    expected = np.log2(1 + 1e10 * np.abs(problem.channels).sum() ** 2)
    assert solve(problem, method).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["zf", "zf-select", "rzf"])
def test_of_two_identical_users_the_heavier_is_served(method):
    problem = random_problem(0, weights=[1, 2], fraction=0)
    solution = solve(problem.replace(channels=problem.channels[:, [0, 0]]), method)
    alone = np.log2(1 + 1e10 * np.abs(problem.channels[:, 0]).sum() ** 2)
    assert solution.feasible and solution.value == pytest.approx(2 * alone, rel=1e-3)


@pytest.mark.parametrize("method", ["zf", "zf-select", "rzf"])
@pytest.mark.parametrize("fraction", [0, 0.8])
def test_of_two_identical_users_of_one_weight_one_is_served(method, fraction):
    problem = random_problem(0, fraction=fraction)
    twins = solve(problem.replace(channels=problem.channels[:, [0, 0]]), method)
    alone = solve(problem.replace(weights=[1, 0]), method)
    assert twins.feasible and twins.value == pytest.approx(alone.value, rel=1e-2)


def test_zf_serves_no_more_users_than_it_can_separate():
    solution = solve(random_problem(0, array=(2, 2), n_users=7, fraction=0), "zf")
    assert (solution.metrics.rates > 1).sum() == 4 and (solution.metrics.rates < 1e-9).sum() == 3


def test_zf_says_so_where_identical_users_both_need_a_rate():
    problem = random_problem(0, "gain")
    twins = problem.replace(channels=problem.channels[:, [0, 0]])
    assert solve(twins, "zf").status == "no_feasible_point"


@pytest.mark.parametrize("seed", range(4))
def test_zf_select_nulls_those_it_serves_and_is_near_the_best_set(seed):
    problem = random_problem(seed, n_users=4)
    solution = solve(problem, "zf-select")
    served = solution.metrics.rates > 1e-3
    heard = np.abs(problem.channels[:, served].conj().T @ solution.beamformers) ** 2
    assert (heard.max(axis=1) > (1 - 1e-6) * heard.sum(axis=1)).all()
    sets = [solve(problem.replace(weights=each), "zf") for each in list(np.ndindex(2, 2, 2, 2))[1:]]
    assert solution.feasible and solution.value >= 0.99 * max(s.value * s.feasible for s in sets)


def test_rzf_beats_both_of_its_limits_at_low_snr():
    problems = [random_problem(seed, n_users=4, snr_db=10, fraction=0.3) for seed in range(10)]
    rzf, zf, mrt = (sum(solve(p, name).value for p in problems) for name in ("rzf", "zf", "mrt"))
    assert rzf > max(zf, mrt)


@pytest.mark.parametrize("limit", ["unit_power", "total_power"])
@pytest.mark.parametrize("power", [0.01, 1, 100, 1e5])
def test_rzf_gives_close_users_no_less_than_one_gets_alone(limit, power):
    share = 8 if limit == "unit_power" else 1
    for degrees in np.geomspace(0.003, 10, 25):
        channels = np.exp(1j * np.pi * np.outer(range(8), np.sin(np.radians([0, degrees]))))
        problem = Problem(channels, noise_power=1, **{limit: power / share})
        assert solve(problem, "rzf").value >= np.log2(1 + 8 * power) * (1 - 1e-6)


def test_rzf_drops_one_of_a_close_pair_and_keeps_the_third_user():
    channels = np.exp(1j * np.pi * np.outer(range(8), [0, 0.01, 0.5]))
    solution = solve(Problem(channels, total_power=100, noise_power=1), "rzf")
    assert solution.value >= 2 * np.log2(1 + 400) * (1 - 1e-3)
