import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tris_gym import InputError, Recording, read_recording
from tris_gym.channels.splits import split_blocks
from tris_gym.utils.errors import InputWarning

NUMBERED = 1e-6 * np.arange(1.0, 1001.0)[:, None, None] * np.ones((16, 2))


def number(problem):
    return round(1e6 * problem.channels[0, 0].real) - 1


@given(st.integers(3, 10**6))
def test_the_parts_follow_each_other_and_none_is_empty(n_blocks):
    train, validation, test = (split_blocks(n_blocks, s) for s in ("train", "validation", "test"))
    assert 0 == train.start < train.stop == validation.start < validation.stop == test.start
    assert test.start < test.stop == n_blocks and abs(len(test) - 0.2 * n_blocks) < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("split", "blocks"),
    [("train", range(700)), ("validation", range(700, 800)), ("Test", range(800, 1000))],
)
def test_neither_blocks_nor_late_estimates_nor_targets_leave_the_split(split, blocks):
    recording = Recording(NUMBERED, NUMBERED[:, :, :1])
    late = {"csi_delay": 3, "user_speed": 0}
    env = gym.make_vec("TRIS-ISAC-v0", 100, channels=recording, split=split, **late)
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


def test_a_misplaced_or_shortened_split_gets_its_cure():
    with pytest.raises(InputError, match="Did you mean 'validation'"):
        gym.make("TRIS-ISAC-v0", channels=NUMBERED, split="val")
    with pytest.raises(InputError, match="Pass it together with channels"):
        gym.make("TRIS-ISAC-v0", channels={"path": "h.npz", "split": "test"})
    with pytest.raises(InputError, match="Did you mean 'users'"):
        gym.make("TRIS-ISAC-v0", channels={"path": "h.npz", "user": "0,1"})


@pytest.fixture
def wideband(tmp_path):
    """Return the keywords that read 10 instants by 3 subcarriers, with H = time + j carrier."""
    grid = np.arange(10.0)[:, None] + 1j * np.arange(1, 4)
    values = grid[:, :, None, None] * np.ones((16, 4))
    np.savez(tmp_path / "h.npz", H=values, holed=np.where(values == 2 + 1j, np.nan, values))
    return {"path": tmp_path / "h.npz", "variable": "H", "convention": "hermitian"}


@pytest.mark.parametrize("axis", ["time", "block", "batch"])
@pytest.mark.parametrize(
    ("options", "repeats"),
    [
        ({"select": "subcarrier=all"}, 3),
        ({"select": "subcarrier=0", "users": "0,1;2,3"}, 2),
        ({"select": "subcarrier=0,2", "users": "0,1;2,3;1,2"}, 6),
    ],
)
def test_the_blocks_of_one_instant_stay_in_one_split(wideband, axis, options, repeats):
    whole = read_recording(**wideband, axes=f"{axis},subcarrier,unit,user", **options).recording
    spans = {"train": range(7), "validation": [7], "test": [8, 9], "all": range(10)}
    for split, instants in spans.items():
        assert whole.part(split).channels[:, 0, 0].real.tolist() == repeats * list(instants)
    env = gym.make("TRIS-ISAC-v0", channels=whole, split="test").unwrapped
    env.reset(seed=0)
    assert env.problem.channels[0, 0] == 8 + 1j


def test_a_skipped_block_moves_no_other_to_another_instant(wideband):
    options = {"variable": "holed", "select": "subcarrier=all", "skip_invalid": True}
    whole = read_recording(**wideband | options, axes="time,subcarrier,unit,user").recording
    assert len(whole.channels) == 29
    assert whole.part("test").channels[:, 0, 0].real.tolist() == 3 * [8, 9]


@pytest.mark.parametrize(
    ("axes", "select", "users"),
    [
        ("snapshot", "snapshot=all,subcarrier=all", None),
        ("time", "time=0-1,subcarrier=all", None),
        ("time", "time=0,subcarrier=0", "0,1;1,2;2,3"),
    ],
)
def test_a_split_that_cannot_follow_time_is_warned_of(wideband, axes, select, users):
    file = wideband | {"axes": f"{axes},subcarrier,unit,user", "select": select, "users": users}
    gym.make("TRIS-ISAC-v0", channels=file)
    with pytest.warns(InputWarning, match='name it "time" in --axes'):
        gym.make("TRIS-ISAC-v0", channels=file, split="test")


def test_rows_that_share_no_user_are_held_out_without_time(wideband):
    options = {"select": "time=0,subcarrier=0", "users": "0;1;2;3"}
    whole = read_recording(**wideband, axes="time,subcarrier,unit,user", **options).recording
    assert not whole.split_warning and whole.blocks_of("test").tolist() == [3]


def test_instants_need_one_number_for_each_block():
    with pytest.raises(InputError, match="one for each block"):
        Recording(NUMBERED, instants=[0, 1])


def test_late_estimates_of_recorded_channels_ask_for_the_users_speed():
    with pytest.warns(InputWarning, match="Set user_speed and rician_factor"):
        gym.make("TRIS-ISAC-Delayed-v0", channels=NUMBERED)
    gym.make("TRIS-ISAC-Delayed-v0", channels=NUMBERED, user_speed=(0.5, 3))
    gym.make("TRIS-ISAC-Delayed-v0", channels=NUMBERED, csi_delay=0)
