"""`reinforce`: the graph network learns which users to serve. Its shipped agent is `scheduler`."""

from pydantic import Field, PositiveFloat, PositiveInt

from tris_agents.learners.base import (
    GRAPH_FIT,
    BatchSize,
    ExploringRecipe,
    Fit,
    Learner,
    Mix,
    require_compiled,
    require_independent_blocks,
)
from tris_agents.networks.graph import GRAPH_MODES, GraphAgent
from tris_agents.storage.card import AgentCard, Weights
from tris_baselines import Policy
from tris_gym import InputError, Scenario
from tris_gym.utils.limits import MAX_USERS

WIDE_RANGES = {
    "unit_power_dbm": (-20, 20),
    "min_gain_fraction": (0.5, 0.95),
    "rician_factor": (0, 10),
}


class ReinforceRecipe(ExploringRecipe):
    """The recipe of `reinforce`. Its exploration is the weight of the entropy."""

    steps: PositiveInt = 4_000_000
    checkpoint_steps: PositiveInt = 262_144
    learning_rate: PositiveFloat = 3e-3
    batch_size: BatchSize = 128  # blocks
    depth: PositiveInt = 4
    width: PositiveInt = 32
    group: int = Field(default=8, ge=2)  # sets of users that are compared in each block
    exploration: PositiveFloat = 0.02  # With a third of this, it settles on serving all users.
    final_exploration: PositiveFloat = 0.001


class Reinforce(Learner):
    name, recipe, modes = "reinforce", ReinforceRecipe, GRAPH_MODES
    trainer_class = f"{__name__}.training:ReinforceTrainer"

    def check(self, recipe: ReinforceRecipe, scenario: Scenario) -> None:
        require_compiled(self.name, scenario)
        if scenario.objective != "sum_rate" or not scenario.knows_truth:
            raise InputError(
                "reinforce only chooses users, so it needs objective=sum_rate and exact knowledge. "
                "Use --algo unfolded or --algo ppo for this problem."
            )
        require_independent_blocks(self.name, scenario)

    def agent(self, card: AgentCard, weights: Weights, scenario: Scenario) -> Policy:
        return GraphAgent(weights, scenario, card.recipe["depth"], card.recipe["width"])

    def fit(self, card: AgentCard) -> Fit:
        return GRAPH_FIT

    def mix(self, card: AgentCard, scenario: Scenario) -> Mix:
        half, most = ({"n_users": -(-quarters * scenario.n_users // 4)} for quarters in (2, 3))
        more = {"n_users": min(3 * scenario.n_users // 2, MAX_USERS)}
        ranges = {
            name: ends
            for name, ends in WIDE_RANGES.items()
            if scenario.n_targets == 1 or name != "min_gain_fraction"
        }
        return [({}, 0.64), (half, 0.05), (most, 0.06), (more, 0.1), ({"vary": ranges}, 0.15)]


LEARNERS = [Reinforce()]
