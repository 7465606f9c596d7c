"""The augmented Lagrangian of the `sum_rate` problem over W = normalise_rows(basis C).

Where every unit's limit binds, a stationary W has this form with the links as the basis, so C is
small whatever the number of units. Each limit on a gain is +-log(gain / goal) >= 0. The links and
the beams are those of a `State` of the priced iteration.
"""

import math
from typing import NamedTuple

from tris_gym.beamforming.planar import (
    add,
    add_products,
    clear,
    inner,
    pool,
    row_powers,
    scale_rows,
)
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import add_scaled, dot, fill, power, times

# Rows of `Lagrangian.per_link`. A user has a noise, and the other links a multiplier and a slack.
NOISE, MULTIPLIER, SLACK = range(3)


class Lagrangian(NamedTuple):
    links: FloatArray  # (links, 2, units)
    levels: FloatArray  # (links,), as in `State`
    basis: FloatArray  # (size, 2, units), orthonormal
    beams: FloatArray  # (beams, 2, units). One past those that are sent takes up unused power.
    slopes: FloatArray  # likewise, the gradient in the beams
    per_unit: FloatArray  # (2, units): 1 over the row norms, and the gradient along each row
    per_link: FloatArray  # (3, links)
    amplitudes: ComplexArray  # (beams that are sent,)
    n_served: int
    scale: float  # of the rates, so that the objective is of order 1
    is_total: bool


@kernel
def evaluate(gradient: FloatArray, point: FloatArray, terms: Lagrangian, penalty: float) -> float:
    """Return the loss at C, flattened to `point`, and write its gradient. With slacks s, it is

    -scale sum_k c_k ln(1 + SINR_k) + sum_i (max(0, m_i - penalty s_i)^2 - m_i^2) / (2 penalty).
    """
    amplitudes, per_link, loss = terms.amplitudes, terms.per_link, 0.0
    _expand(terms.beams, terms.per_unit[0], terms.basis, point, terms.is_total)
    for beam in range(len(terms.beams)):
        clear(terms.slopes[beam])
    for link in range(len(terms.links)):
        signal, others = 0.0, 1e-300
        for beam in range(len(amplitudes)):
            amplitudes[beam] = inner(terms.links[link], terms.beams[beam])
            if beam == link and link < terms.n_served:
                signal = power(amplitudes[beam])
            else:
                others += power(amplitudes[beam])
        if link < terms.n_served:
            weight, floor = terms.scale * terms.levels[link], others + per_link[NOISE, link]
            loss -= weight * math.log1p(signal / floor)
            own_slope = -weight / (signal + floor)
            slope = -own_slope * signal / floor
        else:
            sense, multiplier = 1.0 if link < len(amplitudes) else -1.0, per_link[MULTIPLIER, link]
            slack = per_link[SLACK, link] = sense * math.log(others / terms.levels[link])
            force = max(0.0, multiplier - penalty * slack)
            loss += (force * force - multiplier * multiplier) / (2.0 * penalty)
            own_slope = slope = -force * sense / others
        for beam in range(len(amplitudes)):
            factor = times(amplitudes[beam], 2.0 * (own_slope if beam == link else slope))
            add(terms.slopes[beam], factor, terms.links[link])
    _chain_rule(gradient, terms.slopes, terms.beams, terms.per_unit, terms.basis, terms.is_total)
    # W does not depend on the norm of C. Without this penalty, the norm grows until the search
    # stalls.
    excess = dot(point, point, len(point)) - 1.0
    add_scaled(gradient, 0.2 * excess, point)
    return loss + 0.05 * excess * excess


@kernel
def _expand(
    beams: FloatArray, scales: FloatArray, basis: FloatArray, point: FloatArray, is_total: bool
) -> None:
    """Write W = diag(scales) basis C, with `scales` such that every row has a norm of 1."""
    for beam in range(len(beams)):
        clear(beams[beam])
        for row in range(len(basis)):
            at = 2 * (beam * len(basis) + row)
            add(beams[beam], complex(point[at], point[at + 1]), basis[row])
    row_powers(scales, beams, len(beams), 1e-300)
    pool(scales, is_total)
    for unit in range(len(scales)):
        scales[unit] = 1.0 / math.sqrt(scales[unit])
    for beam in range(len(beams)):
        scale_rows(beams[beam], scales)


@kernel
def _chain_rule(
    gradient: FloatArray,
    slopes: FloatArray,
    beams: FloatArray,
    per_unit: FloatArray,
    basis: FloatArray,
    is_total: bool,
) -> None:
    """Write basis^H diag(scales) (G - diag(Re <W_n, G_n>) W), for the gradient G in the beams."""
    scales, along = per_unit[0], per_unit[1]
    fill(along, 0.0)
    for beam in range(len(beams)):
        add_products(along, beams[beam], slopes[beam])
    pool(along, is_total)
    for beam in range(len(beams)):
        for part in range(2):
            for unit in range(len(scales)):
                across = slopes[beam, part, unit] - along[unit] * beams[beam, part, unit]
                slopes[beam, part, unit] = across * scales[unit]
        for row in range(len(basis)):
            at, slope = 2 * (beam * len(basis) + row), inner(basis[row], slopes[beam])
            gradient[at], gradient[at + 1] = slope.real, slope.imag
