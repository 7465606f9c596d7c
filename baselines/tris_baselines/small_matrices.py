"""Small dense products as plain loops, which compile quickly and beat BLAS at these sizes."""

import numpy as np

from tris_gym.arrays import ComplexArray, inlined, kernel, power, reordered, times


@kernel
def receive(amplitudes: ComplexArray, links: ComplexArray, beams: ComplexArray) -> None:
    """Write h^H W into `amplitudes` (links, beams), for each row h of `links` (links, units)."""
    for link in range(len(links)):
        amplitudes[link] = 0.0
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


@reordered
def overlap(first: ComplexArray, second: ComplexArray) -> float:
    """Return Re <first, second> of two matrices."""
    total = 0.0
    for row in range(first.shape[0]):
        for column in range(first.shape[1]):
            one, other = first[row, column], second[row, column]
            total += one.real * other.real + one.imag * other.imag
    return total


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
