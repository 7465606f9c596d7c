"""An `EnvSpec` that describes an environment as it is now: its settings and its length."""

import dataclasses
import sys
from collections.abc import Mapping
from typing import Any

from gymnasium.envs.registration import EnvSpec

from tris_gym.model.scenario import Scenario, field_of
from tris_gym.simulation import Simulation

# `gym.make` and `make_vec` turn `max_episode_steps` into a time limit, and `to_json` stores it for
# them. They offer no hook, so we recognise them by the calling module.
# tests/tris_gym/adapters/test_assumptions.py fails if Gymnasium moves or adds such a reader.
_REMAKERS = (EnvSpec.__module__, dataclasses.__name__)


class LengthSpec(EnvSpec):
    """Its `max_episode_steps` tells the length of an episode, and never becomes a time limit.

    Gymnasium has one field for both, so a remake with a longer `episode_blocks` would be cut short.
    Code that remakes an environment therefore reads only a limit that somebody has set.
    """

    def __init__(self, length: int | None = None, **fields: Any) -> None:
        super().__init__(**fields)
        self._length = length

    @property
    def max_episode_steps(self) -> int | None:
        limit = vars(self)["max_episode_steps"]
        if sys._getframe(1).f_globals.get("__name__") in _REMAKERS:
            return limit
        # `make_vec` copies a spec and changes only its keywords.
        length = self.kwargs.get("episode_blocks", self._length)
        ends = (limit, length, self.kwargs.get("max_episode_steps"))
        return min((int(end) for end in ends if end not in (None, -1)), default=None)

    @max_episode_steps.setter
    def max_episode_steps(self, limit: int | None) -> None:
        vars(self)["max_episode_steps"] = limit

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and _fields(self) == _fields(other)


def with_length(spec: EnvSpec, length: int) -> LengthSpec:
    return LengthSpec(length, **_fields(spec))


def after_change(spec: EnvSpec, changes: Mapping[str, Any], simulation: Simulation) -> EnvSpec:
    """Return `spec` with keywords that recreate `simulation` after a reset with `changes`."""
    inner = spec.kwargs.get("scenario")  # A mapping may hold other keywords too.
    keywords = {**(inner if isinstance(inner, Mapping) else {}), **spec.kwargs, **changes}
    settings = ("scenario", *Scenario.model_fields)
    keywords = {name: each for name, each in keywords.items() if field_of(name) not in settings}
    if "split" in keywords:
        keywords["split"] = simulation.split
    task = keywords.get("task") or {}
    for name, value in simulation.scenario.given().items():
        if name not in task or task[name] != value:
            keywords[name] = value
    return dataclasses.replace(spec, kwargs=keywords)


def _fields(spec: EnvSpec) -> dict[str, Any]:
    return {each.name: vars(spec)[each.name] for each in dataclasses.fields(EnvSpec) if each.init}
