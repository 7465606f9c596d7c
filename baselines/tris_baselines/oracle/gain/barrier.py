"""A barrier method for the `Dual`: minimise t costs . x - sum_k log det Z_k - sum log x.

Each Z_k is a diagonal plus a low rank. With D^-1/2 B = O R for orthonormal O, and V = D^-1/2 O,

    Z_k^-1 = D^-1 + V (M_k^-1 - I) V^H,    M_k = I + R diag(signs[k] y) R^H,

so only small matrices are inverted. This form stays accurate where a d vanishes or a y is huge.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tris_baselines.factorisations import (
    factor_real,
    invert_hermitian,
    orthonormalise,
    solve_factored,
)
from tris_baselines.oracle.gain.dual import Dual
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.linalg import add_scaled, dot, fill, inner_product, power, row_power

MAX_STEPS = 400
MAX_CENTRES = 40
GROWTH = 8.0  # of t from one centre to the next
CENTRED = 0.4  # Below a squared Newton decrement of 1, the Newton step yields a primal point.


class Factors(NamedTuple):
    """The parts of every Z_k^-1 at one point, as rows."""

    axes: ComplexArray  # (links, units), V^T
    coordinates: ComplexArray  # (links, links), R^T
    inverses: ComplexArray  # (blocks, links, links), M_k^-1


def make_factors(links: ComplexArray, signs: FloatArray) -> Factors:
    size = len(links)
    inverses = np.empty((len(signs), size, size), np.complex128)
    return Factors(np.empty_like(links), np.empty((size, size), np.complex128), inverses)


@compiled
def factorise(factors: Factors, links: ComplexArray, signs: FloatArray, x: FloatArray) -> None:
    _factorise(factors, links, signs, x)


@kernel
def _factorise(factors: Factors, links: ComplexArray, signs: FloatArray, x: FloatArray) -> float:
    """Fill `factors` at `x` and return the barrier there, or inf outside the feasible set."""
    axes, coordinates, inverses = factors
    n_links, n_units = links.shape
    barrier = 0.0
    for entry in range(len(x)):
        if not x[entry] > 0.0:
            return np.inf
        barrier -= math.log(x[entry]) * (1 + len(signs) if entry < n_units else 1)
    _scale_units(axes, links, x)
    orthonormalise(axes, coordinates)
    _scale_units(axes, axes, x)
    for block in range(len(signs)):
        for p in range(n_links):
            for r in range(p + 1):
                total = 1.0 + 0j if p == r else 0j
                for q in range(p, n_links):
                    price = signs[block, q] * x[n_units + q]
                    total += price * coordinates[q, p] * coordinates[q, r].conjugate()
                inverses[block, p, r] = total
        barrier -= invert_hermitian(inverses[block])
    return barrier


@kernel
def _scale_units(out: ComplexArray, rows: ComplexArray, x: FloatArray) -> None:
    for unit in range(rows.shape[1]):
        scale = 1.0 / math.sqrt(x[unit])
        for row in range(len(rows)):
            out[row, unit] = scale * rows[row, unit]


@kernel
def _differentiate(
    gradient: FloatArray,
    hessian: FloatArray,
    factors: Factors,
    signs: FloatArray,
    x: FloatArray,
    scratch: tuple[ComplexArray, ComplexArray, ComplexArray],
) -> None:
    """Write the barrier's gradient, and the lower triangle of its Hessian."""
    axes, _, inverses = factors
    mixed, row, solved = scratch
    for entry in range(len(x)):
        fill(hessian[entry], 0.0)
        gradient[entry], hessian[entry, entry] = -1.0 / x[entry], 1.0 / (x[entry] * x[entry])
    for block in range(len(signs)):
        _mix(mixed, axes, inverses[block])
        _add_unit_terms(gradient, hessian, row, axes, mixed, x)
        _add_link_terms(gradient, hessian, row, solved, factors, block, signs[block])


@kernel
def _mix(mixed: ComplexArray, axes: ComplexArray, inverse: ComplexArray) -> None:
    """Write the rows of (V (M^-1 - I))^T."""
    for r in range(len(axes)):
        fill(mixed[r], 0.0)
        for p in range(len(axes)):
            add_scaled(mixed[r], inverse[p, r] - (1.0 if p == r else 0.0), axes[p])


