import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tris_gym import InputError, Recording
from tris_gym.channels.splits import split_blocks

NUMBERED = 1e-6 * np.arange(1.0, 1001.0)[:, None, None] * np.ones((16, 2))


def number(problem):
    return round(1e6 * problem.channels[0, 0].real) - 1


@given(st.integers(3, 10**6))
def test_the_parts_follow_each_other_and_none_is_empty(n_blocks):
    train, validation, test = (split_blocks(n_blocks, s) for s in ("train", "validation", "test"))
    assert 0 == train.start < train.stop == validation.start < validation.stop == test.start
    assert test.start < test.stop == n_blocks and abs(len(test) - 0.2 * n_blocks) < 1


@pytest.mark.parametrize(
    ("split", "blocks"),
    [("train", range(700)), ("validation", range(700, 800)), ("Test", range(800, 1000))],
)
def test_neither_blocks_nor_late_estimates_nor_targets_leave_the_split(split, blocks):
    recording = Recording(NUMBERED, NUMBERED[:, :, :1])
    env = gym.make_vec("TRIS-ISAC-v0", 100, channels=recording, split=split, csi_delay=3)
    env.reset(seed=0)
    played = set()
    for _ in range(100):
        played |= set(map(number, env.problems))
        links = env.simulation.world.links
        np.testing.assert_array_equal(links[:, 0], links[:, 2])
        env.step(env.action_space.sample())
    assert played == set(blocks)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_on_the_train_split_copies_and_episodes_start_apart(mode):
    options = {"channels": NUMBERED, "split": "train", "episode_blocks": 10}
    env = gym.make_vec("TRIS-ISAC-v0", 50, vectorization_mode=mode, **options)

    def starts(seed):
        env.reset(seed=seed)
        return [number(each) for each in (env.call("problem") if mode == "sync" else env.problems)]

    unseeded, first, second, again = starts(None), starts(0), starts(None), starts(0)
    assert first == again and len(set(unseeded)) > 35 and len({*first, *second}) > 80


def test_a_split_needs_channels():
    with pytest.raises(InputError, match="Give channels"):
        gym.make("TRIS-ISAC-v0", split="train")
