"""`recurrent`: a recurrent network that corrects the rule `kalman` on the feedback task."""

from pydantic import Field, PositiveFloat, PositiveInt

from tris_agents.learners.base import BatchSize, Discount, ExploringRecipe, Fit, Learner
from tris_agents.learners.recurrent.agent import RecurrentAgent
from tris_agents.storage.card import AgentCard, Weights
from tris_baselines import Policy
from tris_gym import InputError, Scenario


class RecurrentRecipe(ExploringRecipe):
    """The recipe of `recurrent`. Its exploration is the deviation of the network's outputs."""

    steps: PositiveInt = 1_536_000
    checkpoint_steps: PositiveInt = 512_000
    learning_rate: PositiveFloat = 3e-3
    batch_size: BatchSize = 12_800  # blocks, in whole episodes
    width: PositiveInt = 32
    n_envs: int = Field(default=512, gt=0, multiple_of=2)  # They form pairs.
    n_updates: PositiveInt = 4
    gamma: Discount = 0.85
    exploration: PositiveFloat = 0.35
    final_exploration: PositiveFloat = 0.12


class Recurrent(Learner):
    name, recipe, modes = "recurrent", RecurrentRecipe, ("probing", "channels")
    trainer_class = f"{__name__}.training:RecurrentTrainer"

    def check(self, recipe: RecurrentRecipe, scenario: Scenario) -> None:
        if scenario.has_traffic:
            raise InputError("recurrent does not read queues. Leave out traffic_load, or use ppo.")

    def agent(self, card: AgentCard, weights: Weights, scenario: Scenario) -> Policy:
        return RecurrentAgent(weights, scenario, card.recipe["width"])

    def fit(self, card: AgentCard) -> Fit:
        return Fit(("n_users", "has_feedback", "has_traffic"))


LEARNERS = [Recurrent()]
