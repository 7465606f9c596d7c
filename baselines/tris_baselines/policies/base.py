"""Stable-Baselines3's `predict`, over anything that turns one observation into one action."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tris_baselines.methods import find_method, solve
from tris_gym import InputError, Scenario
from tris_gym.actions.beamformers import BeamformerAction
from tris_gym.arrays import ComplexArray, Float32Array
from tris_gym.observations.channels import ChannelObservation
from tris_gym.simulation import Simulation


class Policy(ABC):
    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, None]:
        """Return the action for one observation, or the actions for a batch, and no state."""
        observations = np.asarray(observation)
        if observations.ndim not in (1, 2):
            raise InputError(
                f"The observation has shape {observations.shape}. Give (size,) or (batch, size)."
            )
        actions = self.act(np.atleast_2d(observations))
        return actions if observations.ndim == 2 else actions[0], None

    @abstractmethod
    def act(self, observations: Float32Array) -> Float32Array:
        """Return the actions (batch, action size) for `observations` (batch, size)."""


class BeamformingPolicy(Policy):
    """A policy that designs beamformers from the `channels` observation."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.reader = ChannelObservation(scenario)
        self._writer = BeamformerAction(scenario)

    def act(self, observations: Float32Array) -> Float32Array:
        return self._writer.encode([self.design(observation) for observation in observations])

    @abstractmethod
    def design(self, observation: Float32Array) -> ComplexArray:
        """Return beamformers (units, beams) [sqrt(W)] for one observation."""


class SolverPolicy(BeamformingPolicy):
    """Solves the block as it is observed, with any method of `solve`."""

    def __init__(self, scenario: Scenario, method: str, **options: Any) -> None:
        super().__init__(scenario)
        find_method(method, options)
        self.method, self.options = method, options

    def design(self, observation: Float32Array) -> ComplexArray:
        return solve(self.reader.to_problem(observation), self.method, **self.options).beamformers


def simulation_of(env: Any) -> Simulation:
    """Return the engine under a Gymnasium env or vector env, or a Stable-Baselines3 `VecEnv`."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "simulation"):
        return inner.simulation
    if hasattr(inner, "get_attr"):
        return inner.get_attr("simulation")[0]
    raise InputError(f'{env!r} is not a tris-gym environment. Use gym.make("TRIS-ISAC-v0").')
