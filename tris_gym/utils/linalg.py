"""Small sums and products for compiled code. At these sizes a call to BLAS is mostly overhead."""

import math

import numpy as np

from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import inlined, kernel


@kernel
def power(amplitude: complex) -> float:
    """Return |amplitude|^2, without the square root that `abs` takes."""
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag


@kernel
def times(amplitude: complex, factor: float) -> complex:
    """Return the product without first making `factor` complex, which doubles the work."""
    return complex(amplitude.real * factor, amplitude.imag * factor)


@kernel
def phase_of(amplitude: complex) -> complex:
    """Return amplitude / |amplitude|, or 1 for zero."""
    size = math.sqrt(power(amplitude))
    return times(amplitude, 1.0 / size) if size > 0.0 else 1.0 + 0j


@inlined
def row_power(matrix: ComplexArray, row: int) -> float:
    """Return the squared norm of one row: a unit's power in beamformers, a link's strength."""
    total = 0.0
    for column in range(matrix.shape[1]):
        total += power(matrix[row, column])
    return total


@kernel
def inner_product(left: ComplexArray, right: ComplexArray) -> complex:
    """Return left^H right, over the length of the vector `left`."""
    a, b, c, d = 0.0, 0.0, 0.0, 0.0  # Four sums that do not wait for each other.
    for entry in range(len(left)):
        one, other = left[entry], right[entry]
        a, b = a + one.real * other.real, b + one.imag * other.imag
        c, d = c + one.real * other.imag, d + one.imag * other.real
    return complex(a + b, c - d)


@inlined
def dot(left: FloatArray, right: FloatArray, count: int) -> float:
    """Return the inner product of the first `count` entries of two real vectors."""
    total = 0.0
    for entry in range(count):
        total += left[entry] * right[entry]
    return total


@inlined
def add_scaled(vector: np.ndarray, factor: complex, other: np.ndarray) -> None:
    """Add `factor` * `other` to `vector`."""
    for entry in range(len(vector)):
        vector[entry] += factor * other[entry]


@inlined
def fill(vector: np.ndarray, value: complex) -> None:
    """Do `vector[:] = value`, which takes numba many times longer to compile."""
    for entry in range(len(vector)):
        vector[entry] = value


@kernel
def argmax(values: FloatArray, count: int, sign: float) -> int:
    """Return the first place, among the first `count`, of the largest `sign` * value."""
    best = 0
    for place in range(count):
        if sign * values[place] > sign * values[best]:
            best = place
    return best


@kernel
def largest(values: FloatArray) -> float:
    return values[argmax(values, len(values), 1.0)]
