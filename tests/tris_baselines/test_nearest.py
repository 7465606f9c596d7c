"""What each solver takes, and the nearest problem that it plays in place of another."""

import gymnasium as gym
import numpy as np
import pytest

from support import random_problem
from tris_baselines import (
    METHODS,
    OracleReward,
    can_solve,
    make_policy,
    register_solver,
    solve,
    solve_batch,
)
from tris_baselines.fp import solve_fp_admm
from tris_baselines.nearest import nearest_problem
from tris_gym import InputError, InputWarning, register_measure

SPECIAL = [name for name in METHODS if name not in ("oracle", "general", "sdr", "phase-search")]


@pytest.mark.parametrize("method", SPECIAL)
@pytest.mark.parametrize(
    ("changes", "words"),
    [({"at_least": {"rate": 4}}, "at_least.rate"), ({"objective": "power"}, "objective=power")],
)
def test_a_special_solver_refuses_by_name(method, changes, words):
    problem = random_problem(0).replace(**changes)
    assert not can_solve(method, problem)
    with pytest.raises(InputError, match=f"{method} cannot.*{words}.*Use oracle, general"):
        solve(problem, method)


def test_the_function_of_a_special_solver_refuses_too():
    with pytest.raises(InputError, match=r"at_most\.power"):
        solve_fp_admm(random_problem(0, at_most={"power": 0.1}))


def test_the_same_problem_in_another_form_goes_to_the_special_solvers():
    problem, gain = random_problem(0, n_clutter=1), random_problem(0, "gain")
    tighter = {"min_gain": 0.5 * problem.max_gain, "max_clutter_gain": 1e-3 * problem.max_gain}
    limits = {"at_least": {"gain_fraction": 0.5}, "at_most": {"clutter_fraction_db": -30}}
    pairs = [
        (problem.replace(objective="rate"), problem.replace(objective="max_min_rate")),
        (problem.replace(**limits), problem.replace(**tighter)),
        (gain.replace(at_least={"rate": [11, 1]}), gain.replace(min_rate=[11, gain.min_rate[1]])),
    ]
    for posed, same in pairs:
        for method in ("oracle", "zf"):
            one, other = solve_batch([posed], method, 1)[0], solve(same, method)
            assert one.status == other.status and one.feasible
            assert one.value == pytest.approx(other.value, rel=1e-6)


def test_an_unknown_objective_becomes_the_gain_where_only_rates_are_limited():
    problem = random_problem(0, "power", at_least={"rate": 4})
    assert nearest_problem(problem).objective == "sum_rate"
    nearest = nearest_problem(problem.replace(min_gain=0))
    assert nearest.objective == "gain" and nearest.min_rate.tolist() == [4, 4]


def test_a_policy_plays_the_nearest_problem_and_is_scored_on_the_real_one():
    posed, plain = gym.make("TRIS-ISAC-v0", at_least={"rate": 30}), gym.make("TRIS-ISAC-v0")
    with pytest.warns(InputWarning, match=r"zf cannot solve.*leaves out at_least\.rate"):
        action = make_policy("zf", posed).predict(posed.reset(seed=0)[0])[0]
    np.testing.assert_array_equal(
        action, make_policy("zf", plain).predict(plain.reset(seed=0)[0])[0]
    )
    assert plain.step(action)[1] > 0 > posed.step(action)[1]


def test_a_plug_in_states_its_measures():
    register_measure("mine", lambda block, beams: block.measure("power", beams))
    stated = {"objectives": ["mine"], "constraints": ["min_gain", "rate", "at_most.power"]}
    register_solver("own", lambda problem: np.ones((16, 3)), **stated)
    problem = random_problem(0, "mine")
    assert can_solve("own", problem.replace(at_least={"rate": 1}, at_most={"power_db": 0}))
    assert not can_solve("own", problem.replace(at_least={"power": 1}))


def test_the_oracle_as_a_policy_meets_drawn_limits_at_drawn_powers():
    ranges = {"unit_power_dbm": [5, 20], "noise_dbm": [-95, -85], "at_most.power": [0.02, 0.04]}
    env = gym.make("TRIS-ISAC-v0", min_gain_fraction=0.01, vary=ranges)
    observation, policy = env.reset(seed=2)[0], make_policy("oracle", env)
    bound = env.unwrapped.episode_scenario.at_most["power"]
    _, reward, _, _, info = OracleReward(env).step(policy.predict(observation)[0])
    assert reward == pytest.approx(1, abs=1e-3) and info["power"] == pytest.approx(bound, rel=1e-3)


def test_a_margin_tightens_the_limits():
    env = gym.make("TRIS-ISAC-v0", n_targets=0, objective="power", at_least={"rate": 4})
    action = make_policy("oracle", env, margin=0.25).predict(env.reset(seed=0)[0])[0]
    np.testing.assert_allclose(env.step(action)[4]["rate"], 5, rtol=1e-3)