@kernel
def _add_unit_terms(
    gradient: FloatArray,
    hessian: FloatArray,
    row: ComplexArray,
    axes: ComplexArray,
    mixed: ComplexArray,
    x: FloatArray,
) -> None:
    """For Z^-1 = X: the gradient in d_n is -X_nn, and the Hessian in d_n, d_m is |X_nm|^2."""
    for unit in range(axes.shape[1]):
        part = row[: unit + 1]
        fill(part, 0.0)
        for r in range(len(axes)):
            add_scaled(part, mixed[r, unit].conjugate(), axes[r])
        part[unit] += 1.0 / x[unit]
        gradient[unit] -= part[unit].real
        for other in range(unit + 1):
            hessian[unit, other] += power(part[other])


@kernel
def _add_link_terms(
    gradient: FloatArray,
    hessian: FloatArray,
    response: ComplexArray,
    solved: ComplexArray,
    factors: Factors,
    block: int,
    signs: FloatArray,
) -> None:
    """The terms in y_q come from X b_q = V M^-1 R_q and from b_p^H X b_q = R_p^H M^-1 R_q."""
    axes, coordinates, inverses = factors
    n_links, n_units = axes.shape
    for q in range(n_links):
        fill(response, 0.0)
        for p in range(n_links):
            solved[p] = inner_product(inverses[block, :, p], coordinates[q])
            add_scaled(response, solved[p], axes[p])
        for unit in range(n_units):
            hessian[n_units + q, unit] += signs[q] * power(response[unit])
        for p in range(q + 1):
            overlap = inner_product(coordinates[p], solved)
            hessian[n_units + q, n_units + p] += signs[q] * signs[p] * power(overlap)
            if p == q:
                gradient[n_units + q] -= signs[q] * overlap.real


@kernel
def _tie_hessian(hessian: FloatArray, n_tied: int) -> None:
    """Make d[n_tied] stand for every d: add their rows and columns to its, and clear them."""
    for row in range(len(hessian)):
        total = 0.0
        for unit in range(min(row, n_tied)):
            total, hessian[row, unit] = total + hessian[row, unit], 0.0
        if row > n_tied:
            hessian[row, n_tied] += total
        elif row == n_tied:
            hessian[row, row] += 2.0 * total
        else:
            hessian[n_tied, n_tied] += 2.0 * total + hessian[row, row]
            hessian[row, row] = 1.0


@kernel
def _factor_reduced(hessian: FloatArray, n_summed: int, integers: NDArray[np.int32]) -> bool:
    """Factor the Hessian with the last y eliminated: it is 1 less the other summed y."""
    last = len(hessian) - 1
    first = last + 1 - n_summed
    for row in range(first, last):
        for column in range(row + 1):
            hessian[row, column] -= hessian[last, column]
            if column >= first:
                hessian[row, column] += hessian[last, last] - hessian[last, row]
    for row in range(last):
        hessian[row, row] *= 1.0 + 1e-14  # Where optima are not unique it is nearly singular.
    return factor_real(hessian, last, integers)


@kernel
def _descend(
    step: FloatArray, hessian: FloatArray, slope: FloatArray, n_summed: int, n_tied: int
) -> None:
    """Write the Newton step against `slope` that keeps the sum of the summed y."""
    last = len(step) - 1
    for entry in range(last):
        step[entry] = -slope[entry] + (slope[last] if entry > last - n_summed else 0.0)
    for unit in range(n_tied):
        step[n_tied], step[unit] = step[n_tied] + step[unit], 0.0
    solve_factored(hessian, step, last)
    for unit in range(n_tied):
        step[unit] = step[n_tied]
    step[last] = 0.0
    for entry in range(last + 1 - n_summed, last):
        step[last] -= step[entry]


@kernel
def _start(x: FloatArray, links: ComplexArray, n_summed: int) -> None:
    """Write a point whose d outweighs every negative term."""
    (n_links, n_units), typical = links.shape, 0.0
    for q in range(n_links - n_summed, n_links):
        x[n_units + q] = 1.0 / n_summed
        typical += row_power(links, q) / n_summed
    for q in range(n_links - n_summed):
        x[n_units + q] = 0.5 * typical / row_power(links, q)
    fill(x[:n_units], 2.5 * typical)


