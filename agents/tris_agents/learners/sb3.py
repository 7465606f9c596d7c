"""What PPO, SAC and TD3 share: the recipe's shaping of the reward, and the plain network."""

from collections.abc import Mapping
from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from tris_agents.learners.base import (
    PART_FIELDS,
    Discount,
    ExploringRecipe,
    Fit,
    Learner,
    Modes,
    geometric,
)
from tris_agents.storage.card import AgentCard
from tris_gym import InputError, Scenario

_SIZE_FIELDS = ("n_users", "history", "tracks_targets", "estimates_users", *PART_FIELDS)
_RAW_FIELDS = ("n_units", "n_beams", "varies_rates")
_ANY_ARRAY = (("aim", "features"), ("aim-power", "features"), ("priorities", "pairs"))  # modes
# The lowest rate doubles without the gain threshold, so an agent would accept a penalty that levels
# off. A user's own objective may gain as much from a violation, so it gets this penalty too.
_LOWEST_RATE = {"penalty_knee": 30.0, "penalty": (12.0, 60.0), "exploration": 0.4}
_TRACKING_GAMMA, _TRAFFIC_GAMMA = 0.8, 0.9


class SB3Recipe(ExploringRecipe):
    """The reward is the objective less a penalty. The exploration is the action's deviation."""

    depth: PositiveInt
    width: PositiveInt
    penalty: tuple[PositiveFloat, PositiveFloat]  # on the cost, at the start and at the end
    penalty_knee: PositiveFloat = 0.3  # Past this size, the penalty grows only as its logarithm.
    penalty_slope: NonNegativeFloat = 0.0  # of a second part, which never levels off
    n_envs: PositiveInt = 1
    group: PositiveInt = 1  # copies that get the same blocks, and are rewarded against each other
    n_steps: PositiveInt = 1  # per copy between updates
    n_updates: PositiveInt = 1  # epochs for PPO, gradient steps for SAC and TD3
    gamma: Discount = 0.0  # 0 unless an action changes later blocks

    def penalty_at(self, progress: float) -> float:
        return geometric(*self.penalty, progress**self.pace)


class SB3Learner(Learner):
    takes_reward = True

    def defaults(
        self, scenario: Scenario, modes: Modes, changes: Mapping[str, Any]
    ) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        if scenario.objective == "max_min_rate" or not scenario.is_compiled:
            fields |= _LOWEST_RATE
        if learns_from_beams(scenario):
            fields["gamma"] = _TRACKING_GAMMA
        if plans_ahead(scenario):
            fields["gamma"] = _TRAFFIC_GAMMA
        return fields

    def check(self, recipe: Any, scenario: Scenario) -> None:
        if recipe.n_envs % recipe.group:
            raise InputError("The recipe's n_envs must be a multiple of its group. Change one.")

    def fit(self, card: AgentCard) -> Fit:
        is_raw = (card.action, card.observation) not in _ANY_ARRAY
        return Fit((*_SIZE_FIELDS, *_RAW_FIELDS * is_raw), observes_limits=True)


def learns_from_beams(scenario: Scenario) -> bool:
    """Whether the beams of one block decide what is known in the next."""
    return scenario.tracks_targets or scenario.has_feedback


def plans_ahead(scenario: Scenario) -> bool:
    """Whether a block leaves queues or a mean gain to the next."""
    return scenario.has_traffic or scenario.averages_gain
