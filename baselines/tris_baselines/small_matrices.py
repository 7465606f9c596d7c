"""Small dense products as plain loops, which compile quickly and beat BLAS at these sizes."""

import numpy as np

from tris_gym.arrays import ComplexArray, inlined, kernel, power, reordered
from tris_gym.physics import inner_product


@kernel
def receive(amplitudes: ComplexArray, links: ComplexArray, beams: ComplexArray) -> None:
    """Write h^H W into `amplitudes` (links, beams), for each row h of `links` (links, units)."""
    for link in range(len(links)):
        for beam in range(beams.shape[1]):
            amplitudes[link, beam] = inner_product(links[link], beams[:, beam])


@kernel
def radiate(beams: ComplexArray, links: ComplexArray, amounts: ComplexArray) -> None:
    """Add h c to `beams` (units, beams), for each row h of `links` and row c of `amounts`."""
    for link in range(len(links)):
        for unit in range(len(beams)):
            entry = links[link, unit]
            for beam in range(beams.shape[1]):
                beams[unit, beam] += entry * amounts[link, beam]


@reordered
def overlap(first: ComplexArray, second: ComplexArray) -> float:
    """Return Re <first, second> of two matrices."""
    total = 0.0
    for row in range(first.shape[0]):
        for column in range(first.shape[1]):
            one, other = first[row, column], second[row, column]
            total += one.real * other.real + one.imag * other.imag
    return total


@inlined
def times(amplitude: complex, factor: float) -> complex:
    """Return the product without first making `factor` complex, which doubles the work."""
    return complex(amplitude.real * factor, amplitude.imag * factor)


@kernel
def rescale(matrix: ComplexArray, factor: float) -> None:
    """Multiply `matrix` by `factor` in place."""
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            matrix[row, column] = times(matrix[row, column], factor)


@inlined
def phase_of(amplitude: complex) -> complex:
    """Return amplitude / |amplitude|, or 1 for zero."""
    size = np.sqrt(power(amplitude))
    return times(amplitude, 1.0 / size) if size > 0.0 else 1.0 + 0j


@kernel
def invert(matrix: ComplexArray) -> None:
    """Invert a positive definite `matrix` in place; such a matrix needs no pivoting."""
    for pivot in range(len(matrix)):
        reciprocal = 1.0 / matrix[pivot, pivot].real
        matrix[pivot, pivot] = 1.0
        for column in range(len(matrix)):
            matrix[pivot, column] = times(matrix[pivot, column], reciprocal)
        for row in range(len(matrix)):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[pivot, column]
