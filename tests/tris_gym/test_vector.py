import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics

from support import assert_same, three_episodes
from tris_gym import TASKS, InputError, TRISISACVectorEnv


@pytest.mark.slow
@pytest.mark.parametrize("env_id", TASKS)
@pytest.mark.parametrize("action", ["beamformers", "aim", "priorities"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_matches_sync_vector_env(env_id, action, mode):
    options = {"action": action, "episode_blocks": 4}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **options)
    looped = SyncVectorEnv([lambda: gym.make(env_id, **options)] * 3, autoreset_mode=mode)
    assert isinstance(native, TRISISACVectorEnv) and native.metadata["autoreset_mode"] is mode
    assert_same(three_episodes(native), three_episodes(looped))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_it_works_under_episode_statistics(mode):
    native = gym.make_vec("TRIS-ISAC-v0", 3, autoreset_mode=mode, max_episode_steps=4)
    env = RecordEpisodeStatistics(native)
    env.reset(seed=0)
    steps = [env.step(env.action_space.sample()) for _ in range(4)]
    np.testing.assert_allclose(steps[-1][4]["episode"]["r"], sum(step[1] for step in steps))
    assert steps[-1][4]["episode"]["l"].tolist() == [4] * 3


def test_it_works_under_normalize_observation():
    env = NormalizeObservation(gym.make_vec("TRIS-ISAC-v0", 64, episode_blocks=4))
    env.reset(seed=0)
    observations = np.concatenate([env.step(env.action_space.sample())[0] for _ in range(20)])
    assert observations[:, 5].std() == pytest.approx(1, abs=0.15)


def test_a_deep_copy_continues_identically():
    env = gym.make_vec("TRIS-ISAC-Tracking-v0", 2, episode_blocks=3)
    env.reset(seed=0)
    twin, actions = copy.deepcopy(env), env.action_space.sample()
    assert_same([twin.step(actions) for _ in range(8)], [env.step(actions) for _ in range(8)])


def test_a_run_over_the_byte_limit_is_refused_before_it_allocates():
    with pytest.raises(InputError, match="--max-bytes"):
        gym.make_vec("TRIS-ISAC-v0", 10**8)


@pytest.mark.parametrize("limit", [4, -1])
def test_a_time_limit_acts_as_in_gym_make(limit):
    options = {"max_episode_steps": limit, "episode_blocks": 6}
    looped = SyncVectorEnv([lambda: gym.make("TRIS-ISAC-v0", **options)] * 2)
    assert_same(three_episodes(gym.make_vec("TRIS-ISAC-v0", 2, **options)), three_episodes(looped))


def test_unseeded_copies_replay_different_blocks():
    channels = np.arange(1.0, 13.0)[:, None, None] * np.full((16, 2), 1e-5)
    env = gym.make_vec("TRIS-ISAC-v0", 3, channels=channels, episode_blocks=4)
    env.reset()
    np.testing.assert_array_equal([each.channels for each in env.problems], channels[::4])


def test_its_own_generator_follows_the_seed():
    env, draws = gym.make_vec("TRIS-ISAC-v0", 2), []
    for seed in (3, 4, 3):
        env.reset(seed=seed)
        draws.append(env.np_random.random())
    assert draws[0] == draws[2] != draws[1]


def test_copies_that_play_the_same_recorded_blocks_are_warned_of():
    channels = 1e-4 * np.random.default_rng(0).standard_normal((300, 16, 2))

    def distinct_blocks(**options):
        envs = gym.make_vec("TRIS-ISAC-v0", 64, channels=channels, **options)
        envs.reset(seed=0)
        return len({problem.channels.tobytes() for problem in envs.problems})

    with pytest.warns(UserWarning, match='only 3 distinct blocks.*split="train"'):
        assert distinct_blocks() == 3
    assert distinct_blocks(split="train") > 50 and distinct_blocks(episode_blocks=1) == 64