def follow_path(
    dual: Dual, gap: float, stop_below: float, stop_above: float
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, int]:
    """Follow the central path to a relative `gap`, or until rounding ends it.

    It stops early once the optimum is seen to lie below `stop_below` or above `stop_above`.
    Returns the last point; each centre's point, Newton step and t; and the number of steps.
    """
    links, size = dual.links, len(dual.costs)
    vectors, centres = np.empty((5, size)), np.empty((MAX_CENTRES, 2 * size + 1))
    scratch = np.empty_like(links), np.empty_like(links[0]), np.empty(len(links), complex)
    hessian, integers = np.empty((size, size)), np.empty(3, np.int32)
    room = vectors, centres, hessian, integers, make_factors(links, dual.signs), scratch
    n_centres, n_steps = _follow_path(*room, *dual[:5], gap, stop_below, stop_above)
    kept = centres[:n_centres]
    return vectors[0], kept[:, :size], kept[:, size:-1], kept[:, -1], n_steps


@compiled
def _follow_path(
    vectors: FloatArray,
    centres: FloatArray,
    hessian: FloatArray,
    integers: NDArray[np.int32],
    factors: Factors,
    scratch: tuple[ComplexArray, ComplexArray, ComplexArray],
    links: ComplexArray,
    signs: FloatArray,
    costs: FloatArray,
    n_summed: int,
    is_total: bool,
    gap: float,
    stop_below: float,
    stop_above: float,
) -> tuple[int, int]:
    x, slope, step, tangent, trial = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    _start(x, links, n_summed)
    size, n_tied = len(x), links.shape[1] - 1 if is_total else 0
    degree = size + len(signs) * links.shape[1]  # At a centre the duality gap is degree / t.
    t = degree / (x[0] * links.shape[1])
    barrier, n_centres, n_steps = _factorise(factors, links, signs, x), 0, 0
    while n_steps < MAX_STEPS and dot(costs, x, size) >= stop_below:
        n_steps += 1
        _differentiate(slope, hessian, factors, signs, x, scratch)
        if n_tied:
            _tie_hessian(hessian, n_tied)
        if not _factor_reduced(hessian, n_summed, integers):
            break
        add_scaled(slope, t, costs)
        _descend(step, hessian, slope, n_summed, n_tied)
        centred = -dot(slope, step, size) < CENTRED
        if centred:
            for entry in range(size):
                centres[n_centres, entry], centres[n_centres, size + entry] = x[entry], step[entry]
            centres[n_centres, 2 * size] = t
            n_centres += 1
            value = dot(costs, x, size)
            done = degree / t < gap * value or value - degree / t > stop_above
            if done or n_centres == MAX_CENTRES:
                break
            # Near its end the path is a straight line in 1 / t, so jump along it.
            _descend(tangent, hessian, costs, n_summed, n_tied)
            add_scaled(step, t * (1.0 - 1.0 / GROWTH), tangent)
            t *= GROWTH
        change = t * dot(costs, step, size)
        barrier = _search(x, trial, step, barrier, change, factors, links, signs)
        if barrier == np.inf:
            if not centred:
                break
            barrier = _factorise(factors, links, signs, x)  # The jump failed; Newton steps go on.
    return n_centres, n_steps


@kernel
def _search(
    x: FloatArray,
    trial: FloatArray,
    step: FloatArray,
    barrier: float,
    cost_change: float,
    factors: Factors,
    links: ComplexArray,
    signs: FloatArray,
) -> float:
    """Move `x` along `step` to a lower objective. Return the barrier there, or inf if stuck."""
    length = 1.0
    while length > 1e-9:
        for entry in range(len(x)):
            trial[entry] = x[entry] + length * step[entry]
        reached = _factorise(factors, links, signs, trial)
        if reached - barrier + length * cost_change < -0.02 * length:
            add_scaled(x, length, step)
            return reached
        length *= 0.6
    return np.inf
