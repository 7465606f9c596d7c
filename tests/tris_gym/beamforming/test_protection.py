import numba
import numpy as np
import pytest
import torch

from support import complex_normal
from tris_agents import twin
from tris_gym.beamforming.protection import protect


@numba.njit
def protected(loaded, n_users, n_beams):
    matrix = loaded.copy()
    protect(matrix, n_users, n_beams, len(matrix))
    return matrix


@pytest.mark.parametrize(("n_users", "n_targets", "n_clutter"), [(1, 1, 0), (3, 2, 0), (4, 2, 2)])
def test_filters_equal_the_literal_projections(n_users, n_targets, n_clutter):
    rng, n_beams = np.random.default_rng(0), n_users + n_targets
    links, weights = complex_normal(rng, 9, n_beams + n_clutter), np.diag(rng.uniform(0.5, 2, 9))
    gram, loadings = links.conj().T @ weights @ links, rng.uniform(0.01, 1, links.shape[1])
    loaded = gram + np.diag(loadings)

    def literal(link, spared):
        kept = [
            each for each in range(len(gram)) if each != spared and not n_users <= each < n_beams
        ]
        nulling = np.linalg.solve(loaded[np.ix_(kept, kept)], gram[kept, link])
        return links[:, link] - links[:, kept] @ nulling

    coefficients = protected(loaded, n_users, n_beams)[:, :n_beams]
    filters = links @ coefficients
    for link in range(n_beams):
        np.testing.assert_allclose(filters[:, link], literal(link, link), atol=1e-12)
    mixed = filters[:, n_users] - coefficients[0, n_users] * filters[:, 0]
    np.testing.assert_allclose(mixed, literal(n_users, 0), atol=1e-12)
    if not n_clutter:
        in_torch = twin.filter_coefficients(torch.tensor(gram), torch.tensor(loadings[:n_users]))
        np.testing.assert_allclose(in_torch.numpy(), coefficients, atol=1e-12)
