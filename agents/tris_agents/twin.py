"""The physics on torch tensors, for training through it. The formulas are the measures' own.

Shapes are as in `tris_gym.Problem`, with any leading batch axes. Any consistent units do, and
gradients are best scaled on `Problem.scaled()`, where unit power and noise are 1.
"""

import torch
from torch import Tensor

from tris_gym.beamforming.state import MARGIN
from tris_gym.measures import Block
from tris_gym.measures.rate import relative_rates
from tris_gym.utils.errors import InputError


def power(amplitudes: Tensor) -> Tensor:
    """Return the squared magnitudes, with a gradient that is defined at zero."""
    return amplitudes.real.square() + amplitudes.imag.square()


def project_unit_power(beamformers: Tensor, unit_power: float = 1.0) -> Tensor:
    """Shrink each row of `beamformers` (..., units, beams) that is over `unit_power`."""
    load = power(beamformers).sum(-1, keepdim=True) / unit_power
    return beamformers * load.clamp(min=1.0).rsqrt()


def project_total_power(beamformers: Tensor, total_power: float) -> Tensor:
    """Scale `beamformers` (..., units, beams) down where ||W||_F^2 is over `total_power`."""
    load = power(beamformers).sum((-2, -1), keepdim=True) / total_power
    return beamformers * load.clamp(min=1.0).rsqrt()


def rates(channels: Tensor, beamformers: Tensor, noise_power: Tensor | float = 1.0) -> Tensor:
    """Return the rates (..., users) [bit/s/Hz] over `channels` (..., units, users)."""
    return _measure("rate", channels, beamformers, noise_power)


def lowest_rate(rates: Tensor, weights: Tensor | float = 1.0) -> Tensor:
    """Return the least of `rates` (..., users) over their `weights`, where those are not 0."""
    weights = torch.as_tensor(weights, dtype=rates.dtype, device=rates.device)
    return relative_rates(*torch.broadcast_tensors(rates, weights)).amin(-1)


def gains(targets: Tensor, beamformers: Tensor) -> Tensor:
    """Return the beampattern gains (..., targets) toward `targets` (..., units, targets)."""
    return _measure("gain_fraction", targets, beamformers, 1.0)


def gain_fractions(
    targets: Tensor,
    beamformers: Tensor,
    unit_power: float | None = None,
    *,
    total_power: float | None = None,
) -> Tensor:
    """Return `gains` over the most that each target could receive. `unit_power` defaults to 1."""
    if total_power is None:
        peaks = (1.0 if unit_power is None else unit_power) * targets.abs().sum(-2).square()
    elif unit_power is None:
        peaks = total_power * power(targets).sum(-2)
    else:
        raise InputError("Both unit_power and total_power were given. Give only one.")
    return _measure("gain_fraction", targets, beamformers, peaks)


def _measure(name: str, links: Tensor, beams: Tensor, levels: Tensor | float) -> Tensor:
    """Return a measure (..., links) of `links`, whose noise powers or peak gains are `levels`."""
    levels = torch.as_tensor(levels, dtype=beams.real.dtype, device=beams.device)
    leading = torch.broadcast_shapes(links.shape[:-2], beams.shape[:-2], levels.shape[:-1])
    links, beams = (
        each.expand(*leading, -1, -1).reshape(leading.numel(), *each.shape[-2:])
        for each in (links, beams)
    )
    levels = levels.expand(*leading, links.shape[2]).reshape(len(links), links.shape[2])
    block = Block(links, links, links[..., :0], levels, levels, levels, levels[:, :1])
    with torch.device(beams.device):  # for the constants that the measure makes
        return block.measure(name, beams).reshape(*leading, links.shape[2])


def filter_coefficients(gram: Tensor, loadings: Tensor) -> Tensor:
    """Return C (..., links, links), whose columns give the filters of users and then of targets.

    It is the twin of `tris_gym.beamforming.protection.protect`, without clutter. `gram` is B^H D B,
    and `loadings` (..., users) are added to its diagonal.
    """
    n_users, n_links = loadings.shape[-1], gram.shape[-1]
    inverse = torch.linalg.inv(gram[..., :n_users, :n_users] + torch.diag_embed(loadings))
    own = inverse / inverse.diagonal(dim1=-2, dim2=-1).real[..., None, :]
    on_users = torch.cat([own, -inverse @ gram[..., :n_users, n_users:]], dim=-1)
    on_targets = torch.eye(n_links, dtype=gram.dtype, device=gram.device)[n_users:]
    return torch.cat([on_users, on_targets.expand(*gram.shape[:-2], -1, -1)], dim=-2)


def reach_gain(beamformers: Tensor, target: Tensor, wanted: Tensor) -> Tensor:
    """Move `beamformers` toward the scaled `target` (..., units, 1) until it has `wanted` (..., 1).

    It is the twin of `tris_gym.beamforming.serving.reach_gain`, under the limit per unit.
    """
    received = target.mH @ beamformers
    reached = (power(received).sum(-1, keepdim=True) + 1e-30).sqrt()
    lack = (wanted[..., None] * (1.0 + MARGIN)).sqrt() - reached
    share = (lack / (1.0 - reached).clamp(min=1e-12)).clamp(0.0, 1.0)
    return (1.0 - share) * beamformers + torch.sgn(target) * (share / reached * received)
