"""`td`: temporal-difference learning of the value of queues. Its shipped agent is `lookahead`."""

from pydantic import PositiveFloat, PositiveInt

from tris_agents.learners.base import (
    BatchSize,
    Discount,
    ExploringRecipe,
    Fit,
    Learner,
    require_compiled,
)
from tris_agents.learners.td.agent import ValueAgent
from tris_agents.storage.card import AgentCard, Weights
from tris_baselines import Policy
from tris_gym import InputError, Scenario


class TDRecipe(ExploringRecipe):
    """The recipe of `td`. Its exploration is noise on the value of a bit."""

    steps: PositiveInt = 512_000
    checkpoint_steps: PositiveInt = 102_400
    learning_rate: PositiveFloat = 3e-3
    batch_size: BatchSize = 800  # blocks, in whole episodes
    depth: PositiveInt = 2
    width: PositiveInt = 24
    n_envs: PositiveInt = 128
    n_updates: PositiveInt = 100  # after each round of episodes
    gamma: Discount = 0.97
    exploration: PositiveFloat = 0.1
    final_exploration: PositiveFloat = 0.05


class TD(Learner):
    name, recipe, trainer_class = "td", TDRecipe, f"{__name__}.training:TDTrainer"
    modes = "priorities", "channels"

    def check(self, recipe: TDRecipe, scenario: Scenario) -> None:
        require_compiled(self.name, scenario)
        if not scenario.has_traffic or scenario.episode_blocks < 2:
            raise InputError(
                "td learns the value of queues, so it needs a traffic_load and episodes of two "
                "blocks or more. Use --env TRIS-ISAC-Traffic-v0, or --algo ppo."
            )

    def agent(self, card: AgentCard, weights: Weights, scenario: Scenario) -> Policy:
        return ValueAgent(weights, scenario, *(card.recipe[n] for n in ("depth", "width", "gamma")))

    def fit(self, card: AgentCard) -> Fit:
        return Fit(("has_traffic",))


LEARNERS = [TD()]
