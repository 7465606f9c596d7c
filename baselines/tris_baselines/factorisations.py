"""Dense factorisations for compiled code. At small sizes a LAPACK call is mostly overhead."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite.binding import add_symbol
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import add_scaled, dot, fill, inner_product, row_power

LAPACK_ROWS = 32  # From this size on, LAPACK's Cholesky factorisation is the quicker.

# Compiled code calls LAPACK by a name, since an address could not be cached.
add_symbol("tris_dpotrf", get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf"))
_dpotrf: Any = numba.types.ExternalFunction("tris_dpotrf", numba.void(*[numba.types.voidptr] * 5))
_UPPER = np.frombuffer(b"U", np.uint8)  # LAPACK reads a matrix by columns, so this is our lower.


@kernel
def factor_real(matrix: FloatArray, size: int, integers: NDArray[np.int32]) -> bool:
    """Overwrite the lower triangle of matrix[:size, :size] with L, where it is L L^T.

    Return whether there is such a factor. `integers` (3,) is scratch.
    """
    if size >= LAPACK_ROWS:
        integers[0], integers[1] = size, matrix.shape[1]
        rows, stride, failure = integers[:1], integers[1:2], integers[2:]
        _dpotrf(_UPPER.ctypes, rows.ctypes, matrix.ctypes, stride.ctypes, failure.ctypes)
        return failure[0] == 0 and math.isfinite(matrix[size - 1, size - 1])
    for row in range(size):
        for column in range(row):
            rest = matrix[row, column] - dot(matrix[row], matrix[column], column)
            matrix[row, column] = rest / matrix[column, column]
        pivot = matrix[row, row] - dot(matrix[row], matrix[row], row)
        if not pivot > 0.0:
            return False
        matrix[row, row] = math.sqrt(pivot)
    return True


@kernel
def solve_factored(factor: FloatArray, vector: FloatArray, size: int) -> None:
    """Overwrite vector[:size] with (L L^T)^-1 times it."""
    for row in range(size):
        vector[row] = (vector[row] - dot(factor[row], vector, row)) / factor[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] /= factor[row, row]
        add_scaled(vector[:row], -vector[row], factor[row])


@kernel
def invert_hermitian(matrix: ComplexArray) -> float:
    """Invert `matrix` in place and return its log determinant, or -inf unless positive definite."""
    size, log_determinant = len(matrix), 0.0
    for row in range(size):  # The lower triangle becomes the Cholesky factor L.
        for column in range(row + 1):
            rest = matrix[row, column] - inner_product(matrix[column, :column], matrix[row])
            if column < row:
                matrix[row, column] = rest * (1.0 / matrix[column, column].real)
            elif rest.real > 0.0:
                matrix[row, row] = math.sqrt(rest.real)
                log_determinant += math.log(rest.real)
            else:
                return -np.inf
    for row in range(size):  # Then the inverse of L.
        scale = 1.0 / matrix[row, row].real
        for column in range(row):
            total = 0j
            for inner in range(column, row):
                total += matrix[row, inner] * matrix[inner, column]
            matrix[row, column] = -scale * total
        matrix[row, row] = scale
    for row in range(size):  # Then L^-H L^-1.
        for column in range(row + 1):
            total = inner_product(matrix[row:, row], matrix[row:, column])
            matrix[row, column], matrix[column, row] = total, total.conjugate()
    return log_determinant


@kernel
def orthonormalise(rows: ComplexArray, coordinates: ComplexArray) -> None:
    """Make `rows` orthonormal in place, so that old row q = sum_p coordinates[q, p] new row p.

    A row that depends on those before it becomes zero.
    """
    for q in range(len(rows)):
        before = row_power(rows, q)
        fill(coordinates[q], 0.0)
        for _ in range(2):  # A second pass removes what rounding left after the first.
            for p in range(q):
                overlap = inner_product(rows[p], rows[q])
                coordinates[q, p] += overlap
                add_scaled(rows[q], -overlap, rows[p])
        after = row_power(rows, q)
        scale = 1.0 / math.sqrt(after) if after > 1e-27 * before else 0.0
        coordinates[q, q] = after * scale
        for entry in range(rows.shape[1]):
            rows[q, entry] *= scale
