"""Small dense products as plain loops, which compile quickly and beat BLAS at these sizes."""

import numba
import numpy as np

from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import inlined, kernel


@numba.njit(inline="always")  # A `kernel` may hold a view, but cannot return one.
def reals(matrix: ComplexArray) -> FloatArray:
    """Return a contiguous matrix as a flat view of reals, on which loops vectorise."""
    return matrix.reshape(-1).view(np.float64)


@kernel
def receive(amplitudes: ComplexArray, links: ComplexArray, beams: ComplexArray) -> None:
    """Write h^H W into `amplitudes` (links, beams), for each row h of `links` (links, units)."""
    for link in range(len(links)):
        for beam in range(beams.shape[1]):
            amplitudes[link, beam] = 0.0
        for unit in range(len(beams)):
            entry = links[link, unit].conjugate()
            for beam in range(beams.shape[1]):
                amplitudes[link, beam] += entry * beams[unit, beam]


@kernel
def radiate(beams: ComplexArray, links: ComplexArray, amounts: ComplexArray) -> None:
    """Add h c to `beams` (units, beams), for each row h of `links` and row c of `amounts`."""
    for link in range(len(links)):
        for unit in range(len(beams)):
            entry = links[link, unit]
            for beam in range(beams.shape[1]):
                beams[unit, beam] += entry * amounts[link, beam]


@inlined
def overlap(first: ComplexArray, second: ComplexArray) -> float:
    """Return Re <first, second> of two matrices."""
    total, one, other = 0.0, reals(first), reals(second)
    for entry in range(len(one)):
        total += one[entry] * other[entry]
    return total


@kernel
def rescale(matrix: ComplexArray, factor: float) -> None:
    """Multiply `matrix` by `factor` in place."""
    parts = reals(matrix)
    for entry in range(len(parts)):
        parts[entry] *= factor
