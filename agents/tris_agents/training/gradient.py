"""Training the `BeamNetwork` by gradient through the torch twin, on a mix of sizes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tris_agents import twin
from tris_agents.networks.beam_network import BeamNetwork, Blocks
from tris_agents.networks.neural import to_blocks
from tris_agents.storage.card import AgentCard, Weights
from tris_agents.training.recipes import Recipe, episode_length
from tris_gym import InputError, Recording, Scenario
from tris_gym._support.seeds import training_seeds
from tris_gym.simulation import Simulation

# Changes to the scenario, and their shares of the batches.
MIX: list[tuple[dict[str, Any], float]] = [
    ({}, 0.45),
    ({"n_users": 1}, 0.03),
    ({"n_users": 3}, 0.15),
    ({"n_users": 4}, 0.22),
    ({"array": (8, 8), "n_users": 2}, 0.06),
    ({"array": (8, 8), "n_users": 4}, 0.04),
    ({"array": (16, 1), "n_users": 2}, 0.05),
]
VARIED_SHARE = 0.2  # of the samples get other SNRs, thresholds and weights
MARGIN = 0.002  # relative, kept clear of the thresholds
BATCHES_PER_BLOCK, BLOCKS_PER_EPISODE = 16, 4


# Each objective at a size of about 1, from the weights, the rates and the gain fractions.
_OBJECTIVES: dict[str, Callable[[Tensor, Tensor, Tensor], Tensor]] = {
    "sum_rate": lambda weights, rates, _: (weights * rates).sum(-1) / (10.0 * weights.sum(-1)),
    "gain": lambda weights, rates, fractions: fractions[:, 0],
    "max_min_rate": lambda weights, rates, _: (
        twin.lowest_rate(rates, weights / weights.mean(-1, keepdim=True)) / 10.0
    ),
}


class _Pool:
    """Batches from many copies of one scenario."""

    def __init__(self, scenario: Scenario, batch_size: int, **source: Any) -> None:
        self._simulation = Simulation(BATCHES_PER_BLOCK * batch_size, scenario, **source)
        self._drawn = 0

    def draw(self, rng: np.random.Generator) -> Blocks:
        simulation = self._simulation
        block, part = divmod(self._drawn, BATCHES_PER_BLOCK)
        if part == 0 and block % simulation.scenario.episode_blocks == 0:
            seeds = training_seeds(len(simulation.copies), 2, int(rng.integers(2**62)))
            simulation.restart(simulation.copies, [rng] * len(seeds), seeds)
        elif part == 0:
            simulation.world.advance(simulation.copies)
        self._drawn += 1
        links = simulation.world.links[part::BATCHES_PER_BLOCK]
        scenario = simulation.scenario
        blocks = to_blocks(scenario, links, scenario.min_fractions(links))
        return Blocks(
            *(each.to(torch.cfloat if each.is_complex() else torch.float) for each in blocks)
        )


class GradientLearner:
    def __init__(
        self, card: AgentCard, recipe: Recipe, channels: Recording | None, scale: float
    ) -> None:
        length = episode_length(card, BLOCKS_PER_EPISODE)
        scenario = Scenario(**card.scenario).replace(episode_blocks=length)
        is_plain = (scenario.n_targets, scenario.n_clutter, scenario.power_limit) == (1, 0, "unit")
        if not (is_plain and scenario.knows_truth):
            raise InputError(
                "neural needs one target, no clutter, power_limit=unit and exact knowledge. "
                "Use --algo ppo here."
            )
        self._recipe, self._objective = recipe, _OBJECTIVES[scenario.objective]
        self._network = BeamNetwork(recipe.depth, recipe.width)
        self._optimiser = torch.optim.Adam(self._network.parameters(), fused=True)
        self._rng = np.random.default_rng(training_seeds(1, 1, card.seed, card.steps_done))
        mix = MIX if channels is None else MIX[:1]  # A recording has one size.
        self._pools = [
            _Pool(
                _resized(scenario, changes), recipe.batch_size, channels=channels, split=card.split
            )
            for changes, _ in mix
        ]
        self._shares = np.array([share for _, share in mix]) / sum(share for _, share in mix)

    def learn(self, steps: int, progress: float) -> int:
        recipe = self._recipe
        self._optimiser.param_groups[0]["lr"] = recipe.learning_rate_at(progress)
        n_batches = -(-steps // recipe.batch_size)
        n_updates = 0
        for pool in self._rng.choice(len(self._pools), n_batches, p=self._shares):
            blocks = _vary(self._pools[pool].draw(self._rng))
            loss = self._loss(blocks, self._network(blocks), recipe.penalty_at(progress))
            self._optimiser.zero_grad()
            loss.backward()
            if torch.nn.utils.clip_grad_norm_(self._network.parameters(), 0.1).isfinite():
                self._optimiser.step()
                n_updates += 1
        if not n_updates:  # One bad gradient is passed over, but these weights give no other.
            raise FloatingPointError
        return n_batches * recipe.batch_size

    def weights(self) -> Weights:
        return {name: each.numpy().copy() for name, each in self._network.state_dict().items()}

    def state(self) -> dict[str, Any]:
        return {"network": self._network.state_dict(), "optimiser": self._optimiser.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self._network.load_state_dict(state["network"])
        self._optimiser.load_state_dict(state["optimiser"])

    def _loss(self, blocks: Blocks, beams: Tensor, penalty: float) -> Tensor:
        rates = twin.rates(blocks.channels, beams)
        fraction = twin.gain_fractions(blocks.target, beams)
        reached = torch.cat([rates, fraction], dim=-1)
        needed = torch.cat([blocks.min_rates, blocks.min_fraction], dim=-1)
        objective = self._objective(blocks.weights, rates, fraction)
        lack = torch.relu(needed * (1.0 + MARGIN) - reached) / needed.clamp(min=1e-3)
        return (penalty * lack.sum(-1) - objective).mean()


def _resized(scenario: Scenario, changes: dict[str, Any]) -> Scenario:
    """Return `scenario` at another size, with one value in place of each per-user list."""
    if not changes:
        return scenario
    common = {name: float(np.mean(getattr(scenario, name))) for name in ("noise_dbm", "min_rate")}
    return scenario.replace(**changes, **common, user_weights=None, user_positions=None)


def _vary(blocks: Blocks) -> Blocks:
    """Give some samples other SNRs, thresholds and weights, so that the network reads them."""
    per_user, per_block = blocks.weights.shape, blocks.min_fraction.shape
    varied = torch.rand(per_block) < VARIED_SHARE

    def uniform(low: float, high: float, shape: torch.Size) -> Tensor:
        return varied * torch.empty(shape).uniform_(low, high)

    bits = uniform(-8.0, 3.0, per_block) + uniform(-1.5, 1.5, per_user)  # SNR, in 3 dB steps
    min_rates = (blocks.min_rates + bits + uniform(-4.0, 0.5, per_user)).clamp(min=0.3)
    min_fraction = (blocks.min_fraction + uniform(-0.5, 0.17, per_block)).clamp(0.05, 0.97)
    return Blocks(
        blocks.channels * torch.exp2(bits / 2)[:, None],
        blocks.target,
        blocks.weights * torch.exp2(uniform(-1.0, 1.0, per_user)),
        torch.where(varied & (blocks.min_rates > 0), min_rates, blocks.min_rates),
        torch.where(varied & (blocks.min_fraction > 0), min_fraction, blocks.min_fraction),
    )
