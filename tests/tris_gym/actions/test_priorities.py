import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import hard_problems
from tris_baselines import make_policy, solve, solve_batch
from tris_gym import Recording


def copies(count=20, env_id="TRIS-ISAC-v0", **settings):
    env = gym.make_vec(env_id, count, action="priorities", **settings)
    env.reset(seed=0)
    return env


def play(env, action):
    return env.step(np.broadcast_to(np.float32(action), env.action_space.shape))[4]


@given(hard_problems(), st.sampled_from([0, 0.3, 0.8, 0.99, 1]), st.booleans(), st.data())
def test_every_action_meets_the_threshold_within_the_power(problem, fraction, is_total, data):
    recording = Recording(problem.channels[None], targets=problem.targets[None])
    settings = {"min_gain_fraction": fraction, "power_limit": "total" if is_total else "unit"}
    env = gym.make(
        "TRIS-ISAC-v0",
        action="priorities",
        channels=recording,
        array=(problem.n_units, 1),
        **settings,
    )
    assert env.reset(seed=0)[0] in env.observation_space
    entry = st.one_of(st.floats(-1, 1), st.sampled_from([-1, -0.5, -0.5 + 1e-12, 1]))
    for _ in range(4):
        action = np.array(data.draw(st.tuples(*[entry] * (problem.n_users + 1))))
        info = env.step(action)[4]
        assert info["feasible"] and np.isfinite(info["rates"]).all()
        assert info["gain_fraction"] >= fraction + (1 - fraction) * (action[-1] + 1) / 2 - 1e-9
        assert not info["rates"][action[:-1] <= -0.5].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"n_targets": 2, "n_clutter": 1, "min_gain_fraction": 0.38},
        {"n_targets": 3, "n_users": 4, "min_gain_fraction": 0.3},
        {"n_clutter": 2},
        {"n_targets": 0, "n_clutter": 1},
        {"min_gain_dbm": -38.0},
    ],
    ids=str,
)
def test_other_limits_are_met_where_the_oracle_meets_them(settings):
    env = copies(60, **settings)
    possible = np.array([each.feasible for each in solve_batch(env.problems, n_jobs=1)])
    env.action_space.seed(0)
    assert (
        possible.sum() > 10 and env.step(env.action_space.sample())[4]["feasible"][possible].all()
    )


@pytest.mark.parametrize(
    ("settings", "action", "weights", "fraction"),
    [
        ({}, [1, 1, -1], [1, 1], 0.8),
        ({}, [1, 0.25, 0], [1, 0.5], 0.9),
        ({"user_weights": [1, 3], "power_limit": "total"}, [0, 0, -1], [1, 3], 0.8),
        ({"n_users": 3, "min_gain_fraction": 0.5}, [1, -0.5, 1, -1], [1, 0, 1], 0.5),
    ],
)
def test_it_reaches_the_optimum_of_the_weights_and_gain_asked_for(
    settings, action, weights, fraction
):
    env = copies(**settings)
    asked = [
        each.replace(weights=weights, min_gain=fraction * each.max_gain) for each in env.problems
    ]
    ratios = play(env, action)["rates"] @ weights / [solve(each).value for each in asked]
    assert np.quantile(ratios, 0.2) > 0.998 and ratios.max() < 1.001  # A few blocks settle late.


def test_a_block_does_not_depend_on_those_decoded_before_it():
    env, alone = copies(8, n_users=5), gym.make("TRIS-ISAC-v0", action="priorities", n_users=5)
    actions = np.random.default_rng(0).uniform(-1, 1, (8, 6))
    rates = env.step(actions)[4]["rates"]
    for copy in (7, 3):
        alone.reset(seed=copy)
        np.testing.assert_array_equal(alone.step(actions[copy])[4]["rates"], rates[copy])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "rivals"),
    [
        ("TRIS-ISAC-v0", [[1, -1, -1], [1, 1, -0.8]]),
        ("TRIS-ISAC-Gain-v0", [[1, 1, 0.2], [1, 1, 0.9]]),
        ("TRIS-ISAC-Delayed-v0", [[1, 1, -1], [1, -1, -1], [1, -1, 0.5]]),
    ],
)
def test_the_best_constant_beats_other_constants(env_id, rivals):
    def earned(action):
        infos = play(copies(200, env_id), action)
        return (infos["objective"] * infos["feasible"]).mean()

    tuned = make_policy("fixed-priorities", copies(1, env_id)).action
    assert earned(tuned) > max(map(earned, rivals))
