"""Dense factorisations for compiled code. At these sizes a LAPACK call is mostly overhead."""

import math

import numpy as np

from tris_baselines._support.products import add_scaled
from tris_gym._support.arrays import ComplexArray, FloatArray, kernel, reordered
from tris_gym.model.physics import inner_product, row_power


@reordered
def dot(left: FloatArray, right: FloatArray, count: int) -> float:
    """Return the inner product of the first `count` entries."""
    total = 0.0
    for entry in range(count):
        total += left[entry] * right[entry]
    return total


@kernel
def factor_real(matrix: FloatArray, size: int) -> bool:
    """Overwrite the lower triangle of matrix[:size, :size] with its Cholesky factor, if any."""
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
        coordinates[q] = 0.0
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
