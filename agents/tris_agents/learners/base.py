"""What a learner provides: its recipe, its modes, its trainer, its agent and what that fits."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

from tris_agents.storage.card import AgentCard, Weights
from tris_baselines import Policy
from tris_gym import InputError, Recording, Scenario

Modes = tuple[str, str]  # an action and an observation
Mix = list[tuple[dict[str, Any], float]]  # changes to the scenario, and their shares of the batches
BatchSize = Annotated[int, Field(ge=2)]
Discount = Annotated[float, Field(ge=0, le=1)]
PART_FIELDS = ("has_traffic", "longest_deadline", "averages_gain", "has_feedback")


class BaseRecipe(BaseModel):
    """The settings of a run, which are saved with its agent.

    A step is one fading block of one environment copy, or one sample of a batch.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    steps: PositiveInt
    checkpoint_steps: PositiveInt
    learning_rate: PositiveFloat  # at the start; it falls to nearly zero
    batch_size: BatchSize

    def learning_rate_at(self, progress: float) -> float:
        return self.learning_rate * max(1.0 - progress, 0.01)


class ExploringRecipe(BaseRecipe):
    """A recipe whose exploration decays during the run."""

    exploration: PositiveFloat = 0.3  # at the start
    final_exploration: PositiveFloat = 0.03
    pace: PositiveFloat = 1.0  # Schedules follow the run's progress to this power.

    def exploration_at(self, progress: float) -> float:
        return geometric(self.exploration, self.final_exploration, progress**self.pace)


class Trainer(Protocol):
    """The state of one training run."""

    def learn(self, steps: int, progress: float) -> int:
        """Train for about `steps`, at `progress` in [0, 1) of the run. Return the steps taken."""

    def weights(self) -> Weights:
        """Return a copy of what the agent needs to act."""

    def state(self) -> dict[str, Any]:
        """Return what `restore` needs, as tensors and plain values."""

    def restore(self, state: dict[str, Any]) -> None: ...


class Optimum(NamedTuple):
    """What the reference solver achieves on the validation blocks."""

    typical: float  # its mean reward in the blocks where it earns one
    unsolved: float = 0.0  # a lower confidence bound on the share of blocks where it earns none


class Fit(NamedTuple):
    """What an agent needs of a scenario, beside its objective, targets, clutter and power limit."""

    fields: tuple[str, ...] = ()  # attributes of `Scenario` that must be as they were in training
    observes_limits: bool = False  # whether it reads `Scenario.shown_ranges` from the observation
    derived: Mapping[str, Callable[[Scenario], Any]] = {}  # further properties that must match


GRAPH_FIT = Fit(("tracks_targets", "estimates_users", *PART_FIELDS), observes_limits=True)


class Learner(ABC):
    """A training algorithm. A subclass overrides only what differs from these defaults."""

    name: str  # for --algo
    recipe: type[BaseRecipe]
    trainer_class: str  # "module:class". It is imported on first use, because it needs torch.
    modes: Modes | None = None  # the only ones in which it works, if it cannot learn in any
    takes_reward = False  # whether a registered reward can replace its own
    validation_blocks = 2000  # on which checkpoints are compared, by default

    def needed_modes(self, recipe: Mapping[str, Any]) -> tuple[str, Modes] | None:
        """Return the modes that these fields of a recipe require, and the name of the cause."""
        return self.modes and (self.name, self.modes)

    def defaults(
        self, scenario: Scenario, modes: Modes, changes: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the fields in which the recipe for this task differs from `recipe`'s defaults."""
        return {}

    @abstractmethod
    def check(self, recipe: Any, scenario: Scenario) -> None:
        """Raise an `InputError` if it cannot train on `scenario` with `recipe`."""

    def trainer(
        self, card: AgentCard, recipe: BaseRecipe, channels: Recording | None, optimum: Optimum
    ) -> Trainer:
        return pkgutil.resolve_name(self.trainer_class)(card, recipe, channels, optimum)

    @abstractmethod
    def agent(self, card: AgentCard, weights: Weights, scenario: Scenario) -> Policy:
        """Return the policy with these `weights`. Wrong weights raise a `KeyError`."""

    @abstractmethod
    def fit(self, card: AgentCard) -> Fit: ...

    def mix(self, card: AgentCard, scenario: Scenario) -> Mix:
        """Return the variations of `scenario` on which it trains with simulated channels."""
        return [({}, 1.0)]

    def training_scenarios(self, card: AgentCard) -> list[tuple[Scenario, float]]:
        """Return the scenarios of `mix` with their shares. A channel file has only one size."""
        scenario = Scenario(**card.scenario)
        mix = [({}, 1.0)] if card.channels_digest else self.mix(card, scenario)
        return [(_mixed(scenario, changes), share) for changes, share in mix]

    def covered(self, card: AgentCard) -> list[Scenario]:
        """Return scenarios that together span the settings which the agent saw in training."""
        return [scenario for scenario, _ in self.training_scenarios(card)]


def _mixed(scenario: Scenario, changes: dict[str, Any]) -> Scenario:
    """Return `scenario` with a mix's `changes`, and one value in place of each per-user list."""
    if not changes:
        return scenario
    common = {name: float(np.mean(getattr(scenario, name))) for name in ("noise_dbm", "min_rate")}
    plain = {"user_weights": None, "user_positions": None, "vary": scenario.vary}
    return scenario.replace(**common | plain | changes)


def require_compiled(algo: str, scenario: Scenario) -> None:
    if not scenario.is_compiled:
        raise InputError(
            f"{algo} supports only the objectives sum_rate, gain and max_min_rate, without "
            "at_least or at_most. Use --algo unfolded or --algo ppo for this problem."
        )


def require_independent_blocks(algo: str, scenario: Scenario) -> None:
    if scenario.is_sequential:
        raise InputError(
            f"{algo} learns on single blocks, but in this task an action changes later blocks. "
            "Use --algo ppo, or td for traffic, or recurrent for feedback."
        )


def episode_length(card: AgentCard, usual: int) -> int:
    """Return the learner's `usual` blocks per episode, unless the user set `episode_blocks`."""
    length = card.scenario["episode_blocks"]
    return usual if length == Scenario.model_fields["episode_blocks"].default else length


def geometric(first: float, last: float, progress: float) -> float:
    """Return first (last / first)^progress."""
    return first * (last / first) ** progress
