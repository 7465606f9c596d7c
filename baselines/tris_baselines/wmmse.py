"""Weighted MMSE, the standard method for the sum rate under a total power limit.

With noise 1, weights c_k, and T_k all that user k hears, one iteration is

    u_k = g_k^H w_k / T_k                 its MMSE receiver
    v_k = c_k T_k / (T_k - |g_k^H w_k|^2)   its weight, c_k over the mean square error
    W = (G diag(v |u|^2) G^H + (sum_k v_k |u_k|^2 / P) I)^-1 G diag(v u),  scaled to the power P

No iteration lowers the sum rate. It ends at a stationary point, which need not be the optimum.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from tris_baselines.solution import Answer, Status
from tris_gym._support.arrays import ComplexArray, FloatArray
from tris_gym._support.errors import check_count, check_number
from tris_gym.model.problem import Problem, check_beamformers


def solve_wmmse(
    problem: Problem,
    *,
    start: ArrayLike | None = None,
    max_iterations: int = 5000,
    tolerance: float = 1e-7,
) -> Answer:
    """Iterate until the sum rate rises by less than the share `tolerance`.

    `start` is beamformers (units, beams) [sqrt(W)]. By default it is regularised zero forcing.
    """
    scaled, n_users, power = problem.scaled(), problem.n_users, problem.n_units
    count = check_count("max_iterations", max_iterations, 0)
    tolerance = check_number("tolerance", tolerance, 0.0, 1.0)
    channels, weights = scaled.channels, scaled.weights
    gram = channels.conj().T @ channels
    if start is None:
        beams = channels @ _solve_loaded(gram, np.ones(n_users), n_users / power, weights > 0)
    else:
        beams = check_beamformers(start, (problem.n_units, problem.n_beams))[:, :n_users]
    history: list[float] = []
    while True:
        beams = beams * math.sqrt(power) / max(float(np.linalg.norm(beams)), 1e-150)
        received = channels.conj().T @ beams
        own, powers = received.diagonal(), np.abs(received) ** 2
        np.fill_diagonal(powers, 0.0)
        disturbances = 1.0 + powers.sum(axis=1)
        totals = disturbances + np.abs(own) ** 2
        history.append(float(weights @ np.log1p(np.abs(own) ** 2 / disturbances)) / math.log(2.0))
        is_done = len(history) > 1 and history[-1] - history[-2] <= tolerance * history[-1]
        if is_done or not history[-1] or len(history) > count:
            break
        receivers, mse_weights = own / totals, weights * totals / disturbances
        prices = mse_weights * np.abs(receivers) ** 2
        beams = channels @ _solve_loaded(
            gram, prices, prices.sum() / power, mse_weights * receivers
        )
    padded = np.pad(beams, ((0, 0), (0, problem.radar_beams)))
    status: Status = "converged" if is_done or not history[-1] else "limit"
    return Answer(padded, status, len(history) - 1, np.array(history))


def _solve_loaded(
    gram: ComplexArray, prices: FloatArray, loading: float, amounts: np.ndarray
) -> np.ndarray:
    """Return C (users, users) with G C = (G diag(prices) G^H + loading I)^-1 G diag(amounts)."""
    matrix = prices[:, None] * gram
    matrix.flat[:: len(gram) + 1] += loading + 1e-14 * matrix.diagonal().real  # Twins stay regular.
    return np.linalg.solve(matrix, np.diag(amounts).astype(complex))
