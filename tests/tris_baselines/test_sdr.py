"""The relaxation and the general solver share no step, so each checks the other."""

import gymnasium as gym
import numpy as np
import pytest

from tris_baselines import solve, solve_batch
from tris_gym import InputError


def problems(count=2, **settings):
    envs = gym.make_vec("TRIS-ISAC-CRB-v0", count, **{"array": (3, 3)} | settings)
    envs.reset(seed=5)
    return envs.problems


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"at_least": {"rate": 8}},
        {"at_least": {"rate": [0, 4]}, "min_gain_fraction": 0.3},
        {"at_least": {"rate": 5}, "n_clutter": 1, "power_limit": "total"},
        {"at_least": {"rate": 14}, "unit_power_dbm": 35, "array": (8, 1)},
        {"at_least": None, "n_targets": 3, "n_users": 1},
    ],
)
def test_general_reaches_the_bound(settings):
    posed = problems(**settings)
    for problem, found in zip(posed, solve_batch(posed, "general", n_jobs=1), strict=True):
        relaxed = solve(problem, "sdr")
        assert relaxed.status == "optimal" and found.feasible
        assert relaxed.upper_bound < found.value < 1.001 * relaxed.upper_bound


def test_rates_that_cannot_be_met_are_proved_infeasible():
    assert solve(problems(at_least={"rate": 30})[0], "sdr").status == "infeasible"


def test_what_it_cannot_solve_is_refused():
    problem = problems(at_least={"rate": 4})[0]
    together = problem.replace(targets=np.tile(problem.targets[:, :1], 2))
    for refused, message in (
        (problem.replace(objective="scnr"), "objective=scnr"),
        (problem.replace(at_most={"power": 0.01}), "at_most.power"),
        (together, "cannot resolve these targets"),
        (problems(array=(8, 8))[0], "36 units"),
    ):
        with pytest.raises(InputError, match=message):
            solve(refused, "sdr")
    solution = solve(together, "general")
    assert solution.value == np.inf and solution.metrics.objective == 0
