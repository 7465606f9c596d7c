"""`unfolded`: one network for any problem whose blocks are independent."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from tris_agents.learners.base import (
    BaseRecipe,
    BatchSize,
    Fit,
    Learner,
    Mix,
    Modes,
    require_independent_blocks,
)
from tris_agents.learners.unfolded.agent import UnfoldedAgent
from tris_agents.learners.unfolded.blocks import other_measures
from tris_agents.learners.unfolded.symmetries import has_fixed_directions, has_order
from tris_agents.storage.card import AgentCard, Weights
from tris_baselines import Policy
from tris_gym import InputError, Scenario

USUAL_DIRECTIONS = 4
QUICK_SIZE = 25  # links times beams, up to which a run gets all the default steps
_FIELDS = ("is_sequential", "estimates_users", "phase_bits", "hardware")


class UnfoldedRecipe(BaseRecipe):
    """The recipe of `unfolded`. `steps`, `ordered` and `directions` adapt to the problem."""

    steps: PositiveInt = 128_000
    checkpoint_steps: PositiveInt = 16_000
    learning_rate: PositiveFloat = 8e-3
    batch_size: BatchSize = 64
    depth: int = Field(default=6, gt=0, le=64)
    width: int = Field(default=24, gt=0, le=512)
    violations: float = Field(default=1e-3, gt=0, lt=1)  # the share of blocks that it aims at
    other_sizes: float = Field(default=0.0, ge=0, lt=1)  # the share of batches of other sizes
    ordered: bool = False  # whether the network tells links and beams apart by their number
    directions: NonNegativeInt = 0  # learnt links, for a measure with directions of its own


class Unfolded(Learner):
    name, recipe, modes = "unfolded", UnfoldedRecipe, ("beamformers", "channels")
    trainer_class = f"{__name__}.training:UnfoldedTrainer"
    validation_blocks = 500  # The reference of a user's problem is slow.

    def defaults(
        self, scenario: Scenario, modes: Modes, changes: Mapping[str, Any]
    ) -> dict[str, Any]:
        # Each further radar beam gets a direction, so that the beams can have full rank.
        further = (scenario.n_beams - scenario.n_users - scenario.n_targets) * (
            not scenario.is_compiled
        )
        usual = max(USUAL_DIRECTIONS * has_fixed_directions(scenario), further)
        directions = changes.get("directions", min(usual, scenario.n_units))
        # A step takes longer with more links and beams, and the run must still end in minutes.
        size = (scenario.n_links + min(usual, scenario.n_units)) * scenario.n_beams
        steps = UnfoldedRecipe().steps * min(max(QUICK_SIZE / size, 0.25), 1.0) ** 0.7
        return {
            "steps": int(round(steps, -3)),
            "directions": directions,
            "ordered": bool(directions) or has_order(scenario),
        }

    def check(self, recipe: UnfoldedRecipe, scenario: Scenario) -> None:
        require_independent_blocks(self.name, scenario)
        if recipe.directions > scenario.n_units:
            raise InputError(f"directions exceeds the units. Give {scenario.n_units} or fewer.")
        if recipe.other_sizes and (recipe.ordered or recipe.directions):
            raise InputError(
                "With ordered or directions, the network fits only one size. Leave out other_sizes."
            )

    def agent(self, card: AgentCard, weights: Weights, scenario: Scenario) -> Policy:
        return UnfoldedAgent(weights, scenario, card.recipe["depth"], card.recipe["width"])

    def fit(self, card: AgentCard) -> Fit:
        sizes = ("n_users", "n_beams") * card.recipe["ordered"]
        sizes += ("array",) * bool(card.recipe["directions"])
        return Fit((*_FIELDS, *sizes), True, {"limits on other measures": other_measures})

    def mix(self, card: AgentCard, scenario: Scenario) -> Mix:
        if not (share := card.recipe["other_sizes"]):
            return super().mix(card, scenario)
        others: list[dict[str, Any]] = [{"array": tuple(2 * side for side in scenario.array)}]
        counts = (scenario.n_users + more for more in (-1, 1, 2))
        others += [{"n_users": count} for count in counts if count]
        return [({}, 1.0 - share), *((changes, share / len(others)) for changes in others)]


LEARNERS = [Unfolded()]
