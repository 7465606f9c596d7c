"""Training the unfolded network by gradient descent through the measures.

    loss = -objective(W) + sum_i p_i (max(0, -s_i(W)) + EARLIER_SHARE max(0, MARGIN - s_i(W')))

s_i is the relative slack of limit i on the true block, and W' are the beams of the last layer but
one, toward which the network steps back. The penalty p_i rises while too many blocks violate
limit i, and falls otherwise. No solver provides labels.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tris_agents.learners.base import Optimum, geometric
from tris_agents.learners.muon import Muon
from tris_agents.learners.pools import Pool, Pools
from tris_agents.learners.torch_training import TorchTrainer
from tris_agents.learners.unfolded import UnfoldedRecipe
from tris_agents.learners.unfolded.blocks import LINK_LIMITS, Blocks, Reader, other_measures
from tris_agents.learners.unfolded.layout import make_layout, weight_shapes
from tris_agents.learners.unfolded.network import Network
from tris_agents.storage.card import AgentCard
from tris_baselines.general.gradients import torch_settings
from tris_gym import InputError, Recording, Scenario
from tris_gym.measures import find_measure
from tris_gym.model.metrics import TOLERANCE
from tris_gym.utils.seeds import training_seeds

MARGIN, EARLIER_SHARE = 0.01, 0.3
FIRST_PENALTY, LEAST_PENALTY, MOST_PENALTY = 2.0, 0.1, 30.0
PENALTY_RATE = 0.02  # ln p falls by this much in a batch that violates nothing.
FIRST_VIOLATIONS = 0.05  # the share of the blocks that may violate a limit at the start
SOFTNESS = 0.03  # of the minimum over the objective's entries, at the start
WARM_UP = 20  # batches over which the learning rate rises


class Sampler:
    """Batches from one pool, as the transmitter believes them to be and as they are."""

    def __init__(self, pool: Pool, n_directions: int) -> None:
        self.pool, self.scenario = pool, pool.simulation.scenario
        self.layout = make_layout(self.scenario, n_directions).apply(torch.from_numpy)
        self._reader, self._observations = Reader(self.scenario), np.empty(0, np.float32)

    def draw(self, rng: np.random.Generator) -> tuple[Blocks, ...]:
        copies, simulation = self.pool.draw(rng), self.pool.simulation
        if (observations := self.pool.observe()) is not self._observations:
            true = simulation.world.links, 0.0 * simulation.knowledge.errors
            truth = self._reader.blocks(
                observations, *true, simulation.knowledge.true_min_fractions
            )
            self._observations, self._both = observations, (self._reader.read(observations), truth)
        return tuple(b.apply(lambda each: torch.tensor(each[copies])) for b in self._both)


class UnfoldedTrainer(TorchTrainer):
    def __init__(
        self, card: AgentCard, recipe: UnfoldedRecipe, channels: Recording | None, optimum: Optimum
    ) -> None:
        if channels and recipe.other_sizes:
            raise InputError("A channel file has only one size. Leave out other_sizes.")
        scenario = Scenario(**card.scenario)
        self._recipe, self._optimum, self._pools = recipe, optimum, Pools(card, channels)
        self._rng = np.random.default_rng(training_seeds(1, 1, card.seed, card.steps_done))
        self._samplers = {pool: Sampler(pool, recipe.directions) for pool in self._pools.pools}
        self._main = self._samplers[self._pools.pools[0]]
        self._network: nn.ParameterDict = _first_weights(self._main, recipe, self._rng)
        self._optimiser = Muon(self._network.parameters(), betas=(0.9, 0.99), fused=True)
        n_limits = len(LINK_LIMITS) + len(other_measures(scenario))
        self._log_penalties = torch.full((n_limits,), math.log(FIRST_PENALTY))

    def learn(self, steps: int, progress: float) -> int:
        recipe, n_updates = self._recipe, 0
        n_batches = -(-steps // recipe.batch_size)
        with torch_settings():
            for done, pool in enumerate(self._pools.choose(n_batches, self._rng)):
                now = progress + done * recipe.batch_size / recipe.steps
                warmth = min((now * recipe.steps / recipe.batch_size + 1) / WARM_UP, 1.0)
                for group in self._optimiser.param_groups:
                    group["lr"] = warmth * recipe.learning_rate_at(now)
                self._optimiser.zero_grad()
                self._loss(self._samplers[pool], now).backward()
                if nn.utils.clip_grad_norm_(self._network.parameters(), 0.3).isfinite():
                    self._optimiser.step()
                    n_updates += 1
        if not n_updates:  # One bad gradient is skipped, but these weights give no other.
            raise FloatingPointError
        return n_batches * recipe.batch_size

    def state(self) -> dict[str, Any]:
        return super().state() | {"log_penalties": self._log_penalties}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._log_penalties = state["log_penalties"]

    def _loss(self, sampler: Sampler, progress: float) -> Tensor:
        weights, (believed, true) = dict(self._network), sampler.draw(self._rng)
        found = Network(weights, sampler.layout, believed, torch).run(self._recipe.depth)
        earlier, final = (_radiated(sampler.scenario, true, each) for each in found)
        judge = Network(weights, sampler.layout, true, torch)
        slacks, lacks = list(_by_limit(judge, final)), []
        signs = [sign for _, sign in LINK_LIMITS] + [each.sign for each in true.limits]
        for own, before, sign in zip(slacks, _by_limit(judge, earlier), signs, strict=True):
            lack = _shortfall(own, 0.0, sign) + EARLIER_SHARE * _shortfall(before, MARGIN, sign)
            lacks.append(lack.sum(1).mean())
        loss = self._log_penalties.exp().float() @ torch.stack(lacks)
        if sampler is self._main:
            self._adapt_penalties(slacks, progress)
        return loss - self._objective(sampler.scenario, true, final, progress).mean()

    def _objective(
        self, scenario: Scenario, true: Blocks, beams: Tensor, progress: float
    ) -> Tensor:
        """Return a soft minimum of the objective's entries, on the scale that the score gives them.

        The score sums the three compiled objectives. It counts any other relative to the block's
        optimum, which a logarithm does too.
        """
        criterion, typical = scenario.criterion, self._optimum.typical
        measure = find_measure(criterion.measure)
        entries = true.measure(measure.worst_of or criterion.measure, beams)
        if criterion.code is None:
            relative = (entries / typical**criterion.sign).clamp(0.0, 1e6)
            entries = criterion.sign * torch.log(relative + 1e-3)
        else:
            entries = entries / typical
        softness = SOFTNESS * max(1.0 - progress, 0.01)
        return -softness * torch.logsumexp(-entries / softness, 1)

    def _adapt_penalties(self, slacks: list[Tensor], progress: float) -> None:
        """Steer each limit's share of violations toward a goal that falls during the run.

        The goal includes the blocks that the reference cannot solve, or the penalty would grow
        without end. Their share is a lower bound, because too high a goal gives up hard blocks.
        """
        goal = geometric(FIRST_VIOLATIONS, self._recipe.violations, progress)
        goal += self._optimum.unsolved
        shares = torch.stack([(each < -TOLERANCE).any(1).float().mean() for each in slacks])
        excess = (shares - goal) / min(goal, FIRST_VIOLATIONS)
        moved = self._log_penalties + PENALTY_RATE * excess.clamp(max=20.0)
        self._log_penalties = moved.clamp(math.log(LEAST_PENALTY), math.log(MOST_PENALTY))


def _first_weights(
    sampler: Sampler, recipe: UnfoldedRecipe, rng: np.random.Generator
) -> nn.ParameterDict:
    """Return random weights whose outputs are small, so that the first prices stay in force."""
    weights = nn.ParameterDict()
    for name, shape in weight_shapes(sampler.scenario, recipe.depth, recipe.width).items():
        size = 0.05 if name.startswith("output") else 1.0
        weights[name] = (
            torch.empty(shape).uniform_(-size, size) * (len(shape) - 1) / shape[0] ** 0.5
        )
    if recipe.ordered:
        n_links, n_beams = sampler.layout.own.shape
        weights["link_states"] = 0.3 * torch.randn(n_links, 1, 1, recipe.width)
        weights["beam_states"] = 0.3 * torch.randn(n_beams, 1, recipe.width)
    if recipe.directions:
        with torch_settings():
            weights["directions"] = _principal_directions(sampler, recipe.directions, rng).float()
    return weights


def _shortfall(slacks: Tensor, margin: float, sign: int) -> Tensor:
    """Return max(0, asinh(margin - slack)), plus max(0, ln(bound / 2 value)) for a lower limit.

    Without that logarithm, a value near zero would have no gradient, and an objective such as the
    power could gain more from zero beams than the penalty takes.
    """
    linear = torch.asinh(margin - slacks).relu()
    return linear if sign < 0 else linear + (-torch.log(2.0 * (1.0 + slacks).clamp(1e-6))).relu()


def _by_limit(judge: Network, beams: Tensor) -> Iterator[Tensor]:
    """Yield the slacks (batch, entries) of each of `LINK_LIMITS`, and then of each other limit."""
    by_link, *others = judge.slacks(beams)
    yield from (by_link[:, kind > 0] for kind in judge.layout.kinds[: len(LINK_LIMITS)])
    yield from others


def _radiated(scenario: Scenario, true: Blocks, beams: Tensor) -> Tensor:
    """Apply any hardware. It has no gradient, so the backward pass treats it as the identity."""
    if not (hardware := scenario.impairments):
        return beams
    radiated = hardware.radiate((beams.detach().mT * true.amplitudes).numpy())
    return beams + ((torch.tensor(radiated) / true.amplitudes).mT.to(beams.dtype) - beams).detach()


def _principal_directions(sampler: Sampler, count: int, rng: np.random.Generator) -> Tensor:
    """Return the directions (count, units, 2) in which the measures' gradients are largest.

    The links differ from block to block, so the directions that a measure fixes stand out.
    """
    scenario, gradients = sampler.scenario, []
    for _ in range(8):
        true = sampler.draw(rng)[1]
        shape = len(true.links), scenario.n_beams, scenario.n_units
        beams = (torch.randn(shape, dtype=torch.cdouble) / shape[1] ** 0.5).requires_grad_()
        for name in (scenario.criterion.measure, *other_measures(scenario)):
            (own,) = torch.autograd.grad(true.measure(name, beams).sum(), beams)
            gradients.append(nn.functional.normalize(own.nan_to_num().flatten(0, 1), dim=1))
    rows = torch.linalg.svd(torch.cat(gradients), full_matrices=False).Vh[:count]
    return torch.view_as_real(rows.resolve_conj() * scenario.n_units**0.5).contiguous()
