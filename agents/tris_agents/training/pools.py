"""Batches of blocks from a mix of scenarios, for the learners that do without Stable-Baselines3."""

from typing import Any

import numpy as np

from tris_agents.coverage import mixed, training_mix
from tris_agents.storage.card import AgentCard
from tris_agents.training.recipes import episode_length
from tris_gym import InputError, Recording, Scenario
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
    def __init__(self, card: AgentCard, channels: Recording | None) -> None:
        length = episode_length(card, BLOCKS_PER_EPISODE)
        scenario = Scenario(**card.scenario).replace(episode_blocks=length)
        if scenario.is_sequential:
            raise InputError(
                f"{card.algo} learns on single blocks, but here an action changes later ones. "
                "Use --algo ppo, or td for traffic."
            )
        mix = training_mix(card.algo, scenario, channels is not None)
        options = {"action": card.action, "observation": card.observation, "split": card.split}
        self._pools = [
            Pool(mixed(scenario, changes), card.recipe["batch_size"], channels=channels, **options)
            for changes, _ in mix
        ]
        self._shares = np.array([share for _, share in mix]) / sum(share for _, share in mix)

    def choose(self, n_batches: int, rng: np.random.Generator) -> list[Pool]:
        return [self._pools[at] for at in rng.choice(len(self._pools), n_batches, p=self._shares)]
