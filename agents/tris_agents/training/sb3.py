"""PPO, SAC and TD3 from Stable-Baselines3, as learners."""

import math
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from tris_agents.networks.lookahead import DELIVERY_WORTH
from tris_agents.networks.policies import GraphPolicy, SymmetricPolicy
from tris_agents.networks.symmetric import sizes_of
from tris_agents.storage.card import AgentCard, Weights
from tris_agents.training.muon import Muon
from tris_agents.training.recipes import Recipe, episode_length
from tris_agents.vec_env import TRISVecEnv
from tris_gym import Recording, TRISISACVectorEnv
from tris_gym.model.metrics import COST, DROPPED, OBJECTIVE, traffic_columns
from tris_gym.utils.arrays import Float32Array, FloatArray
from tris_gym.utils.seeds import training_seeds

SHORT_EPISODE = 8  # Where blocks stand alone, short episodes show more geometries per step.
REPLAY_STEPS = 300_000
SAMPLE_SIZE = 1024


class TrainingEnv(TRISVecEnv):
    """Rewards the scaled objective less a penalty, since a slope teaches faster than a cliff."""

    def __init__(self, card: AgentCard, recipe: Recipe, channels: Recording | None, scale: float):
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


class _Noise(VectorizedActionNoise):
    """Gaussian noise for all copies in one draw; the parent class loops over them."""

    def __init__(self, n_envs: int, size: int) -> None:
        super().__init__(NormalActionNoise(np.zeros(size), np.ones(size)), n_envs)
        self.size, self.sigma = size, 0.0

    def __call__(self) -> np.ndarray:
        return self.sigma * torch.randn(self.n_envs, self.size).numpy()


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


class SB3Learner:
    def __init__(
        self, card: AgentCard, recipe: Recipe, channels: Recording | None, scale: float
    ) -> None:
        self._recipe, self._algo = recipe, card.algo
        self._env = TrainingEnv(card, recipe, channels, scale)
        self.model = _make_model(card.algo, self._env, recipe)
        self.model.set_logger(Logger(None, []))
        if recipe.bound_penalty:
            self.model.policy.action_net.register_forward_hook(self._hold_within_bounds)

    def learn(self, steps: int, progress: float) -> int:
        model, recipe = self.model, self._recipe
        model.lr_schedule = lambda _: recipe.learning_rate_at(progress)
        self._env.penalty = recipe.penalty_at(progress)
        self._explore(recipe.exploration_at(progress))
        before = model.num_timesteps
        model.learn(steps, reset_num_timesteps=False, log_interval=None)
        return model.num_timesteps - before

    def weights(self) -> Weights:
        policy = self.model.policy
        if self._recipe.network != "mlp":
            return policy.network.weights()
        if self._algo == "ppo":
            parts = [policy.mlp_extractor.policy_net, policy.action_net]
        else:
            parts = [getattr(policy.actor, "latent_pi", nn.Identity()), policy.actor.mu]
        layers = [each for part in parts for each in part.modules() if isinstance(each, nn.Linear)]
        weights = {
            name: values.numpy().copy()
            for name, values in nn.Sequential(*layers).state_dict().items()
        }
        if isinstance(policy.features_extractor, _Standardised):
            policy.features_extractor.fold_into(weights)
        return weights

    def state(self) -> dict[str, Any]:
        temperature = getattr(self.model, "log_ent_coef", None)
        return {"parameters": self.model.get_parameters(), "temperature": temperature}

    def restore(self, state: dict[str, Any]) -> None:
        self.model.set_parameters(state["parameters"])
        if state["temperature"] is not None:
            self.model.log_ent_coef.data = state["temperature"].data
        self.model.learning_starts = 0  # The replay buffer refills with the policy's own actions.

    def _hold_within_bounds(self, module: nn.Module, inputs: Any, means: torch.Tensor) -> None:
        """Add the gradient of bound_penalty / 2 times the mean squared excess to that of the loss.

        Past the bounds every draw is clipped alike, so no reward could bring a mean back.
        """
        if means.requires_grad:
            excess = (means - means.clamp(-1.0, 1.0)).detach()
            pull = self._recipe.bound_penalty * excess / len(means)
            means.register_hook(lambda gradient: gradient + pull)

    def _explore(self, sigma: float) -> None:
        """Narrow the exploration as the run goes on, each algorithm in its own way."""
        model, size = self.model, self._env.action_space.shape[0]  # type: ignore[index]
        if self._algo == "ppo":
            highest = math.log(sigma) if self._recipe.forced_exploration else None
            model.policy.log_std.data.clamp_(math.log(sigma), highest)
        elif self._algo == "sac":
            model.target_entropy = size * math.log(sigma * math.sqrt(2 * math.pi * math.e))
        else:
            model.action_noise.sigma = sigma


def _ppo_policy(recipe: Recipe, env: Any) -> tuple[Any, dict[str, Any]]:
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


def _make_model(algo: str, env: TrainingEnv, recipe: Recipe) -> Any:
    shared: dict[str, Any] = {
        "batch_size": recipe.batch_size,
        "gamma": recipe.gamma,
        "device": "cpu",
    }
    if algo == "ppo":
        policy, keywords = _ppo_policy(recipe, env.vector_env.unwrapped)
        return PPO(
            policy,
            env,
            n_steps=recipe.n_steps,
            n_epochs=recipe.n_updates,
            gae_lambda=0.8,
            policy_kwargs=keywords,
            **shared,
        )
    network = {
        "net_arch": [recipe.width] * recipe.depth,
        "activation_fn": nn.ReLU,
        "optimizer_kwargs": {"fused": True},
    }
    shared |= {
        "buffer_size": REPLAY_STEPS,
        "learning_starts": 8 * recipe.n_envs,
        "train_freq": recipe.n_steps,
        "gradient_steps": recipe.n_updates,
        "policy_kwargs": network | {"n_critics": 2 if recipe.gamma else 1},
    }
    if algo == "sac":
        return SAC("MlpPolicy", env, ent_coef="auto_0.05", **shared)
    model = TD3("MlpPolicy", env, **shared)
    model.action_noise = _Noise(recipe.n_envs, env.action_space.shape[0])  # type: ignore[index]
    return model
