"""The environment and the training loop that PPO, SAC and TD3 share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from tris_agents.learners.base import Optimum, episode_length
from tris_agents.learners.sb3 import SB3Recipe
from tris_agents.learners.td.agent import DELIVERY_WORTH
from tris_agents.storage.card import AgentCard, Weights
from tris_agents.vec_env import TRISVecEnv
from tris_gym import Recording, TRISISACVectorEnv
from tris_gym.model.metrics import COST, DROPPED, OBJECTIVE, traffic_columns
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.seeds import training_seeds

SHORT_EPISODE = 8  # Where blocks stand alone, short episodes show more geometries per step.


class TrainingEnv(TRISVecEnv):
    """Rewards the scaled objective less a penalty, since a slope teaches faster than a cliff."""

    def __init__(
        self, card: AgentCard, recipe: SB3Recipe, channels: Recording | None, scale: float
    ):
        self._bootstraps = recipe.gamma > 0
        usual = card.scenario["episode_blocks"] if self._bootstraps else SHORT_EPISODE
        native = TRISISACVectorEnv(
            recipe.n_envs,
            AutoresetMode.SAME_STEP,
            episode_blocks=episode_length(card, usual),
            scenario=card.scenario,
            action=card.action,
            observation=card.observation,
            channels=channels,
            split=card.split,
            reward=card.reward,
        )
        self._own_reward = None if card.reward == "default" else native.simulation.reward
        native.simulation.reward = self._shaped
        super().__init__(native)
        self.penalty, self._scale, self._group = recipe.penalty[0], scale, recipe.group
        self._knee, self._slope = recipe.penalty_knee, recipe.penalty_slope
        self._n_queues = native.scenario.n_users * native.scenario.has_traffic
        self._may_span_decades = native.scenario.criterion.code is None
        self._varies = bool(native.scenario.vary) and not self._may_span_decades
        seeds = training_seeds(recipe.n_envs // recipe.group, 1, card.seed, card.steps_done)
        self.seed_each(np.repeat(seeds, recipe.group).tolist())

    def step_wait(self) -> VecEnvStepReturn:
        if self._bootstraps:
            return super().step_wait()
        # With no future to value, per-copy infos would only cost time.
        observations, rewards, _, truncations, _ = self.vector_env.step(self._actions)
        return observations, rewards.astype(np.float32), truncations, [{}] * self.num_envs

    def _shaped(self, outcomes: FloatArray) -> FloatArray:
        if self._own_reward:
            rewards = self._own_reward(outcomes)
        else:  # The logarithm keeps hopeless blocks from drowning the signal near the threshold.
            penalty = self._knee * np.log1p(self.penalty * outcomes[:, COST] / self._knee)
            objectives = outcomes[:, OBJECTIVE] / self._scale
            if self._may_span_decades:  # Its score is relative to each block, as a logarithm is.
                objectives = 1.0 + np.log(np.clip(objectives, 1e-3, 1e3))
            if self._n_queues:  # What is delivered mostly tells what arrived, and not who did well.
                dropped = traffic_columns(outcomes, self._n_queues)[:, DROPPED].sum(axis=1)
                objectives = 1.0 + DELIVERY_WORTH * objectives - dropped / self._scale
            if self._varies and self._group > 1:  # A miss loses what that block is worth.
                penalty *= objectives.reshape(-1, self._group).mean(axis=1).repeat(self._group)
            rewards = 4.0 * (objectives - 1.0 - penalty - self._slope * outcomes[:, COST])
        if self._group == 1:
            return rewards
        # Blocks differ far more than good actions do, and a critic removes only part of that.
        groups = rewards.reshape(-1, self._group)
        return (groups - groups.mean(axis=1, keepdims=True)).ravel()


class SB3Trainer(ABC):
    """Drives a model of Stable-Baselines3 along the recipe's schedules."""

    def __init__(
        self, card: AgentCard, recipe: SB3Recipe, channels: Recording | None, optimum: Optimum
    ) -> None:
        self._recipe: Any = recipe
        self._env = TrainingEnv(card, recipe, channels, optimum.typical)
        self.model = self._make_model(
            batch_size=recipe.batch_size, gamma=recipe.gamma, device="cpu"
        )
        self.model.set_logger(Logger(None, []))

    def learn(self, steps: int, progress: float) -> int:
        model, recipe = self.model, self._recipe
        model.lr_schedule = lambda _: recipe.learning_rate_at(progress)
        self._env.penalty = recipe.penalty_at(progress)
        self._explore(recipe.exploration_at(progress))
        before = model.num_timesteps
        model.learn(steps, reset_num_timesteps=False, log_interval=None)
        return model.num_timesteps - before

    def state(self) -> dict[str, Any]:
        temperature = getattr(self.model, "log_ent_coef", None)
        return {"parameters": self.model.get_parameters(), "temperature": temperature}

    def restore(self, state: dict[str, Any]) -> None:
        self.model.set_parameters(state["parameters"])
        if state["temperature"] is not None:
            self.model.log_ent_coef.data = state["temperature"].data
        self.model.learning_starts = 0  # The replay buffer refills with the policy's own actions.

    @abstractmethod
    def _make_model(self, **shared: Any) -> Any: ...

    @abstractmethod
    def _explore(self, sigma: float) -> None:
        """Give the actions a standard deviation of about `sigma`."""


def linear_weights(*parts: nn.Module) -> Weights:
    """Return a copy of the linear layers of `parts`, as `MLPAgent` takes them."""
    layers = [each for part in parts for each in part.modules() if isinstance(each, nn.Linear)]
    return {name: each.numpy().copy() for name, each in nn.Sequential(*layers).state_dict().items()}
