"""Stable-Baselines3's `predict`, over anything that turns one observation into one action."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tris_baselines.batches import solve_batch, uses_torch
from tris_baselines.nearest import nearest_problem
from tris_baselines.solve import check_playable, solve
from tris_gym import InputError, Problem, Scenario
from tris_gym.actions.beamformers import BeamformerAction
from tris_gym.model.constraints import MIN_RATE, by_side, limit_keys, tightened
from tris_gym.observations.channels import ChannelObservation
from tris_gym.simulation import Simulation
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray
from tris_gym.utils.errors import check_number


class Policy(ABC):
    """Base class of policies. A subclass implements `act`, and inherits `predict`."""

    _followed: "tuple[Simulation, Scenario, Callable[[Scenario], Policy]] | None" = None

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, None]:
        """Return (action, None) for one observation, or (actions, None) for a batch.

        The signature is that of Stable-Baselines3. The other arguments are ignored.
        """
        self._follow()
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

    def _follow(self) -> None:
        if self._followed:
            simulation, scenario, build = self._followed
            if simulation.scenario is not scenario:
                vars(self).update(vars(following(simulation, build)))


def following(simulation: Simulation, build: Callable[[Scenario], Policy]) -> Policy:
    """Return the policy for `simulation`. It is built again when a reset changes the settings."""
    policy = build(simulation.scenario)
    policy._followed = simulation, simulation.scenario, build
    return policy


class ConstantPolicy(Policy):
    def __init__(self, action: ArrayLike, size: int) -> None:
        try:
            self.action = np.array(action, np.float32)
        except (TypeError, ValueError):
            raise InputError(f"action is {action!r}. Give {size} numbers.") from None
        if self.action.shape != (size,):
            raise InputError(f"action has shape {self.action.shape}. Give {size} numbers.")

    def act(self, observations: Float32Array) -> Float32Array:
        return self.action[None].repeat(len(observations), axis=0)


class BeamformingPolicy(Policy):
    """A policy that designs beamformers from the `channels` observation."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.reader = ChannelObservation(scenario)
        self._writer = BeamformerAction(scenario)

    def act(self, observations: Float32Array) -> Float32Array:
        beams = np.array(self.design_all(observations))
        if "unit_power_dbm" in self.scenario.shown_ranges:  # Actions are relative to the power.
            powers = np.array([self.reader.scenario_of(each).unit_power for each in observations])
            beams *= np.sqrt(self.scenario.unit_power / powers)[:, None, None]
        return self._writer.encode(beams)

    def design_all(self, observations: Float32Array) -> list[ComplexArray]:
        return [self.design(observation) for observation in observations]

    @abstractmethod
    def design(self, observation: Float32Array) -> ComplexArray:
        """Return beamformers (units, beams) [sqrt(W)] for what `reader.read` finds."""


class SolverPolicy(BeamformingPolicy):
    """Solves the block as it is observed, with any method of `solve`.

    `margin` tightens the thresholds and limits by that relative amount, to allow for estimation
    errors. A method that cannot solve the problem solves the nearest problem that it supports, with
    a warning.
    """

    # For a policy that was pickled before it had these.
    method: str = "oracle"
    margin: float = 0.0
    plays_nearest: bool = False
    options: dict[str, Any] = {}  # noqa: RUF012

    def __init__(
        self, scenario: Scenario, method: str, margin: float = 0.0, **options: Any
    ) -> None:
        super().__init__(scenario)
        self.plays_nearest = check_playable(method, options, scenario)
        self.method, self.margin, self.options = method, check_margin(margin, scenario), options

    def design(self, observation: Float32Array) -> ComplexArray:
        return solve(self._problem(observation), self.method, **self.options).beamformers

    def design_all(self, observations: Float32Array) -> list[ComplexArray]:
        if type(self).design is not SolverPolicy.design or not uses_torch(
            self.method, self.scenario
        ):
            return super().design_all(observations)
        solved = solve_batch(map(self._problem, observations), self.method, 1, **self.options)
        return [each.beamformers for each in solved]

    def _problem(self, observation: Float32Array) -> Problem:
        scenario, estimates, min_fractions = self.reader.read(observation)
        problem = with_margin(scenario, estimates[0], min_fractions, self.margin)
        return nearest_problem(problem) if self.plays_nearest else problem


def check_margin(margin: object, scenario: Scenario) -> float:
    share = check_number("margin", margin, 0.0, 10.0)
    if share and not (scenario.n_targets or scenario.limits):
        raise InputError(
            "margin has no effect, because this problem has no targets and no limits. Leave out "
            "margin."
        )
    return share


def with_margin(
    scenario: Scenario, links: ComplexArray, min_fractions: FloatArray, margin: float
) -> Problem:
    """Return the problem of `links` (links, units), with its thresholds times 1 + `margin`."""
    # A threshold above the maximum is infeasible anyway, and full gain recovers a track fastest.
    problem = scenario.problem(links, np.minimum(min_fractions * (1 + margin), 1.0))
    if not margin or not (MIN_RATE.name in problem.constraints or scenario.limits):
        return problem
    limits = {key: tightened(key, each, 1 + margin) for key, each in limit_keys(problem).items()}
    return problem.replace(min_rate=problem.min_rate * (1 + margin), **by_side(limits))


def simulation_of(env: Any) -> Simulation:
    """Return the engine under a Gymnasium env or vector env, or a Stable-Baselines3 `VecEnv`."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "simulation"):
        return inner.simulation
    if hasattr(inner, "get_attr"):
        return inner.get_attr("simulation")[0]
    raise InputError(f'{env!r} is not a tris-gym environment. Use gym.make("TRIS-ISAC-v0").')
