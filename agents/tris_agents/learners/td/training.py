"""Learning the value of what a block leaves behind, by TD(lambda) on replayed episodes.

The agent plays whole episodes, greedily but for noise on its prices. With r_t the reward of block t
and V_t the value of what that block leaves, both per user, V_t is fitted to

    G_t = r_{t+1} + gamma ((1 - lambda) V_{t+1} + lambda G_{t+1})

It starts as `drift-plus-penalty`. No oracle takes part, and it never sees the future.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tris_agents.learners.base import Optimum
from tris_agents.learners.td import TDRecipe
from tris_agents.learners.td.agent import DELIVERY_WORTH, RULE, VALUE_SCALE, ValueAgent, row_size
from tris_agents.learners.torch_training import TorchTrainer
from tris_agents.networks.modules import GraphNetwork
from tris_agents.storage.card import AgentCard, Weights
from tris_baselines.scheduling.rules import Seen
from tris_baselines.scheduling.search import Trials, Utility, linear_utility
from tris_gym import Recording, Scenario
from tris_gym.model.metrics import DELIVERED, DROPPED, FIRST_LINK, traffic_columns
from tris_gym.simulation import Simulation
from tris_gym.traffic.queues import usable_rates
from tris_gym.utils.arrays import Float32Array, FloatArray
from tris_gym.utils.limits import check_bytes
from tris_gym.utils.seeds import training_seeds

FIRST_GUESS = 0.8, 28.0, 0.025  # the best patience, price and scale of that rule at early=1
LAMBDA = 0.5
REPLAY_STEPS = 600_000
WEIGHT_DECAY = 0.1
GAIN_NOISE = 40.0  # A gain fraction is worth about that many bits.


class Episode(NamedTuple):
    inputs: Float32Array  # (blocks, size), the network's
    guesses: Float32Array  # (blocks, users), the rule's part of V
    rewards: Float32Array  # (blocks, users)


class _Explorer(ValueAgent):
    """Its noise tells what a queue or the mean gain causes from what only comes with it."""

    noise: float
    rng: np.random.Generator

    def utility(self, seen: Seen) -> Utility:
        weights = self.rng.normal(0.0, self.noise, seen.backlog.amounts.shape[:2])
        prices = self.rng.normal(0.0, self.noise * GAIN_NOISE, seen.needed.shape)
        value, noise = super().utility(seen), linear_utility(weights, prices)
        queued = seen.backlog.amounts.sum(axis=2)
        return lambda trials: (
            value(trials)
            + noise(trials._replace(rates=np.minimum(trials.rates, queued[trials.blocks])))
        )


class TDTrainer(TorchTrainer):
    def __init__(
        self, card: AgentCard, recipe: TDRecipe, channels: Recording | None, optimum: Optimum
    ) -> None:
        self._scenario = scenario = Scenario(**card.scenario)
        self._recipe = recipe
        self._network: GraphNetwork = GraphNetwork(row_size(scenario), recipe.depth, recipe.width)
        self._optimiser = torch.optim.AdamW(
            self._network.parameters(), weight_decay=WEIGHT_DECAY, fused=True
        )
        self._rng = np.random.default_rng(training_seeds(1, 1, card.seed, card.steps_done))
        kept = max(REPLAY_STEPS // scenario.episode_blocks, recipe.n_envs)
        per_block = 4 * scenario.n_users * (row_size(scenario) + 5 * scenario.n_users)
        held = min(kept * scenario.episode_blocks, recipe.steps + REPLAY_STEPS // 10)
        check_bytes("The episodes to replay", per_block * held)
        self._episodes: deque[Episode] = deque(maxlen=kept)
        modes = card.action, card.observation
        self._simulation = Simulation(
            recipe.n_envs, scenario, *modes, channels=channels, split=card.split
        )

    def learn(self, steps: int, progress: float) -> int:
        recipe, length = self._recipe, self._scenario.episode_blocks
        rounds = range(0, steps, recipe.n_envs * length)
        for done in rounds:
            now = progress + done / recipe.steps
            self._optimiser.param_groups[0]["lr"] = recipe.learning_rate_at(now)
            self._episodes += self._play(recipe.exploration_at(now))
            shape = recipe.n_updates, -(-recipe.batch_size // length)
            for chosen in self._rng.integers(len(self._episodes), size=shape):
                self._fit([self._episodes[each] for each in chosen])
        return len(rounds) * rounds.step

    def weights(self) -> Weights:
        return self._network.weights() | {RULE: np.array(FIRST_GUESS, np.float32)}

    def _play(self, noise: float) -> list[Episode]:
        recipe, scenario, simulation = self._recipe, self._scenario, self._simulation
        agent = _Explorer(self.weights(), scenario, recipe.depth, recipe.width, recipe.gamma)
        agent.noise, agent.rng, agent.effort = noise, self._rng, 1
        seeds = training_seeds(recipe.n_envs, 2, int(self._rng.integers(2**62)))
        simulation.restart_all(seeds)
        blocks = [_play_block(agent, simulation) for _ in range(scenario.episode_blocks)]
        columns = (np.stack(each, axis=1, dtype=np.float32) for each in zip(*blocks, strict=True))
        return list(map(Episode._make, zip(*columns, strict=True)))

    def _fit(self, episodes: list[Episode]) -> None:
        inputs, guesses, rewards = (
            torch.tensor(np.array(each)) for each in zip(*episodes, strict=True)
        )
        learnt = self._network(inputs.flatten(0, 1), self._scenario.n_users)[:, :-1]
        values = guesses + VALUE_SCALE * learnt.reshape(guesses.shape)
        errors = values[:, :-1] - lambda_returns(rewards, values.detach(), self._recipe.gamma)
        loss = errors.square().mean()
        if not loss.isfinite():
            raise FloatingPointError
        self._optimiser.zero_grad()
        loss.backward()
        self._optimiser.step()


def lambda_returns(rewards: Tensor, values: Tensor, gamma: float) -> Tensor:
    """Return G (episodes, blocks - 1, users). Past an episode's end, V stands for the rest."""
    returns = values.clone()
    for block in reversed(range(values.shape[1] - 1)):
        later = torch.lerp(values[:, block + 1], returns[:, block + 1], LAMBDA)
        returns[:, block] = rewards[:, block + 1] + gamma * later
    return returns[:, :-1]


def _play_block(
    agent: ValueAgent, simulation: Simulation
) -> tuple[Float32Array, FloatArray, FloatArray]:
    """Return one block of each field of `Episode`, for all copies."""
    scenario, seen = simulation.scenario, agent.read(simulation.observe())
    actions = agent.decide(seen)
    outcomes = simulation.play(actions, actions.shape)[1]
    simulation.advance(simulation.copies, outcomes)
    gains = outcomes[:, FIRST_LINK:][:, scenario.target_rows]
    played = Trials(simulation.copies, usable_rates(outcomes, scenario.n_users), gains)
    after, traffic = agent.after(seen, played), traffic_columns(outcomes, scenario.n_users)
    rewards = DELIVERY_WORTH * traffic[:, DELIVERED] - traffic[:, DROPPED]
    return agent.inputs(agent.describe_channels(seen), after), agent.guess(after), rewards
