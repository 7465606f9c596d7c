"""The initial inverse Hessian of L-BFGS, which knows that nulls are narrow at a high SNR.

Beam k is multiplied by (I + sum_{j != k} q_j l_j l_j^H)^-1. The links l_j are the users and the
clutter, and q_j is the price of the power that leaks to link j, over the curvature elsewhere.
Radar beams are left as they are in a run that lets the users hear them.
This affects only the speed, and not the optimum.
"""

import numpy as np

from tris_baselines.general.state import Runs, Shared
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import add_scaled, dot, inner_product, times

CURVATURE = 0.1  # times 1 / ||W||^2: a guess at that of the measures, beside the power limits'
MOST_STIFFNESS = 1e12  # of q_j ||l_j||^2. Rounding would spoil the inverse beyond it.


@kernel
def factorise(
    runs: Runs, run: int, by_noise: FloatArray, weights: FloatArray, shared: Shared
) -> None:
    """Write A = (L^H L + diag(1 / q))^-1 at the trial point.

    Interference acts as noise does, so the merit's derivative by a user's noise prices a leak.
    """
    gram, inverse, leaks = runs.gram[run], shared.inverse, shared.room[0]
    curvature, n_clutter, seen = CURVATURE, len(gram) - shared.n_users, 0
    for term in range(len(weights), shared.first_phase):
        curvature += runs.trial_prices[run, term]
    curvature /= dot(runs.trial[run], runs.trial[run], runs.trial.shape[1])
    if shared.first_phase < len(shared.groups):
        curvature += runs.penalties[run, -1] / 4.0  # The phases' penalty binds half the directions.
    for link in range(len(gram)):
        leaks[link] = by_noise[link] if link < shared.n_users else 0.0
    for term in range(len(weights)):
        if shared.is_clutter[term]:
            leaks[shared.n_users + seen % n_clutter] += weights[term]
            seen += 1
    for link in range(len(gram)):
        for other in range(len(gram)):
            inverse[link, other] = gram[link, other]
        stiffness = leaks[link].real / curvature  # A negative one, or a NaN, counts as none.
        inverse[link, link] += 1.0 / stiffness if stiffness > 1e-100 else 1e100
        inverse[link, link] += gram[link, link].real / MOST_STIFFNESS
    _invert(inverse)


@kernel
def precondition(runs: Runs, run: int, shared: Shared) -> None:
    """Replace each beam w of the run's direction by w - L A L^H w, which is Woodbury's identity."""
    vector, links, inverse = (
        runs.direction[run].view(np.complex128),
        runs.links[run],
        shared.inverse,
    )
    (n_links, n_units), heard, shares = links.shape, shared.room[0], shared.room[1]
    for beam in range(shared.n_users if runs.scalars[run].is_heard else len(vector) // n_units):
        own = vector[beam * n_units : (beam + 1) * n_units]
        for link in range(n_links):
            heard[link] = inner_product(links[link], own)
        for link in range(n_links):
            total = 0j
            for other in range(n_links):
                total += inverse[link, other] * heard[other]
            shares[link] = total
        for link in range(n_links):
            if beam >= shared.n_users:
                add_scaled(own, -shares[link], links[link])
            elif link != beam:  # The Schur complement takes the beam's own user out of A.
                back = times(inverse[link, beam] * shares[beam], 1.0 / inverse[beam, beam].real)
                add_scaled(own, back - shares[link], links[link])


@kernel
def _invert(matrix: ComplexArray) -> None:
    """Invert a positive definite `matrix` in place, by Gauss-Jordan elimination."""
    for pivot in range(len(matrix)):
        factor, matrix[pivot, pivot] = 1.0 / matrix[pivot, pivot].real, 1.0
        for column in range(len(matrix)):
            matrix[pivot, column] = times(matrix[pivot, column], factor)
        for row in range(len(matrix)):
            if row != pivot:
                share, matrix[row, pivot] = matrix[row, pivot], 0.0
                add_scaled(matrix[row], -share, matrix[pivot])
