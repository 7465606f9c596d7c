"""One suite for every id and action mode."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from support import complex_normal
from tris_gym import TASKS, InputError, Scenario, project_unit_power

every_id = pytest.mark.parametrize("env_id", TASKS)
every_action = pytest.mark.parametrize("action", ["beamformers", "aim", "priorities"])


def play(env, n_steps=5, action_seed=0):
    rng, size = np.random.default_rng(action_seed), env.action_space.shape
    return [env.step(rng.uniform(-1, 1, size).astype(np.float32)) for _ in range(n_steps)]


@pytest.mark.slow
@every_id
@every_action
def test_both_checkers_pass_without_a_warning(env_id, action):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_env(gym.make(env_id, action=action).unwrapped, skip_render_check=action != "beamformers")
    check_for_sb3(gym.make(env_id, action=action))


@pytest.mark.slow
@every_id
@every_action
def test_a_seed_repeats_and_seeds_differ(env_id, action):
    env = gym.make(env_id, action=action)
    runs = [(env.reset(seed=seed), play(env), env.reset(), play(env)) for seed in (1, 2, 1)]
    np.testing.assert_equal(runs[0], runs[2])
    assert not np.array_equal(runs[0][0][0], runs[1][0][0])
    assert not np.array_equal(runs[0][0][0], runs[0][2][0])


@pytest.mark.slow
@every_id
@every_action
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_continues_identically(env_id, action, clone):
    env = gym.make(env_id, action=action)
    env.reset(seed=3)
    play(env, 7)
    twin = clone(env)
    np.testing.assert_equal((play(twin, 93), twin.reset()), (play(env, 93), env.reset()))


@pytest.mark.slow
@every_id
def test_the_world_depends_on_neither_modes_nor_actions(env_id):
    worlds = []
    for index, modes in enumerate([{}, {"action": "aim"}, {"observation": "features"}]):
        env = gym.make(env_id, **modes)
        env.reset(seed=5)
        play(env, 60, action_seed=index)
        env.reset()
        problem = env.unwrapped.reference_problem
        worlds.append((problem.channels, problem.targets, problem.clutter))
    np.testing.assert_equal(worlds[1:], worlds[:-1])


@every_id
@every_action
def test_an_episode_stays_in_its_space_and_is_truncated_at_its_end(env_id, action):
    env = gym.make(env_id, action=action, episode_blocks=30)
    env.reset(seed=0)
    observations, rewards, terminations, truncations, infos = zip(*play(env, 30), strict=True)
    assert all(each in env.observation_space for each in observations)
    assert truncations == (False,) * 29 + (True,) and not any(terminations)
    for reward, info in zip(rewards, infos, strict=True):
        assert reward == (info["objective"] if info["feasible"] else -info["cost"])
        assert info["feasible"] == (info["cost"] == 0) and 0 <= info["cost"] <= 1


@every_id
@every_action
def test_no_action_exceeds_a_unit_limit(env_id, action):
    env, rng = gym.make(env_id, action=action).unwrapped, np.random.default_rng(0)
    env.reset(seed=0)
    for scale in (1, 1, 1, 50, 1e30, 1e300):
        corner = scale * rng.choice([-1.0, 1.0], env.action_space.shape)
        hottest = np.sum(np.abs(env.decode(corner)) ** 2, axis=1).max()
        assert hottest <= env.episode_scenario.unit_power * (1 + 1e-12)


@pytest.mark.slow
@every_id
@every_action
def test_a_bad_action_is_refused_and_leaves_the_episode_as_it_was(env_id, action):
    env, untouched = (gym.make(env_id, action=action) for _ in range(2))
    for each in (env, untouched):
        each.reset(seed=0)
        play(each, 1)
    with pytest.raises(InputError, match="NaN"):
        env.step(np.full(env.action_space.shape, np.nan))
    with pytest.raises(InputError, match="shape"):
        env.step(np.zeros(1))
    np.testing.assert_equal(play(env, 99), play(untouched, 99))


@every_id
def test_the_zero_action_is_harmless(env_id):
    env = gym.make(env_id, action="beamformers")
    env.reset(seed=0)
    for _ in range(100):
        observation, reward, _, _, info = env.step(np.zeros(env.action_space.shape, np.float32))
        assert observation in env.observation_space and info["sum_rate"] == info["gain"] == 0
    assert reward == -1


@every_id
def test_low_power_beams_survive_encode_and_step(env_id):
    env = gym.make(env_id, action="beamformers").unwrapped
    env.reset(seed=0)
    problem = env.reference_problem
    beams = 1e-3 * complex_normal(np.random.default_rng(0), problem.n_units, problem.n_beams)
    beams = env.problem.radiate(beams)
    np.testing.assert_allclose(env.decode(env.encode(beams)), beams, rtol=1e-6)
    info, metrics = env.step(env.encode(beams))[4], problem.evaluate(beams)
    np.testing.assert_allclose([*info["rates"], info["gain"]], [*metrics.rates, metrics.gain], 1e-5)


@every_id
def test_the_channels_observation_rebuilds_the_problem(env_id):
    noises = np.linspace(-90, -85, TASKS[env_id].get("n_users", 2))
    env = gym.make(env_id, noise_dbm=noises).unwrapped
    rebuilt = env.simulation.observation_mode.to_problem(env.reset(seed=2)[0])
    ours, true = rebuilt, env.problem
    if env.scenario.vary:  # It shows the same SNRs at the scenario's own power.
        ours, true = ours.scaled(), true.scaled()
    limits = ("min_gain", "min_rate", "max_clutter_gain")
    for name in (
        ours._fields[:7] if env.scenario.vary else ("channels", "targets", "clutter", *limits)
    ):
        np.testing.assert_allclose(getattr(ours, name), getattr(true, name), rtol=1e-5)


@every_action
@pytest.mark.parametrize(
    "settings",
    [
        {"array": (1, 1), "n_users": 1},
        {"array": "3x2", "n_users": np.int64(7), "user_weights": np.arange(7)},
        {"radar_beams": 16, "objective": "GAIN", "min_rate": [0, 3]},
        {"min_gain_dbm": -35.0, "rician_factor": 0},
        {"n_targets": 2, "n_clutter": 2, "csi_delay": 2, "history": 2, "max_track_error_deg": 1},
    ],
)
def test_settings_combine(action, settings):
    env = gym.make("TRIS-ISAC-v0", action=action, **settings)
    env.reset(seed=0)
    beams = env.unwrapped.decode(env.action_space.high)
    metrics = env.unwrapped.simulation.true_problem(0).evaluate(beams)
    observation, _, _, _, info = env.step(env.action_space.high)
    assert observation in env.observation_space
    assert (info["objective"], info["cost"]) == pytest.approx((metrics.objective, metrics.cost))


def test_an_absolute_threshold_is_in_dbm():
    env = gym.make("TRIS-ISAC-v0", min_gain_dbm=-35)
    env.reset(seed=0)
    play(env)
    assert env.unwrapped.problem.min_gain[0] == pytest.approx(10**-6.5, abs=0, rel=1e-12)


def test_the_reward_can_be_the_objective_or_a_callable():
    rewards = {}
    for name, reward in {
        "objective": "objective",
        "own": lambda metrics: metrics.rates.min(),
    }.items():
        env = gym.make("TRIS-ISAC-v0", reward=reward, user_weights=[1, 3])
        env.reset(seed=0)
        _, rewards[name], _, _, info = play(env, 1)[0]
    assert not info["feasible"]
    assert rewards == pytest.approx(
        {"objective": info["rates"] @ [1, 3], "own": min(info["rates"])}
    )


def test_encode_projects_and_takes_batches():
    env = gym.make("TRIS-ISAC-v0").unwrapped
    env.reset(seed=0)
    beams = complex_normal(np.random.default_rng(0), 2, 16, 3)
    played = env.decode(env.encode(beams)[1])
    np.testing.assert_allclose(played, project_unit_power(beams[1], 0.01), rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n_user": 3}, "Did you mean 'n_users'"),
        (
            {"min_gain_fraction": 0.5, "min_gain_dbm": -40},
            "min_gain_fraction and min_gain_dbm are both set",
        ),
        ({"user_weights": [1, 2, 3]}, "user_weights has 3 entries but n_users is 2"),
        ({"array": (64, 64)}, "at most 1024"),
        ({"n_users": 65}, "n_users cannot be 65"),
        ({"min_gain_fraction": 1.2}, "min_gain_fraction cannot be 1.2"),
        ({"user_speed": [3, 1]}, "user_speed .* lower end first"),
        ({"unit_power_dbm": float("nan")}, "unit_power_dbm"),
    ],
)
def test_a_bad_setting_names_its_field(settings, words):
    with pytest.raises(InputError, match=words):
        Scenario(**settings)
