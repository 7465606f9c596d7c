"""Training the GRU of `recurrent` by a clipped policy gradient, on pairs of copies.

Both copies of a pair play the same channels and report noise, with opposite exploration noise. The
difference of their discounted returns is the advantage, so no critic is needed.
"""

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor, nn

from tris_agents.learners.base import Optimum
from tris_agents.learners.recurrent import RecurrentRecipe
from tris_agents.learners.recurrent.agent import CorrectedRule, step
from tris_agents.learners.torch_training import TorchTrainer
from tris_agents.storage.card import AgentCard
from tris_gym import Recording, Scenario
from tris_gym.model.metrics import COST, OBJECTIVE
from tris_gym.simulation import Simulation
from tris_gym.utils.seeds import training_seeds

CLIP = 0.2  # of the ratio of probabilities, as in PPO
LONGEST_EPISODE = 100


class RecurrentTrainer(TorchTrainer):
    def __init__(
        self, card: AgentCard, recipe: RecurrentRecipe, channels: Recording | None, optimum: Optimum
    ) -> None:
        scenario = Scenario(**card.scenario)
        self._recipe, self._rule = recipe, CorrectedRule(scenario)
        self._length = min(scenario.episode_blocks, LONGEST_EPISODE)
        modes = card.action, card.observation
        self._simulation = Simulation(
            recipe.n_envs, scenario, *modes, channels=channels, split=card.split
        )
        self._gru = nn.GRU(self._rule.n_inputs, recipe.width)
        self._head = nn.Linear(recipe.width, self._rule.n_outputs)
        self._network = nn.ModuleDict({"gru": self._gru, "head": self._head})
        for each in self._head.parameters():
            nn.init.zeros_(each)
        self._optimiser = torch.optim.Adam(self._network.parameters())
        self._rng = np.random.default_rng(training_seeds(1, 1, card.seed, card.steps_done))

    def learn(self, steps: int, progress: float) -> int:
        recipe, per_round = self._recipe, self._recipe.n_envs * self._length
        self._optimiser.param_groups[0]["lr"] = recipe.learning_rate_at(progress)
        sigma, n_rounds = recipe.exploration_at(progress), -(-steps // per_round)
        n_batches = min(max(per_round // recipe.batch_size, 1), recipe.n_envs // 2)
        for _ in range(n_rounds):
            played = self._play(sigma)
            for _ in range(recipe.n_updates):
                for pairs in np.array_split(self._rng.permutation(recipe.n_envs // 2), n_batches):
                    copies = np.concatenate([2 * pairs, 2 * pairs + 1])
                    self._update(*(each[:, copies] for each in played), sigma=sigma)
        return n_rounds * per_round

    def _play(self, sigma: float) -> list[Tensor]:
        """Return one episode's inputs, means, noises and advantages, as (blocks, copies, ...)."""
        simulation, rule, weights = self._simulation, self._rule, self.weights()
        n_pairs, rows = self._recipe.n_envs // 2, []
        seeds = training_seeds(n_pairs, 1, int(self._rng.integers(2**62)))
        simulation.restart_all(np.repeat(seeds, 2).tolist())
        memory = np.zeros((2 * n_pairs, self._recipe.width))
        for _ in range(self._length):
            survey = rule.rule.survey(simulation.observe())
            means, memory = step(weights, inputs := rule.inputs(survey), memory)
            noise = sigma * self._rng.normal(size=(n_pairs, 1, rule.n_outputs)) * [[1.0], [-1.0]]
            actions = rule.actions(survey, means + noise.reshape(means.shape))
            outcomes = simulation.play(actions, actions.shape)[1]
            simulation.advance(simulation.copies, outcomes)
            earned = outcomes[:, OBJECTIVE] * (outcomes[:, COST] == 0.0)
            rows.append((inputs, means, noise.reshape(means.shape), earned))
        *kept, rewards = map(np.array, zip(*rows, strict=True))
        returns = lfilter([1.0], [1.0, -self._recipe.gamma], rewards[::-1], axis=0)[::-1]
        leads = (returns[:, ::2] - returns[:, 1::2])[..., None] * [1.0, -1.0]
        advantages = leads.reshape(rewards.shape) / (leads.std() + 1e-30)
        return [torch.tensor(each, dtype=torch.float32) for each in (*kept, advantages)]

    def _update(self, *played: Tensor, sigma: float) -> None:
        inputs, means, noises, advantages = played
        errors = means + noises - self._head(self._gru(inputs)[0])
        ratios = torch.exp((noises.square() - errors.square()).sum(-1) / (2.0 * sigma**2))
        gains = torch.minimum(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
        self._optimiser.zero_grad()
        (-gains.mean()).backward()
        if torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1.0).isfinite():
            self._optimiser.step()
