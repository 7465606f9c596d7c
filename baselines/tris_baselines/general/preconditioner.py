"""The initial inverse Hessian of L-BFGS, which knows that nulls are narrow at a high SNR.

Beam k is multiplied by (I + sum_{j != k} q_j l_j l_j^H)^-1. The links l_j are the users and the
clutter, and q_j is the price of the power that leaks to link j, over the curvature elsewhere.
"""

import math

from tris_gym._support.arrays import ComplexArray, FloatArray
from tris_gym._support.compiling import kernel
from tris_gym._support.linalg import add_scaled, inner_product, times

MOST_STIFFNESS = 1e12  # of q_j ||l_j||^2. Rounding would spoil the inverse beyond it.


@kernel
def invert(inverse: ComplexArray, gram: ComplexArray, stiffness: FloatArray) -> None:
    """Write (L^H L + diag(1 / q))^-1, by Gauss-Jordan elimination."""
    count = len(gram)
    for row in range(count):
        for column in range(count):
            inverse[row, column] = gram[row, column]
        own = stiffness[row] if 1e-100 < stiffness[row] < math.inf else 1e-100
        inverse[row, row] += 1.0 / own + gram[row, row].real / MOST_STIFFNESS
    for pivot in range(count):
        factor = 1.0 / inverse[pivot, pivot].real
        inverse[pivot, pivot] = 1.0
        for column in range(count):
            inverse[pivot, column] = times(inverse[pivot, column], factor)
        for row in range(count):
            if row != pivot:
                share, inverse[row, pivot] = inverse[row, pivot], 0.0
                add_scaled(inverse[row], -share, inverse[pivot])


@kernel
def precondition(
    vector: ComplexArray,
    links: ComplexArray,
    inverse: ComplexArray,
    n_users: int,
    room: ComplexArray,
) -> None:
    """Multiply `vector` (beams * units) in place, by Woodbury's identity: w - L inverse L^H w."""
    (n_links, n_units), heard, shares = links.shape, room[0], room[1]
    for beam in range(len(vector) // n_units):
        own = vector[beam * n_units : (beam + 1) * n_units]
        for link in range(n_links):
            heard[link] = inner_product(links[link], own)
        for link in range(n_links):
            total = 0j
            for other in range(n_links):
                total += inverse[link, other] * heard[other]
            shares[link] = total
        for link in range(n_links):
            if beam >= n_users:
                add_scaled(own, -shares[link], links[link])
            elif link != beam:  # The Schur complement takes the beam's own user out of the sum.
                back = times(inverse[link, beam] * shares[beam], 1.0 / inverse[beam, beam].real)
                add_scaled(own, back - shares[link], links[link])
