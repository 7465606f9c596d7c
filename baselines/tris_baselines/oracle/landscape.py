"""The augmented Lagrangian of the `sum_rate` problem over W = normalise_rows(basis C).

Where every unit's limit binds, a stationary W has this form with the links as the basis, so C is
small whatever the number of units. Each gain constraint is sense * log(fraction / limit) >= 0.

Complex matrices are *planar* here, (rows, 2, units), so that loops run on vector instructions.
"""

import math
from typing import NamedTuple

from tris_baselines.oracle.linalg import dot
from tris_baselines.small_matrices import add_scaled
from tris_gym.arrays import ComplexArray, FloatArray, power, reordered, times

MARGIN = 4e-7  # The search aims this far inside each limit, and ends within as much of its aim.


class Landscape(NamedTuple):
    links: FloatArray  # planar: users, then the constrained directions
    basis: FloatArray  # planar, orthonormal
    weights: FloatArray  # (users,), scaled so that the objective is of order 1
    limits: FloatArray  # (constraints,)
    senses: FloatArray  # (constraints,), +1 for a floor and -1 for a cap
    n_radiated: int  # Beams past this count are not sent. They take up a unit's unused power.
    first_penalty: float


class Work(NamedTuple):
    beams: FloatArray  # planar
    pulls: FloatArray  # planar, the gradient in the beams
    scales: FloatArray  # (2, units): 1 over the row norms, and the pull along each row
    amplitudes: ComplexArray  # (radiated,)
    noises: FloatArray  # (users,)
    multipliers: FloatArray  # (constraints,)
    slacks: FloatArray  # (constraints,)


def to_planar(rows: ComplexArray) -> FloatArray:
    return rows.view(float).reshape(*rows.shape, 2).swapaxes(-1, -2).copy()


@reordered
def project(left: FloatArray, row: int, right: FloatArray, other: int) -> complex:
    """Return left[row]^H right[other]."""
    real, imag = 0.0, 0.0
    for unit in range(left.shape[2]):
        a, b = left[row, 0, unit], left[row, 1, unit]
        real += a * right[other, 0, unit] + b * right[other, 1, unit]
        imag += a * right[other, 1, unit] - b * right[other, 0, unit]
    return complex(real, imag)


@reordered
def _add(out: FloatArray, row: int, factor: complex, source: FloatArray, other: int) -> None:
    for unit in range(out.shape[2]):
        a, b = source[other, 0, unit], source[other, 1, unit]
        out[row, 0, unit] += factor.real * a - factor.imag * b
        out[row, 1, unit] += factor.real * b + factor.imag * a


@reordered
def _row_products(out: FloatArray, left: FloatArray, right: FloatArray) -> None:
    """Write Re <left, right> over each unit's entries."""
    out[:] = 1e-300
    for beam in range(len(left)):
        for unit in range(len(out)):
            real = left[beam, 0, unit] * right[beam, 0, unit]
            out[unit] += real + left[beam, 1, unit] * right[beam, 1, unit]


@reordered
def _expand(beams: FloatArray, scales: FloatArray, point: FloatArray, basis: FloatArray) -> None:
    beams[:] = 0.0
    for beam in range(len(beams)):
        for row in range(len(basis)):
            at = 2 * (beam * len(basis) + row)
            _add(beams, beam, complex(point[at], point[at + 1]), basis, row)
    _row_products(scales, beams, beams)
    for unit in range(len(scales)):
        scales[unit] = 1.0 / math.sqrt(scales[unit])
    for beam in range(len(beams)):
        for part in range(2):
            for unit in range(len(scales)):
                beams[beam, part, unit] *= scales[unit]


@reordered
def _pull_back(gradient: FloatArray, basis: FloatArray, work: Work) -> None:
    """Turn the gradient in the beams into that in C. Normalising removes the pull along a row."""
    beams, pulls, scales, along = work.beams, work.pulls, work.scales[0], work.scales[1]
    _row_products(along, beams, pulls)
    for beam in range(len(beams)):
        for part in range(2):
            for unit in range(len(scales)):
                across = pulls[beam, part, unit] - along[unit] * beams[beam, part, unit]
                pulls[beam, part, unit] = across * scales[unit]
        for row in range(len(basis)):
            at, slope = 2 * (beam * len(basis) + row), project(basis, row, pulls, beam)
            gradient[at], gradient[at + 1] = slope.real, slope.imag


@reordered
def lagrangian(
    gradient: FloatArray, point: FloatArray, land: Landscape, work: Work, penalty: float
) -> float:
    """Return the value to be minimised at C, flattened to `point`, and write its gradient."""
    beams, pulls, amplitudes = work.beams, work.pulls, work.amplitudes
    _expand(beams, work.scales[0], point, land.basis)
    pulls[:] = 0.0
    loss, n_users = 0.0, len(land.weights)
    for link in range(len(land.links)):
        signal, others = 0.0, 1e-300
        for beam in range(land.n_radiated):
            amplitudes[beam] = project(land.links, link, beams, beam)
            if beam == link and link < n_users:
                signal = power(amplitudes[beam])
            else:
                others += power(amplitudes[beam])
        if link < n_users:
            floor = others + work.noises[link]
            loss -= land.weights[link] * math.log1p(signal / floor)
            own_slope = -land.weights[link] / (signal + floor)
            slope = -own_slope * signal / floor
        else:
            index = link - n_users
            work.slacks[index] = land.senses[index] * math.log(others / land.limits[index]) - MARGIN
            force = max(0.0, work.multipliers[index] - penalty * work.slacks[index])
            loss += (force**2 - work.multipliers[index] ** 2) / (2.0 * penalty)
            own_slope = slope = -force * land.senses[index] / others
        for beam in range(land.n_radiated):
            factor = times(amplitudes[beam], 2.0 * (own_slope if beam == link else slope))
            _add(pulls, beam, factor, land.links, link)
    _pull_back(gradient, land.basis, work)
    # W ignores the size of C. Left free, that size grows until the search stalls.
    excess = dot(point, point, len(point)) - 1.0
    add_scaled(gradient, 0.2 * excess, point)
    return loss + 0.05 * excess * excess
