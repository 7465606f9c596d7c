"""Training the `BeamNetwork` by gradient through the torch twin, on a mix of sizes."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from tris_agents import twin
from tris_agents.learners.base import Optimum
from tris_agents.learners.neural import (
    GAIN_SHIFTS,
    RATE_SHIFTS,
    SNR_SHIFTS,
    WEIGHT_SHIFTS,
    NeuralRecipe,
)
from tris_agents.learners.neural.network import BeamNetwork, Blocks, as_tensors
from tris_agents.learners.pools import Pools
from tris_agents.learners.torch_training import TorchTrainer
from tris_agents.storage.card import AgentCard
from tris_gym import Recording, Scenario
from tris_gym.model.scaled import scale_blocks
from tris_gym.simulation import Simulation
from tris_gym.utils.seeds import training_seeds

VARIED_SHARE = 0.2  # of the samples get other SNRs, thresholds and weights
MARGIN = 0.002  # relative, kept clear of the thresholds


# Each objective at a size of about 1, from the weights, the rates and the gain fractions.
_OBJECTIVES: dict[str, Callable[[Tensor, Tensor, Tensor], Tensor]] = {
    "sum_rate": lambda weights, rates, _: (weights * rates).sum(-1) / (10.0 * weights.sum(-1)),
    "gain": lambda weights, rates, fractions: fractions[:, 0],
    "max_min_rate": lambda weights, rates, _: (
        twin.lowest_rate(rates, weights / weights.mean(-1, keepdim=True)) / 10.0
    ),
}


class NeuralTrainer(TorchTrainer):
    def __init__(
        self, card: AgentCard, recipe: NeuralRecipe, channels: Recording | None, optimum: Optimum
    ) -> None:
        scenario = Scenario(**card.scenario)
        self._recipe, self._objective = recipe, _OBJECTIVES[scenario.objective]
        self._network: BeamNetwork = BeamNetwork(recipe.depth, recipe.width, recipe.safe_step)
        self._optimiser = torch.optim.Adam(self._network.parameters(), fused=True)
        self._rng = np.random.default_rng(training_seeds(1, 1, card.seed, card.steps_done))
        self._pools = Pools(card, channels)

    def learn(self, steps: int, progress: float) -> int:
        recipe = self._recipe
        self._optimiser.param_groups[0]["lr"] = recipe.learning_rate_at(progress)
        n_batches = -(-steps // recipe.batch_size)
        n_updates = 0
        for pool in self._pools.choose(n_batches, self._rng):
            blocks = _vary(_to_blocks(pool.simulation, pool.draw(self._rng)))
            loss = self._loss(blocks, self._network(blocks), recipe.penalty_at(progress))
            self._optimiser.zero_grad()
            loss.backward()
            if torch.nn.utils.clip_grad_norm_(self._network.parameters(), 0.1).isfinite():
                self._optimiser.step()
                n_updates += 1
        if not n_updates:  # One bad gradient is passed over, but these weights give no other.
            raise FloatingPointError
        return n_batches * recipe.batch_size

    def _loss(self, blocks: Blocks, beams: Tensor, penalty: float) -> Tensor:
        rates = twin.rates(blocks.channels, beams)
        fraction = twin.gain_fractions(blocks.target, beams)
        reached = torch.cat([rates, fraction], dim=-1)
        needed = torch.cat([blocks.min_rates, blocks.min_fraction], dim=-1)
        objective = self._objective(blocks.weights, rates, fraction)
        if self._recipe.safe_step:  # The gain is met, and what that step costs shows in the rates.
            return -objective.mean()
        lack = torch.relu(needed * (1.0 + MARGIN) - reached) / needed.clamp(min=1e-3)
        return (penalty * lack.sum(-1) - objective).mean()


def _to_blocks(simulation: Simulation, copies: slice) -> Blocks:
    knowledge = simulation.knowledge
    rules = simulation.scenario.rules()._replace(min_rates=knowledge.min_rates[copies])
    scaled = scale_blocks(knowledge.links[copies], knowledge.min_fractions[copies], rules)
    blocks = as_tensors(scaled._replace(min_fractions=knowledge.min_fractions[copies]))
    return Blocks(*(each.to(torch.cfloat if each.is_complex() else torch.float) for each in blocks))


def _vary(blocks: Blocks) -> Blocks:
    """Give some samples other SNRs, thresholds and weights, so that the network reads them."""
    per_user, per_block = blocks.weights.shape, blocks.min_fraction.shape
    varied = torch.rand(per_block) < VARIED_SHARE

    def uniform(low: float, high: float, shape: torch.Size) -> Tensor:
        return varied * torch.empty(shape).uniform_(low, high)

    bits = uniform(*SNR_SHIFTS, per_block) + uniform(-1.5, 1.5, per_user)  # SNR, in 3 dB steps
    min_rates = (blocks.min_rates + bits + uniform(*RATE_SHIFTS, per_user)).clamp(min=0.3)
    min_fraction = (blocks.min_fraction + uniform(*GAIN_SHIFTS, per_block)).clamp(0.05, 0.97)
    return Blocks(
        blocks.channels * torch.exp2(bits / 2)[:, None],
        blocks.target,
        blocks.weights * torch.exp2(uniform(*WEIGHT_SHIFTS, per_user)),
        torch.where(varied & (blocks.min_rates > 0), min_rates, blocks.min_rates),
        torch.where(varied & (blocks.min_fraction > 0), min_fraction, blocks.min_fraction),
    )
