"""What `LengthSpec` and `Configured` assume about their callers, in Gymnasium and in Python."""

import dataclasses
import re
import sys
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

from tris_gym import InputError, TRISISACEnv
from tris_gym.adapters.spec import _REMAKERS, LengthSpec
from tris_gym.utils.errors import InputWarning

REMAKES = {
    "make": gym.make,
    "spec.make": lambda spec: spec.make(),
    "make_vec": gym.make_vec,
    "make_vec sync": lambda spec: gym.make_vec(spec, vectorization_mode="sync"),
    "to_json": EnvSpec.to_json,
    "replace": dataclasses.replace,
}


@pytest.mark.parametrize("remake", REMAKES)
def test_every_remake_reads_the_limit_from_a_known_module(remake, monkeypatch):
    spec, readers = gym.make("TRIS-ISAC-v0").unwrapped.spec, set()

    def record(_):
        readers.add(sys._getframe(1).f_globals["__name__"])

    spy = property(record, LengthSpec.max_episode_steps.fset)
    monkeypatch.setattr(LengthSpec, "max_episode_steps", spy)
    REMAKES[remake](spec)
    assert readers and readers <= set(_REMAKERS), "Update _REMAKERS, or remakes will be cut short."


def test_gymnasium_has_no_new_reader_of_the_limit():
    root = Path(gym.__file__).parent
    readers = {
        path.relative_to(root).as_posix()
        for path in root.rglob("*.py")
        if re.search(r"spec\.max_episode_steps", path.read_text("utf-8"))
    }
    known = {"envs/registration.py", "wrappers/common.py", "wrappers/stateful_observation.py"}
    assert readers <= known, "If a new reader sets a time limit, add its module to _REMAKERS."


def test_gymnasium_still_turns_a_reported_length_into_a_time_limit():
    plain = dataclasses.replace(gym.spec("TRIS-ISAC-v0"), max_episode_steps=3)
    assert isinstance(gym.make(plain), gym.wrappers.TimeLimit), "LengthSpec may now be removed."


def test_only_a_subclass_itself_makes_an_attribute_without_a_warning():
    class Own(TRISISACEnv):
        def __init__(self):
            self.history = []
            super().__init__()

        def remember(self):
            def nested():
                self.reward = 0

            nested()

        def tune(self, other):
            other.noise_dbm = -70

    env = Own()
    env.remember()  # The suite turns any warning into an error.
    assert (env.history, env.reward) == ([], 0)
    with pytest.warns(
        InputWarning, match="Assigning noise_dbm does not change the setting"
    ) as caught:
        Own().tune(env)
    assert caught[0].filename == __file__
    with pytest.raises(InputError, match="Assigning n_users"):
        gym.Wrapper(env).set_wrapper_attr("n_users", 3)
