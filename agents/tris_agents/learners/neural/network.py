"""The `neural` beamformer: a network of fixed depth whose weights fit any K and N.

Each layer forms beams diag(d) [U a] C from four numbers per user (its own part, its part toward
the target, its protection from the other beams, and its vote on the radar beam), looks at what they
deliver, and lets a small net, shared by the users, correct those numbers. Units meet only in sums
and users only in means, so the order of neither matters.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tris_agents import twin
from tris_agents.learners.neural.compiled import N_FEATURES, N_SETTINGS
from tris_agents.twin import power
from tris_gym.model.scaled import ScaledProblem


class Blocks(NamedTuple):
    """The twin of a batched `ScaledProblem` with one target."""

    channels: Tensor  # (batch, units, users)
    target: Tensor  # (batch, units, 1)
    weights: Tensor  # (batch, users)
    min_rates: Tensor  # (batch, users)
    min_fraction: Tensor  # (batch, 1)


def as_tensors(blocks: ScaledProblem) -> Blocks:
    arrays = blocks.channels, blocks.targets, blocks.weights, blocks.min_rates, blocks.min_fractions
    return Blocks(*map(torch.tensor, arrays))


class BeamNetwork(nn.Module):
    """With `safe_step`, a closed-form last step takes the beams to the gain threshold."""

    safe_step = False

    def __init__(self, depth: int, width: int, safe_step: bool = False) -> None:
        super().__init__()
        self.width, self.safe_step = width, safe_step
        self.layers = nn.ModuleList(
            nn.Sequential(
                nn.Linear(2 * (width + N_FEATURES), 2 * width),
                nn.SiLU(),
                nn.Linear(2 * width, width + N_SETTINGS),
            )
            for _ in range(depth)
        )
        for name, weights in self.named_parameters():  # Start as the uncorrected beams.
            if ".2." in name:
                weights.data *= 0.05

    def forward(self, blocks: Blocks) -> Tensor:
        """Return the beams (batch, units, users + 1), with every row of norm at most 1."""
        links = torch.cat([blocks.channels, blocks.target], dim=-1)
        strengths = power(links).sum(-2) + 1e-20
        basis, snrs = links * strengths.rsqrt()[:, None], strengths[:, :-1]
        peak_rates = torch.log2(1.0 + blocks.channels.abs().sum(-2).square())
        alignments = (basis[..., -1:].mH @ basis[..., :-1])[:, 0].abs()

        memory = snrs.new_zeros(*snrs.shape, self.width)
        settings = snrs.new_zeros(*snrs.shape, N_SETTINGS)
        former = _BeamFormer(basis, snrs)
        beams = former.form(settings)
        for layer in self.layers:
            seen = _look(blocks, beams, peak_rates, alignments)
            own = torch.cat([memory, seen], dim=-1)
            change = layer(torch.cat([own, own.mean(1, keepdim=True).expand_as(own)], dim=-1))
            memory = memory + change[..., N_SETTINGS:]
            settings = settings + 0.3 * change[..., :N_SETTINGS]
            beams = former.form(settings)
        if self.safe_step:
            return twin.reach_gain(beams, blocks.target, blocks.min_fraction.clamp(max=1.0))
        return beams


class _BeamFormer:
    """Forms each layer's beams. The unit weights d even out the rows of the layer before."""

    def __init__(self, basis: Tensor, snrs: Tensor) -> None:
        self._basis, self._snrs = basis, snrs
        self._unit_weights = snrs.new_ones(*basis.shape[:2], 1)
        # In these phases a lean adds to its user's own part. Were they to follow d, a user at
        # right angles to the target would flip from layer to layer.
        filters = twin.filter_coefficients(basis.mH @ basis, 1e-5 + 1.0 / (1e-3 + snrs))
        self._phases = torch.sgn(1e-12 - filters[:, :-1, -1].conj())

    def form(self, settings: Tensor) -> Tensor:
        basis, snrs, unit_weights = self._basis, self._snrs, self._unit_weights
        own, lean, protection, radar = (6.0 * torch.tanh(settings / 6.0)).exp().unbind(-1)
        gram = basis.mH @ (unit_weights * basis)
        diagonal = gram.diagonal(dim1=1, dim2=2).real[:, :-1]
        loading = (diagonal + 1e-3) * (1e-5 + 1.0 / (1e-3 + snrs * protection**3))
        filters = twin.filter_coefficients(gram, loading)
        leans = torch.cat([2.0 * lean * self._phases, radar.mean(1, keepdim=True)], dim=1)
        own = pad(own - leans[:, :-1] * filters[:, :-1, -1], (0, 1))
        shaped = basis @ (filters * own[:, None] + filters[..., -1:] * leans[:, None])

        row_powers = power(shaped).sum(-1, keepdim=True) + 1e-12
        hottest = (row_powers * unit_weights.square()).amax(1, keepdim=True)
        evening = row_powers.rsqrt()
        self._unit_weights = evening / evening.mean(1, keepdim=True)
        return shaped * (unit_weights * hottest.rsqrt())


def _look(blocks: Blocks, beams: Tensor, peak_rates: Tensor, alignments: Tensor) -> Tensor:
    """Return what each user's beam delivers, as features (batch, users, N_FEATURES)."""
    rates = twin.rates(blocks.channels, beams)
    clean_rates = torch.log2(1.0 + power((blocks.channels.conj() * beams[..., :-1]).sum(1)))
    shares = power(blocks.target.mH @ beams)[:, 0]
    fraction, radar_share, shares = shares.sum(-1, keepdim=True), shares[:, -1:], shares[:, :-1]
    use = power(beams).sum((1, 2))[:, None] / beams.shape[1]
    needs_rate, needs_gain = blocks.min_rates > 0, blocks.min_fraction > 0
    features = [
        (peak_rates - 13.0) / 4.0,
        4.0 * alignments - 1.0,
        torch.log(blocks.weights / blocks.weights.mean(-1, keepdim=True) + 0.05),
        (peak_rates - rates - 3.0) / 2.0,
        2.0 * (clean_rates - rates),
        torch.asinh(8.0 * (rates - blocks.min_rates)) * needs_rate,
        (rates - blocks.min_rates).clamp(-4.0, 4.0) * needs_rate,
        torch.asinh(60.0 * (fraction - blocks.min_fraction)) * needs_gain,
        5.0 * (fraction - 0.8),
        shares * shares.shape[1] / (fraction + 1e-6) - 1.0,
        3.0 * radar_share,
        torch.asinh(30.0 * (1.0 - use)),
        torch.full_like(use, 4.0 / shares.shape[1] - 2.0),
    ]
    return torch.stack(torch.broadcast_tensors(*features), dim=-1)
