"""The model of PPO."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import FlattenExtractor
from torch import nn

from tris_agents.learners.muon import Muon
from tris_agents.learners.ppo import PPORecipe
from tris_agents.learners.sb3_training import SB3Trainer, linear_weights
from tris_agents.networks.policies import GraphPolicy, SymmetricPolicy
from tris_agents.networks.symmetric import sizes_of
from tris_agents.storage.card import Weights
from tris_gym.utils.arrays import Float32Array
from tris_gym.utils.seeds import training_seeds

SAMPLE_SIZE = 1024


class PPOTrainer(SB3Trainer):
    def weights(self) -> Weights:
        policy = self.model.policy
        if self._recipe.network != "mlp":
            return policy.network.weights()
        weights = linear_weights(policy.mlp_extractor.policy_net, policy.action_net)
        if isinstance(policy.features_extractor, _Standardised):
            policy.features_extractor.fold_into(weights)
        return weights

    def _make_model(self, **shared: Any) -> Any:
        recipe = self._recipe
        policy, keywords = _ppo_policy(recipe, self._env.vector_env.unwrapped)
        shared |= {"n_steps": recipe.n_steps, "n_epochs": recipe.n_updates, "gae_lambda": 0.8}
        model = PPO(policy, self._env, policy_kwargs=keywords, **shared)
        if recipe.bound_penalty:
            model.policy.action_net.register_forward_hook(self._hold_within_bounds)
        return model

    def _explore(self, sigma: float) -> None:
        highest = math.log(sigma) if self._recipe.forced_exploration else None
        self.model.policy.log_std.data.clamp_(math.log(sigma), highest)

    def _hold_within_bounds(self, module: nn.Module, inputs: Any, means: torch.Tensor) -> None:
        """Add the gradient of bound_penalty / 2 times the mean squared excess to that of the loss.

        Past the bounds every draw is clipped alike, so no reward could bring a mean back.
        """
        if means.requires_grad:
            excess = (means - means.clamp(-1.0, 1.0)).detach()
            pull = self._recipe.bound_penalty * excess / len(means)
            means.register_hook(lambda gradient: gradient + pull)


class _Standardised(FlattenExtractor):
    """Gives each input a mean of 0 and a spread of 1 over `sample`, and drops constant ones."""

    means: torch.Tensor
    scales: torch.Tensor

    def __init__(self, observation_space: Any, sample: Float32Array) -> None:
        super().__init__(observation_space)
        spreads = torch.tensor(sample.std(axis=0))
        self.register_buffer("means", torch.tensor(sample.mean(axis=0)))
        self.register_buffer("scales", torch.where(spreads > 1e-3, 1.0 / spreads, 0.0))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self.means) * self.scales

    def fold_into(self, weights: Weights) -> None:
        """Change the first layer, so that it takes raw observations."""
        weights["0.weight"] *= self.scales.numpy()
        weights["0.bias"] -= weights["0.weight"] @ self.means.numpy()


def _ppo_policy(recipe: PPORecipe, env: Any) -> tuple[Any, dict[str, Any]]:
    """Return the policy's class or name for the native `env`, and its keywords."""
    keywords: dict[str, Any] = {
        "log_std_init": math.log(recipe.exploration),
        "optimizer_class": Muon if recipe.optimiser == "muon" else torch.optim.Adam,
        "optimizer_kwargs": {"fused": True},
    }
    if recipe.network != "mlp":
        keywords |= {"depth": recipe.depth, "width": recipe.width}
        keywords["critic_width"] = recipe.critic_width or recipe.width
        if recipe.network == "graph":
            return GraphPolicy, keywords | {"n_users": env.scenario.n_users}
        return SymmetricPolicy, keywords | {"sizes": sizes_of(env.scenario)}
    actor = [recipe.width] * recipe.depth
    keywords["net_arch"] = {
        "pi": actor,
        "vf": [recipe.critic_width] if recipe.critic_width else actor,
    }
    keywords["activation_fn"] = nn.SiLU if recipe.activation == "silu" else nn.ReLU
    if env.scenario.vary:  # The drawn settings spread some inputs far more than others.
        keywords["features_extractor_class"] = _Standardised
        keywords["features_extractor_kwargs"] = {"sample": _sample(env)}
    return "MlpPolicy", keywords


def _sample(env: Any) -> Float32Array:
    """Return the first observations of at least `SAMPLE_SIZE` episodes."""
    n_resets = -(-SAMPLE_SIZE // env.num_envs)
    seeds = np.reshape(training_seeds(n_resets * env.num_envs, 6), (n_resets, -1))
    return np.concatenate([env.reset(seed=each.tolist())[0] for each in seeds])
