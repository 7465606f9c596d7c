"""A setting that is accepted takes effect, and any other is refused."""

import copy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from support import assert_same, complex_normal
from tris_gym import TASKS, InputError, Scenario, TRISISACEnv

CHANNELS = 1e-4 * complex_normal(np.random.default_rng(0), 30, 16, 2)


def play(env, **reset):
    env.action_space.seed(0)
    return [env.reset(seed=1, **reset), *(env.step(env.action_space.sample()) for _ in range(4))]


@pytest.mark.slow
@pytest.mark.parametrize("env_id", TASKS)
@pytest.mark.parametrize("copies", [None, 2])
@pytest.mark.parametrize(
    "options",
    [
        {"noise_dbm": -80, "unit_power_dbm": 5, "episode_blocks": 4},
        {"min_gain_dbm": -40, "objective": "sum_rate"},
        {"objective": "gain", "min_rate": 3},
        {"array": (8, 8), "rician_factor": 10, "user_weights": [1, 3]},
        {"reward": "objective"},
        {"scenario": Scenario(noise_dbm=-70, n_users=2)},
        {"channels": CHANNELS, "split": "test"},
    ],
)
@pytest.mark.filterwarnings("ignore:With (csi_delay|feedback)", "ignore:No policy can carry")
@pytest.mark.filterwarnings("ignore:user_weights has no effect with objective=(gain|crb_deg)")
def test_options_give_what_a_new_environment_would_and_they_last(env_id, copies, options):
    if "Traffic" in env_id and options.keys() & {"objective", "user_weights"}:
        options = {"traffic_load": 5, "deadlines": [3, 1], "gain_memory": 0.5, "idle_blocks": 9}

    def make(**settings):
        if copies:
            return gym.make_vec(env_id, copies, action="aim", n_users=2, **settings)
        return gym.make(env_id, action="aim", n_users=2, **settings)

    env, expected = make(), play(make(**options))
    play(env)
    assert_same(play(env, options=options), expected)
    assert_same(play(env), expected)


def test_changes_add_up_and_a_whole_scenario_replaces_them():
    env = gym.make("TRIS-ISAC-Gain-v0", rician_factor=5).unwrapped
    first = env.scenario
    env.reset(options={"noise_dbm": -80})
    env.reset(options={"min_rate": 4})
    assert env.scenario == first.replace(noise_dbm=-80, min_rate=4)
    env.reset(options={"scenario": first})
    assert env.scenario == first


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_users": 3}, "would change the action space"),
        ({"history": 2}, "would change the observation space"),
        ({"action": "aim"}, "Make a new environment"),
        ({"noise_db": -80}, "Did you mean 'noise_dbm'"),
        ({"noise_dbm": -80, "min_gain_fraction": 2}, "cannot be 2"),
    ],
)
def test_a_refused_option_leaves_the_episode_as_it_was(options, cause):
    env, untouched = (gym.make("TRIS-ISAC-v0") for _ in "ab")
    play(env), play(untouched)
    with pytest.raises(InputError, match=cause):
        env.reset(seed=5, options=options)
    assert_same(*(each.step(np.ones(96, np.float32)) for each in (env, untouched)))


def test_some_copies_alone_cannot_change_their_settings():
    env = gym.make_vec("TRIS-ISAC-v0", 2)
    env.reset()
    with pytest.raises(InputError, match="share their settings"):
        env.reset(options={"noise_dbm": -80, "reset_mask": np.array([True, False])})


@pytest.mark.parametrize("name", ["scenario", "noise_dbm", "history", "reward", "split"])
def test_assigning_a_setting_is_refused(name):
    env, native = gym.make("TRIS-ISAC-v0"), gym.make_vec("TRIS-ISAC-v0", 2)
    looped = gym.make_vec("TRIS-ISAC-v0", 2, vectorization_mode="sync")
    for assign in (
        partial(setattr, env.unwrapped),
        partial(setattr, native),
        env.set_wrapper_attr,
        looped.set_attr,
    ):
        with pytest.raises(InputError, match=rf"Assigning {name} .*reset\(options="):
            assign(name, -80)
    assert env.set_wrapper_attr("remark", 1) and env.remark == 1


def test_a_subclass_or_a_wrapper_keeps_its_own_attribute_under_a_settings_name():
    class Logging(TRISISACEnv):
        def reset(self, **options):
            self.history = ["reset"]
            return super().reset(**options)

    env = Logging()
    env.reset(options={"noise_dbm": -80})
    env.history += ["more"]
    assert copy.deepcopy(env).history == ["reset", "more"] and env.scenario.history == 1
    wrapped = gym.Wrapper(env)
    wrapped.reward = 0
    assert wrapped.set_wrapper_attr("history", []) and wrapped.set_wrapper_attr("reward", 1)
    assert (env.history, wrapped.reward) == ([], 1)
    with pytest.warns(UserWarning, match="Assigning noise_dbm does not change the setting"):
        env.noise_dbm = -70


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_the_spec_remakes_the_environment_as_the_options_left_it(make):
    env = make("TRIS-ISAC-MultiTarget-v0", noise_dbm=-70, channels=CHANNELS, split="test")
    for options in (
        {"scenario": {"noise_dbm": -80}, "reward": "objective", "episode_blocks": 3},
        {"min_gain_dbm": -40, "channels": None},
        {"scenario": Scenario(unit_power_dbm=5)},
    ):
        expected = play(env, options=options)
        remade = make(env.unwrapped.spec)
        assert remade.unwrapped.scenario == env.unwrapped.scenario
        assert remade.spec.max_episode_steps == env.unwrapped.scenario.episode_blocks
        assert_same(play(remade), expected)


@pytest.mark.slow
def test_the_picture_follows_the_settings():
    env, fresh = (
        gym.make("TRIS-ISAC-v0", render_mode="rgb_array", array=shape) for shape in ("4x4", "8x2")
    )
    env.reset(seed=0), env.render()
    env.reset(seed=0, options={"array": "8x2"}), fresh.reset(seed=0)
    np.testing.assert_array_equal(env.render(), fresh.render())


@pytest.mark.parametrize(
    "settings",
    [{"min_rate": 3}, {"clutter_height": 2}, {"rician_factor": 9, "channels": CHANNELS}],
)
def test_a_setting_that_nothing_reads_is_warned_of(settings):
    with pytest.warns(UserWarning, match=f"{next(iter(settings))} has no effect"):
        env = gym.make("TRIS-ISAC-v0", **settings)
    assert_same(play(env), play(gym.make("TRIS-ISAC-v0", channels=settings.get("channels"))))
