"""The phasor and the logarithm as polynomials, exact to rounding.

Calls into the C library took most of the simulator's time. These run on vector instructions.
"""

import math

import numpy as np

from tris_gym.utils.compiling import kernel

# Taylor coefficients, highest power first.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(8)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(9)))
_ATANH = tuple(1.0 / (2 * k + 1) for k in reversed(range(10)))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@kernel
def phasor(cycles: float) -> complex:
    """Return exp(j 2 pi cycles), by squaring twice the phasor of a quarter of the angle."""
    angle = (cycles - np.rint(cycles)) * (math.pi / 2.0)
    real, imag = _polynomial(_COSINE, angle * angle), angle * _polynomial(_SINE, angle * angle)
    real, imag = (real - imag) * (real + imag), 2.0 * real * imag
    return complex((real - imag) * (real + imag), 2.0 * real * imag)


@kernel
def logarithm(value: float) -> float:
    """Return the natural logarithm of a positive, normal `value`."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # within a factor sqrt(2) of 1
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return np.int32(exponent) * math.log(2.0) + 2.0 * ratio * _polynomial(_ATANH, ratio * ratio)
