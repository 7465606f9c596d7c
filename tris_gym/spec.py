"""Reporting an episode's length in Gymnasium's `EnvSpec`."""

import dataclasses

from gymnasium.envs.registration import EnvSpec


class ReportsLength:
    """Gives `spec.max_episode_steps` the length of this environment's own episodes.

    Registering a length instead would add a `TimeLimit`, and cut a longer `episode_blocks` short.
    """

    _length: int
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, max_episode_steps=self._length)
