"""Complex normal draws, the largest cost of a step, at a quarter of `standard_normal`'s time."""

import math

import numpy as np
from numpy.typing import NDArray

from tris_gym.utils.arrays import ComplexArray
from tris_gym.utils.compiling import compiled
from tris_gym.utils.fast_math import logarithm, phasor


def complex_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Return circular normals of unit variance. Each takes one 64-bit draw from `rng`."""
    normals = np.empty(shape, complex)
    _box_muller(normals.ravel(), rng.bit_generator.random_raw(normals.size).view(np.int32))
    return normals


@compiled
def _box_muller(normals: ComplexArray, words: NDArray[np.int32]) -> None:
    """Write sqrt(-ln u) exp(j 2 pi v), for the uniforms u and v of two `words` each."""
    for entry in range(len(normals)):
        size = math.sqrt(-logarithm(0.5 + (words[2 * entry] + 0.5) * 2.0**-32))
        phase = phasor(words[2 * entry + 1] * 2.0**-32)
        normals[entry] = complex(size * phase.real, size * phase.imag)
