"""SAC and TD3 from Stable-Baselines3, with a plain network."""

from pydantic import PositiveFloat, PositiveInt

from tris_agents.learners.base import BatchSize
from tris_agents.learners.sb3 import SB3Learner, SB3Recipe
from tris_agents.networks.mlp import MLPAgent
from tris_agents.storage.card import AgentCard, Weights
from tris_baselines import Policy
from tris_gym import Scenario


class OffPolicyRecipe(SB3Recipe):
    """The recipe of `sac` and `td3`."""

    steps: PositiveInt = 1_500_000
    checkpoint_steps: PositiveInt = 32_768
    learning_rate: PositiveFloat = 2e-3
    batch_size: BatchSize = 512
    depth: PositiveInt = 3
    width: PositiveInt = 96
    penalty: tuple[PositiveFloat, PositiveFloat] = (6.0, 400.0)
    n_envs: PositiveInt = 512
    n_updates: PositiveInt = 8


class OffPolicy(SB3Learner):
    recipe = OffPolicyRecipe

    def __init__(self, name: str) -> None:
        self.name, self.trainer_class = name, f"{__name__}.training:{name.upper()}Trainer"

    def agent(self, card: AgentCard, weights: Weights, scenario: Scenario) -> Policy:
        return MLPAgent(weights, squash=True)


LEARNERS = [OffPolicy("sac"), OffPolicy("td3")]
