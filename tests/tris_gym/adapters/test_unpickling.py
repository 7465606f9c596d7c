"""A pickle holds named state. test_promises.py opens those of earlier releases."""

import lzma
import pickle
import pickletools

import gymnasium as gym
import pytest

from support import ROOT, assert_same
from tris_gym import TASKS, InputError, register_reward
from tris_gym.channels.world import World
from tris_gym.simulation import Simulation


class Counting:
    def __init__(self, scenario):
        self.count = 0

    def __call__(self, metrics):
        self.count += 1
        return self.count


def started(env_id, **options):
    env = gym.make(env_id, action="aim", episode_blocks=4, **options).unwrapped
    env.reset(seed=0)
    env.step(env.action_space.sample())
    return env


@pytest.mark.parametrize("env_id", TASKS)
def test_a_pickle_names_no_private_attribute_and_no_inner_class(env_id):
    pickled = pickle.dumps(started(env_id).simulation)
    words = {each for _, each, _ in pickletools.genops(pickled) if isinstance(each, str)}
    ours = {word.removeprefix("tris_gym.") for word in words if word.startswith("tris_gym.")}
    assert ours <= {"simulation", "model.scenario", "model.fields"}
    private = {word for word in words if word.startswith("_") and not word.startswith("__")}
    assert private <= {*vars(gym.spaces.Box(0, 1)), "_reconstruct", "_frombuffer"}


def test_a_private_attribute_can_be_renamed(monkeypatch):
    env = started("TRIS-ISAC-v0")
    pickled = pickle.dumps(env)
    monkeypatch.setitem(World.SAVED, "cursors", "_places")
    renamed = property(lambda world: world._places, lambda w, v: setattr(w, "_places", v))
    monkeypatch.setattr(World, "_cursors", renamed, raising=False)
    world = pickle.loads(pickled).simulation.world
    assert "_cursors" not in vars(world) and world._places.tolist() == [1]


def test_a_users_reward_keeps_its_state():
    register_reward("counting", Counting)
    env = pickle.loads(pickle.dumps(started("TRIS-ISAC-v0", reward="counting")))
    assert env.step(env.action_space.sample())[1] == 2


def test_a_newer_pickle_is_refused():
    state = started("TRIS-ISAC-v0").simulation.__getstate__() | {"format_version": 3}
    with pytest.raises(InputError, match="Upgrade tris-gym"):
        Simulation.__new__(Simulation).__setstate__(state)


def test_an_environment_of_the_first_release_changes_its_settings_and_pickles_again():
    with lzma.open(ROOT / "tests" / "project" / "fixtures" / "pickles-1.xz") as file:
        environments = pickle.load(file)["environments"]
    for old, action, _ in environments:
        again = pickle.loads(pickle.dumps(old))
        logs = [
            [env.step(action), env.reset(seed=1, options={"noise_dbm": -80}), env.step(action)]
            for env in (old, again)
        ]
        assert_same(*logs)
        assert old.spec.max_episode_steps == old.scenario.episode_blocks
