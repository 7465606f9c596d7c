"""`neural`: a network that corrects closed-form beams, trained by gradient through the physics."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from tris_agents.learners.base import (
    BaseRecipe,
    BatchSize,
    Fit,
    Learner,
    Mix,
    Modes,
    geometric,
    require_compiled,
    require_independent_blocks,
)
from tris_agents.learners.neural.agent import NeuralAgent
from tris_agents.storage.card import AgentCard, Weights
from tris_baselines import Policy
from tris_gym import InputError, Scenario
from tris_gym.model.constraints import MIN_GAIN

FEW_USERS = 4  # With more, users must be chosen, which needs another mix and another recipe.
FEW_USERS_MIX: Mix = [
    ({}, 0.45),
    ({"n_users": 1}, 0.03),
    ({"n_users": 3}, 0.15),
    ({"n_users": 4}, 0.22),
    ({"array": (8, 8), "n_users": 2}, 0.06),
    ({"array": (8, 8), "n_users": 4}, 0.04),
    ({"array": (16, 1), "n_users": 2}, 0.05),
]
# How far training shifts some samples of each batch: the SNR in steps of 3 dB, the gain fraction,
# the rate beyond that change of SNR, and log2 of each weight.
SNR_SHIFTS, GAIN_SHIFTS, RATE_SHIFTS, WEIGHT_SHIFTS = (-8, 3), (-0.5, 0.17), (-4, 0.5), (-1, 1)
_CROWDED = {"steps": 500_000, "batch_size": 64, "learning_rate": 3e-3}
_PENALTY = (4.0, 25.0)


class NeuralRecipe(BaseRecipe):
    """The recipe of `neural`."""

    steps: PositiveInt = 1_000_000
    checkpoint_steps: PositiveInt = 32_768
    learning_rate: PositiveFloat = 2e-3
    batch_size: BatchSize = 128
    depth: PositiveInt = 10
    width: PositiveInt = 24
    penalty: tuple[PositiveFloat, PositiveFloat] = _PENALTY  # at the start and at the end
    pace: PositiveFloat = 1.0  # The penalty follows the run's progress to this power.
    safe_step: bool = False  # whether it ends with a closed-form step to the gain threshold

    def penalty_at(self, progress: float) -> float:
        return geometric(*self.penalty, progress**self.pace)


class Neural(Learner):
    name, recipe, trainer_class = "neural", NeuralRecipe, f"{__name__}.training:NeuralTrainer"
    modes = "beamformers", "channels"

    def defaults(
        self, scenario: Scenario, modes: Modes, changes: Mapping[str, Any]
    ) -> dict[str, Any]:
        if scenario.n_users <= FEW_USERS:
            return {}
        # A user who sets a penalty means to train with it.
        is_safe = scenario.criterion.threshold == MIN_GAIN and "penalty" not in changes
        return _CROWDED | {"safe_step": is_safe}

    def check(self, recipe: NeuralRecipe, scenario: Scenario) -> None:
        if recipe.safe_step and recipe.penalty != _PENALTY:
            raise InputError("With safe_step no threshold is missed. Leave out the penalty.")
        require_compiled(self.name, scenario)
        if hardware := scenario.impairments:
            raise InputError(
                f"neural cannot differentiate through {hardware.describe()}. Use --algo unfolded."
            )
        if recipe.safe_step and scenario.criterion.threshold != MIN_GAIN:
            raise InputError(
                f"objective={scenario.objective} has no gain threshold. Leave out safe_step."
            )
        require_independent_blocks(self.name, scenario)
        is_plain = (scenario.n_targets, scenario.n_clutter, scenario.power_limit) == (1, 0, "unit")
        if not (is_plain and scenario.knows_truth):
            raise InputError(
                "neural needs one target, no clutter, power_limit=unit and exact knowledge. "
                "Use --algo unfolded for this problem."
            )

    def agent(self, card: AgentCard, weights: Weights, scenario: Scenario) -> Policy:
        sizes = card.recipe["depth"], card.recipe["width"]
        return NeuralAgent(weights, scenario, *sizes, card.recipe.get("safe_step", False))

    def fit(self, card: AgentCard) -> Fit:
        return Fit()

    def mix(self, card: AgentCard, scenario: Scenario) -> Mix:
        if scenario.n_users <= FEW_USERS:
            return FEW_USERS_MIX
        half, most = ({"n_users": -(-quarters * scenario.n_users // 4)} for quarters in (2, 3))
        return [({}, 0.75), (most, 0.15), (half, 0.1)]

    def covered(self, card: AgentCard) -> list[Scenario]:
        return super().covered(card) + [_shifted(Scenario(**card.scenario), end) for end in (0, 1)]


def _shifted(scenario: Scenario, end: int) -> Scenario:
    """Return the lowest or the highest settings to which training shifts its samples."""
    fraction = (scenario.min_gain_fraction or 0.0) + GAIN_SHIFTS[end]
    changes = {
        "unit_power_dbm": scenario.unit_power_dbm + 3 * SNR_SHIFTS[end],
        "min_gain_fraction": float(np.clip(fraction, 0.05, 0.97)),
        "min_rate": max(np.mean(scenario.min_rate) + SNR_SHIFTS[end] + RATE_SHIFTS[end], 0.3),
        "user_weights": tuple(2.0**shift for shift in WEIGHT_SHIFTS),
    }
    return scenario.model_copy(update=changes)


LEARNERS = [Neural()]
