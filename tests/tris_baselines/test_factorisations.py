import numba
import numpy as np
import pytest

from tris_baselines.factorisations import LAPACK_ROWS, factor_real


@numba.njit
def factored(matrix, size):
    return factor_real(matrix, size, np.zeros(3, np.int32))


@pytest.mark.slow
@pytest.mark.parametrize("size", [LAPACK_ROWS - 1, LAPACK_ROWS, 70])
def test_the_cholesky_factor_is_numpys_on_both_sides_of_the_switch(size):
    root = np.random.default_rng(0).normal(size=(size + 1, 2 * size))
    matrix = np.tril(root @ root.T)
    expected = np.linalg.cholesky((root @ root.T)[:size, :size])
    for spoilt in (-1.0, np.nan):
        bad = matrix.copy()
        bad[5, 5] = spoilt
        assert not factored(bad, size)
    assert factored(matrix, size)
    np.testing.assert_allclose(matrix[:size, :size], expected, atol=1e-10)
