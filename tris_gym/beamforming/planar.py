"""Complex vectors stored as (2, units), real parts and then imaginary, so that loops vectorise."""

import math

import numpy as np

from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import inlined
from tris_gym.utils.linalg import fill


def to_planar(rows: ComplexArray) -> FloatArray:
    """Return `rows` (..., units) as (..., 2, units)."""
    planar = np.empty((*rows.shape[:-1], 2, rows.shape[-1]))
    planar[..., 0, :], planar[..., 1, :] = rows.real, rows.imag
    return planar


def to_beamformers(beams: FloatArray, n_beams: int) -> ComplexArray:
    """Return `beams` (..., beams, 2, units) as (..., units, `n_beams`), padded with zero beams."""
    columns = np.zeros((*beams.shape[:-3], beams.shape[-1], n_beams), complex)
    columns.real[..., : beams.shape[-3]] = beams[..., 0, :].swapaxes(-1, -2)
    columns.imag[..., : beams.shape[-3]] = beams[..., 1, :].swapaxes(-1, -2)
    return columns


@inlined
def inner(left: FloatArray, right: FloatArray) -> complex:
    """Return left^H right."""
    real, imag = 0.0, 0.0
    for unit in range(left.shape[1]):
        real += left[0, unit] * right[0, unit] + left[1, unit] * right[1, unit]
        imag += left[0, unit] * right[1, unit] - left[1, unit] * right[0, unit]
    return complex(real, imag)


@inlined
def peak_power(link: FloatArray, is_total: bool) -> float:
    """Return (sum_n |h_n|)^2, the most that rows of norm 1 deliver, or N ||h||^2 if they share."""
    if is_total:
        return link.shape[1] * inner(link, link).real
    total = 0.0
    for unit in range(link.shape[1]):
        total += math.sqrt(link[0, unit] ** 2 + link[1, unit] ** 2)
    return total * total


@inlined
def assign(out: FloatArray, factor: complex, vector: FloatArray) -> None:
    """Write factor * vector."""
    for unit in range(out.shape[1]):
        a, b = vector[0, unit], vector[1, unit]
        out[0, unit] = factor.real * a - factor.imag * b
        out[1, unit] = factor.real * b + factor.imag * a


@inlined
def add(out: FloatArray, factor: complex, vector: FloatArray) -> None:
    """Add factor * vector."""
    for unit in range(out.shape[1]):
        a, b = vector[0, unit], vector[1, unit]
        out[0, unit] += factor.real * a - factor.imag * b
        out[1, unit] += factor.real * b + factor.imag * a


@inlined
def weigh(out: FloatArray, weights: FloatArray, vector: FloatArray) -> None:
    """Write diag(weights) vector, for real `weights` (units,)."""
    for unit in range(out.shape[1]):
        a, b = weights[unit] * vector[0, unit], weights[unit] * vector[1, unit]
        out[0, unit], out[1, unit] = a, b


@inlined
def add_products(out: FloatArray, left: FloatArray, right: FloatArray) -> None:
    """Add Re(conj(left) right), unit by unit, to `out` (units,)."""
    for unit in range(len(out)):
        out[unit] += left[0, unit] * right[0, unit] + left[1, unit] * right[1, unit]


@inlined
def clear(out: FloatArray) -> None:
    for unit in range(out.shape[1]):
        out[0, unit] = out[1, unit] = 0.0


@inlined
def row_powers(out: FloatArray, beams: FloatArray, n_beams: int, floor: float) -> None:
    """Write `floor` + sum_b |W_nb|^2 into `out` (units,), over the first `n_beams` of `beams`."""
    fill(out, floor)
    for beam in range(n_beams):
        add_products(out, beams[beam], beams[beam])


@inlined
def scale_rows(vector: FloatArray, weights: FloatArray) -> None:
    """Multiply `vector` by diag(weights) in place."""
    for part in range(2):
        for unit in range(len(weights)):
            vector[part, unit] *= weights[unit]


@inlined
def pool(per_unit: FloatArray, is_total: bool) -> None:
    """Under a total power limit, give each unit the mean, so the per-unit formulas still apply."""
    if is_total:
        total = 0.0
        for unit in range(len(per_unit)):
            total += per_unit[unit]
        fill(per_unit, total / len(per_unit))
