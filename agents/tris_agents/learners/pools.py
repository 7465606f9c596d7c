"""Batches of blocks from a mix of scenarios, for the learners that do without Stable-Baselines3."""

from typing import Any

import numpy as np

from tris_agents.learners import find_learner
from tris_agents.learners.base import episode_length
from tris_agents.storage.card import AgentCard
from tris_gym import Recording, Scenario
from tris_gym.simulation import Simulation
from tris_gym.utils.arrays import Float32Array
from tris_gym.utils.seeds import training_seeds

BATCHES_PER_BLOCK, BLOCKS_PER_EPISODE = 16, 4


class Pool:
    """Many copies of one scenario, of which a batch is a part."""

    def __init__(self, scenario: Scenario, batch_size: int, **options: Any) -> None:
        self.simulation = Simulation(BATCHES_PER_BLOCK * batch_size, scenario, **options)
        self._drawn, self._observations = 0, np.empty(0, np.float32)

    def draw(self, rng: np.random.Generator) -> slice:
        """Return the copies of the next batch. After the last, all move on to their next block."""
        simulation = self.simulation
        block, part = divmod(self._drawn, BATCHES_PER_BLOCK)
        if part == 0 and block % simulation.scenario.episode_blocks == 0:
            seeds = training_seeds(len(simulation.copies), 2, int(rng.integers(2**62)))
            simulation.restart(simulation.copies, [rng] * len(seeds), seeds)
        elif part == 0:
            simulation.advance(simulation.copies, np.empty(0))
        self._drawn += 1
        return slice(part, None, BATCHES_PER_BLOCK)

    def observe(self) -> Float32Array:
        """Return the observations of all copies. Call it after each `draw`."""
        if self._drawn % BATCHES_PER_BLOCK == 1:
            self._observations = self.simulation.observe()
        return self._observations


class Pools:
    """One pool for each scenario of the learner's mix. The first is that of the task itself."""

    def __init__(self, card: AgentCard, channels: Recording | None) -> None:
        scenarios, shares = zip(*find_learner(card.algo).training_scenarios(card), strict=True)
        length, size = episode_length(card, BLOCKS_PER_EPISODE), card.recipe["batch_size"]
        options = {"action": card.action, "observation": card.observation, "split": card.split}
        self.pools = [
            Pool(each.replace(episode_blocks=length), size, channels=channels, **options)
            for each in scenarios
        ]
        self._shares = np.array(shares) / sum(shares)

    def choose(self, n_batches: int, rng: np.random.Generator) -> list[Pool]:
        return [self.pools[at] for at in rng.choice(len(self.pools), n_batches, p=self._shares)]
