import numpy as np
import pytest

from support import random_problem
from tris_baselines import solve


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
