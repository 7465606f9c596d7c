"""The models of SAC and TD3."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from torch import nn

from tris_agents.learners.sb3_training import SB3Trainer, linear_weights
from tris_agents.storage.card import Weights

REPLAY_STEPS = 300_000


class _OffPolicyTrainer(SB3Trainer):
    def weights(self) -> Weights:
        actor = self.model.policy.actor
        return linear_weights(getattr(actor, "latent_pi", nn.Identity()), actor.mu)

    @property
    def _action_size(self) -> int:
        return self._env.action_space.shape[0]  # type: ignore[index]

    def _keywords(self) -> dict[str, Any]:
        recipe = self._recipe
        return {
            "buffer_size": REPLAY_STEPS,
            "learning_starts": 8 * recipe.n_envs,
            "train_freq": recipe.n_steps,
            "gradient_steps": recipe.n_updates,
            "policy_kwargs": {
                "net_arch": [recipe.width] * recipe.depth,
                "activation_fn": nn.ReLU,
                "optimizer_kwargs": {"fused": True},
                "n_critics": 2 if recipe.gamma else 1,
            },
        }


class SACTrainer(_OffPolicyTrainer):
    def _make_model(self, **shared: Any) -> Any:
        return SAC("MlpPolicy", self._env, ent_coef="auto_0.05", **shared, **self._keywords())

    def _explore(self, sigma: float) -> None:
        entropy = math.log(sigma * math.sqrt(2 * math.pi * math.e))  # of one Gaussian
        self.model.target_entropy = self._action_size * entropy


class TD3Trainer(_OffPolicyTrainer):
    def _make_model(self, **shared: Any) -> Any:
        model = TD3("MlpPolicy", self._env, **shared, **self._keywords())
        model.action_noise = _Noise(self._recipe.n_envs, self._action_size)
        return model

    def _explore(self, sigma: float) -> None:
        self.model.action_noise.sigma = sigma


class _Noise(VectorizedActionNoise):
    """Gaussian noise for all copies in one draw; the parent class loops over them."""

    def __init__(self, n_envs: int, size: int) -> None:
        super().__init__(NormalActionNoise(np.zeros(size), np.ones(size)), n_envs)
        self.size, self.sigma = size, 0.0

    def __call__(self) -> np.ndarray:
        return self.sigma * torch.randn(self.n_envs, self.size).numpy()
