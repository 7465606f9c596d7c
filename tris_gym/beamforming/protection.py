"""Beams that null the other users and the clutter: regularised zero forcing on weighted units.

B holds the links as columns: users, targets, clutter. Users and clutter are the protected links P.
With unit weights D, M = B^H D B + diag(loadings), and S the inverse of M's protected part:

    user k's filter      f_k = D B_P S e_k / S_kk      passes user k, and nulls the rest of P
    target t's filter    f_t = D (b_t - B_P u_t)       passes target t, and nulls P; u_t = S M_Pt
    t, in user k's beam  f_t + u_kt f_k                the same, but user k may hear it

A link's loading sets the depth of its null: zero gives a perfect null, and a large loading gives no
null. The `aim` action, the linear solvers and the priced iteration differ only in D, the loadings
and the mix. Throughout, links from `n_users` up to `n_beams` are the targets.
"""

from typing import NamedTuple

import numpy as np

from tris_gym.beamforming.planar import add, assign, inner, weigh
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import inlined, kernel
from tris_gym.utils.linalg import times


@inlined
def protect(matrix: ComplexArray, n_users: int, n_beams: int, n_links: int) -> None:
    """Turn M (links, links) into coefficients C in place, so that filter l is D B C[:, l].

    Gauss-Jordan elimination on P leaves S and the u_t. Being positive definite, M needs no
    pivoting.
    """
    for pivot in range(n_links):
        if not n_users <= pivot < n_beams:
            _eliminate(matrix, pivot, n_users, n_beams, n_links)
    for column in range(n_beams):
        scale = 1.0 / matrix[column, column].real if column < n_users else -1.0
        for row in range(n_links):
            if n_users <= row < n_beams:
                matrix[row, column] = 1.0 if row == column else 0.0
            else:
                matrix[row, column] = times(matrix[row, column], scale)


@inlined
def _eliminate(matrix: ComplexArray, pivot: int, n_users: int, n_beams: int, n_links: int) -> None:
    reciprocal = 1.0 / matrix[pivot, pivot].real
    matrix[pivot, pivot] = 1.0
    for column in range(n_links):
        matrix[pivot, column] = times(matrix[pivot, column], reciprocal)
    for row in range(n_links):
        if row != pivot and not n_users <= row < n_beams:
            factor, matrix[row, pivot] = matrix[row, pivot], 0.0
            for column in range(n_links):
                matrix[row, column] -= factor * matrix[pivot, column]


class Filters(NamedTuple):
    """Work arrays for forming the filters of planar links."""

    weighted: FloatArray  # (links, 2, units): D B
    matrix: ComplexArray  # (links, links): M, and then C
    vectors: FloatArray  # (links, 2, units): the filters of the users and the targets


def make_filters(n_links: int, n_units: int) -> Filters:
    shape = n_links, 2, n_units
    return Filters(np.zeros(shape), np.zeros((n_links, n_links), complex), np.zeros(shape))


@kernel
def write_gram(filters: Filters, links: FloatArray, unit_weights: FloatArray, n_links: int) -> None:
    """Write D B and B^H D B. The caller adds the diagonal loading."""
    weighted, matrix, _ = filters
    for link in range(n_links):
        weigh(weighted[link], unit_weights, links[link])
        for other in range(link + 1):
            product = inner(links[other], weighted[link])
            matrix[link, other], matrix[other, link] = product.conjugate(), product


@kernel
def form_filters(filters: Filters, n_users: int, n_beams: int, n_links: int) -> None:
    """Write the filters D B C, from the loaded matrix."""
    weighted, matrix, vectors = filters
    protect(matrix, n_users, n_beams, n_links)
    for column in range(n_beams):
        assign(vectors[column], 1.0 + 0j, weighted[column])
        for link in range(n_links):
            if link != column and not n_users <= link < n_beams:
                add(vectors[column], matrix[link, column], weighted[link])


@inlined
def add_target(out: FloatArray, amount: complex, filters: Filters, target: int, user: int) -> None:
    """Add `amount` (f_t + u_kt f_k) for the links `target` and `user`.

    For a radar beam, `user` is -1.
    """
    add(out, amount, filters.vectors[target])
    if user >= 0:
        add(out, -amount * filters.matrix[user, target], filters.vectors[user])
