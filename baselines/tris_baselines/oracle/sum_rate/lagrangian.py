"""The augmented Lagrangian of the `sum_rate` problem over W = normalise_rows(basis C).

Where every unit's limit binds, a stationary W has this form with the links as the basis, so C is
small whatever the number of units. Each limit on a gain is +-log(gain / goal) >= 0. The links and
the beams are those of a `State` of the priced iteration.
"""

import math
from typing import NamedTuple

from tris_baselines._support.products import add_scaled
from tris_baselines.oracle.gain.linalg import dot
from tris_gym._support.arrays import ComplexArray, FloatArray, internal, power, times
from tris_gym.beamforming.planar import add, add_products, inner, weigh
from tris_gym.beamforming.state import State


class Work(NamedTuple):
    basis: FloatArray  # (size, 2, units), orthonormal
    beams: FloatArray  # (beams, 2, units). One past those that are sent takes up unused power.
    pulls: FloatArray  # likewise, the gradient in the beams
    per_unit: FloatArray  # (2, units): 1 over the row norms, and the pull along each row
    amplitudes: ComplexArray  # (beams that are sent,)
    multipliers: FloatArray  # (links,), of those with a limit
    slacks: FloatArray  # (links,), likewise
    noises: FloatArray  # (served users,)
    scale: float  # of the rates, so that the objective is of order 1


@internal
def lagrangian(
    gradient: FloatArray, point: FloatArray, state: State, work: Work, penalty: float
) -> float:
    """Return the value to be minimised at C, flattened to `point`, and write its gradient."""
    n_served, n_protected, n_targets = state.counts[0], state.counts[1], state.counts[2]
    amplitudes, loss = work.amplitudes, 0.0
    _expand(work, point)
    work.pulls[:] = 0.0
    for link in range(n_protected + n_targets):
        signal, others = 0.0, 1e-300
        for beam in range(len(amplitudes)):
            amplitudes[beam] = inner(state.links[link], work.beams[beam])
            if beam == link and link < n_served:
                signal = power(amplitudes[beam])
            else:
                others += power(amplitudes[beam])
        if link < n_served:
            weight = work.scale * state.goals[link]
            floor = others + work.noises[link]
            loss -= weight * math.log1p(signal / floor)
            own_slope = -weight / (signal + floor)
            slope = -own_slope * signal / floor
        else:
            sense = -1.0 if link < n_protected else 1.0
            work.slacks[link] = sense * math.log(others / state.goals[link])
            force = max(0.0, work.multipliers[link] - penalty * work.slacks[link])
            loss += (force**2 - work.multipliers[link] ** 2) / (2.0 * penalty)
            own_slope = slope = -force * sense / others
        for beam in range(len(amplitudes)):
            factor = times(amplitudes[beam], 2.0 * (own_slope if beam == link else slope))
            add(work.pulls[beam], factor, state.links[link])
    _pull_back(gradient, work)
    # W ignores the size of C. Left free, that size grows until the search stalls.
    excess = dot(point, point, len(point)) - 1.0
    add_scaled(gradient, 0.2 * excess, point)
    return loss + 0.05 * excess * excess


@internal
def _expand(work: Work, point: FloatArray) -> None:
    beams, scales = work.beams, work.per_unit[0]
    beams[:], scales[:] = 0.0, 1e-300
    for beam in range(len(beams)):
        for row in range(len(work.basis)):
            at = 2 * (beam * len(work.basis) + row)
            add(beams[beam], complex(point[at], point[at + 1]), work.basis[row])
        add_products(scales, beams[beam], beams[beam])
    for unit in range(len(scales)):
        scales[unit] = 1.0 / math.sqrt(scales[unit])
    for beam in range(len(beams)):
        weigh(beams[beam], scales, beams[beam])


@internal
def _pull_back(gradient: FloatArray, work: Work) -> None:
    """Turn the gradient in the beams into that in C. Normalising removes the pull along a row."""
    beams, pulls, scales, along = work.beams, work.pulls, work.per_unit[0], work.per_unit[1]
    along[:] = 0.0
    for beam in range(len(beams)):
        add_products(along, beams[beam], pulls[beam])
    for beam in range(len(beams)):
        for part in range(2):
            for unit in range(len(scales)):
                across = pulls[beam, part, unit] - along[unit] * beams[beam, part, unit]
                pulls[beam, part, unit] = across * scales[unit]
        for row in range(len(work.basis)):
            at, slope = 2 * (beam * len(work.basis) + row), inner(work.basis[row], pulls[beam])
            gradient[at], gradient[at + 1] = slope.real, slope.imag
