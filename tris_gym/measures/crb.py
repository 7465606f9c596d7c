"""The Cramér-Rao bound (CRB) on each target's direction, from the echo at the same N units.

    S = sqrt(E) sum_t beta_t b_t h_t^H,    F_ij = (2 / noise) Re tr((dS/dx_i W)^H dS/dx_j W)

Here b_t = h_t / |h_t| and beta_t = 1. The unknowns x are Re beta, Im beta and the direction cosines
of every target. An axis of the array with only one unit measures no angle, and is left out.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tris_gym.measures import Array, Block, register_measure
from tris_gym.utils.errors import InputError

NEGLIGIBLE = 1e-20  # Information under this share of tr F is a rounding error.
LOADING, SINGULAR = 1e-14, 1e11  # on F with a unit diagonal: what is added, and a limit on F^-1
PLANE_WAVE_ERROR = 1e-3  # relative, between neighbouring units


class Derivatives(NamedTuple):
    """dS/dx_i = sqrt(E) sum_m sums[m, i] r_m a_m^H. The unknowns x are (kinds, targets)."""

    transmit: Array  # (batch, terms, units), the rows a_m^H
    gram: Array  # (batch, terms, terms), r_n^H r_m at [m, n]
    sums: Array  # (terms, unknowns)


_known: WeakKeyDictionary[Block, Derivatives] = WeakKeyDictionary()  # A solver reuses its block.


def crb_deg(block: Block, beams: Array) -> Array:
    """Return the root of the sum of (F^-1)_ii over a target's cosines, or infinity if singular."""
    xp, n_targets = block.xp, block.targets.shape[2]
    if block not in _known:
        _known[block] = derivatives(block)
    transmit, gram, sums = _known[block]
    sent = transmit @ beams
    fisher = sums.mT @ xp.real(gram * (sent @ xp.conj(sent).mT)) @ sums

    diagonal = xp.linalg.diagonal(fisher)
    scales = (diagonal + NEGLIGIBLE * xp.sum(diagonal, axis=1, keepdims=True) + 1e-150) ** -0.5
    loading = LOADING * xp.eye(fisher.shape[1], dtype=fisher.dtype)
    inverse = xp.linalg.inv(fisher * (scales[:, :, None] * scales[:, None, :]) + loading)
    shape = (len(beams), -1, n_targets)
    inflation = xp.reshape(xp.abs(xp.linalg.diagonal(inverse)), shape)
    variances = xp.sum((inflation * xp.reshape(scales, shape) ** 2)[:, 2:], axis=1)
    bounds = xp.sqrt(variances / information_scale(block)) * (180.0 / math.pi)
    return xp.where(xp.any(inflation > SINGULAR, axis=1), math.inf, bounds)


def information_scale(block: Block) -> Array:
    """Return 2 E / noise (batch, 1)."""
    return 2.0 * 10.0 ** (block.settings["echo_gain_db"] / 10.0) / block.radar_noise


def derivatives(block: Block) -> Derivatives:
    """Return the terms of dS/dx. A cosine u moves both b and h, by dh_n/du = -j 2 pi d i_n h_n."""
    xp, targets, array = block.xp, block.targets, block.settings["array"]
    if not targets.shape[2] or max(array) == 1:
        raise InputError(
            "crb_deg needs a target, and an array of two units or more. Add a target, or use a "
            "larger array."
        )
    _check_plane_waves(block, array)
    responses = targets / xp.abs(targets)
    terms = [(responses, targets, 0), (1j * responses, targets, 1)]  # r, a, and the kind of x
    for kind, places in enumerate((each for each in np.indices(array) if each.any()), 2):
        centred = (places - places.mean()).reshape(-1, 1)
        slopes = xp.asarray(-2j * math.pi * block.settings["spacing"] * centred)
        terms += [(slopes * responses, targets, kind), (responses, slopes * targets, kind)]
    receive, transmit, kinds = zip(*terms, strict=True)
    stacked = xp.concat(receive, axis=2)
    sums = np.kron(np.eye(kinds[-1] + 1)[list(kinds)], np.eye(targets.shape[2]))
    rows = xp.concat([xp.conj(each).mT for each in transmit], axis=1)
    return Derivatives(rows, stacked.mT @ xp.conj(stacked), xp.asarray(sums))


def _check_plane_waves(block: Block, array: tuple[int, int]) -> None:
    """Refuse a target whose phase does not step evenly along each axis, at a constant magnitude."""
    xp = block.xp
    grid = xp.reshape(block.targets, (len(block.targets), *array, -1))
    for lines in (grid, xp.permute_dims(grid, (0, 2, 1, 3))):
        steps = lines[:, 1:] / (lines[:, :-1] + 1e-300)
        errors = xp.abs(steps - steps[:, :1, :1]) + xp.abs(xp.abs(steps) - 1.0)
        if xp.any(errors > PLANE_WAVE_ERROR):
            raise InputError(
                "crb_deg needs the direction of each target, but a target's channel is not a plane "
                f"wave on the {array[0]}x{array[1]} array. Check array, or give the targets as "
                "angles: --target-angles, Recording(target_angles_deg=...) or steering_vector."
            )


register_measure("crb_deg", crb_deg, unit="deg", better="lower", convex=True)
