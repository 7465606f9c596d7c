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

from tris_baselines.factorisations import invert_hermitian
from tris_baselines.linear.state import disturbance_at
from tris_baselines.solution import Answer
from tris_gym._support.arrays import ComplexArray, FloatArray
from tris_gym._support.compiling import compiled, kernel
from tris_gym._support.errors import InputError, check_count, check_number
from tris_gym._support.limits import check_bytes
from tris_gym._support.linalg import add_scaled, fill, inner_product, phase_of
from tris_gym.model.problem import Problem, check_beamformers

_LEAST_LOADING = 1e-12  # relative; it keeps collinear users invertible


def solve_wmmse(
    problem: Problem,
    *,
    start: ArrayLike | None = None,
    max_iterations: int = 10_000,
    tolerance: float = 1e-8,
) -> Answer:
    """Iterate until the sum rate rises by less than the share `tolerance`.

    `start` is beamformers (units, beams) [sqrt(W)]. By default it is regularised zero forcing.
    """
    scaled, n_users = problem.scaled(), problem.n_users
    count = check_count("max_iterations", max_iterations, 0)
    tolerance = check_number("tolerance", tolerance, 0.0, 1.0)
    check_bytes("The history of max_iterations", 8 * count)
    channels, power = scaled.channels, float(problem.n_units)
    gram = np.ascontiguousarray(channels.conj().T @ channels)
    if start is None:
        loadings = n_users / power + _LEAST_LOADING * gram.diagonal().real
        beams = channels @ np.linalg.inv(gram + np.diag(loadings)) * scaled.served
    else:
        beams = check_beamformers(start, (problem.n_units, problem.n_beams))[:, :n_users]
        if not beams.any():
            raise InputError("start is all zero, which no iteration leaves. Give beams with power.")
    beams = beams * math.sqrt(power) / max(float(np.linalg.norm(beams)), 1e-150)
    received, history = np.ascontiguousarray(channels.conj().T @ beams), np.empty(count + 1)
    coefficients, scratch = np.zeros_like(gram), np.zeros((2, n_users), complex)
    arrays = history, coefficients, received, scratch, gram, np.array(scaled.weights)
    n_done, has_converged = _iterate(*arrays, power, tolerance)
    padded = np.pad(
        channels @ coefficients if n_done else beams, ((0, 0), (0, problem.radar_beams))
    )
    return Answer(padded, "converged" if has_converged else "limit", n_done, history[: n_done + 1])


@compiled
def _iterate(
    history: FloatArray,
    coefficients: ComplexArray,
    received: ComplexArray,
    scratch: ComplexArray,
    gram: ComplexArray,
    weights: FloatArray,
    power: float,
    tolerance: float,
) -> tuple[int, bool]:
    """Iterate on W = G C from `received` = G^H W. Return the iterations, and whether they ended."""
    roots, amounts = scratch[0], scratch[1]
    for done in range(len(history)):
        history[done] = 0.0
        for user in range(len(gram)):
            own, disturbance = received[user, user], disturbance_at(received, user)
            signal = abs(own) ** 2
            history[done] += weights[user] * math.log1p(signal / disturbance) / math.log(2.0)
            root_weight = math.sqrt(weights[user] * (1.0 + signal / disturbance))
            roots[user] = root_weight * abs(own) / (signal + disturbance)  # sqrt(v) |u|
            amounts[user] = root_weight * phase_of(own)
        rise = history[done] - history[done - 1] if done else np.inf
        if rise <= tolerance * history[done] or not history[done]:
            return done, True
        if done + 1 < len(history):
            _update(coefficients, received, roots, amounts, gram, power)
    return len(history) - 1, False


@kernel
def _update(
    coefficients: ComplexArray,
    received: ComplexArray,
    roots: ComplexArray,
    amounts: ComplexArray,
    gram: ComplexArray,
    power: float,
) -> None:
    """Write C = R (R G^H G R + (tr R^2 / P) I)^-1 diag(amounts) at full power, and G^H G C.

    By the push-through identity, with R = diag(roots), G C is the W above.
    """
    size, loading, used = len(gram), inner_product(roots, roots).real / power, 1e-300
    for row in range(size):
        for column in range(size):
            coefficients[row, column] = roots[row] * gram[row, column] * roots[column]
        coefficients[row, row] = coefficients[row, row].real * (1.0 + _LEAST_LOADING) + loading
    invert_hermitian(coefficients)
    for row in range(size):
        for column in range(size):
            coefficients[row, column] *= roots[row] * amounts[column]
    for row in range(size):
        fill(received[row], 0.0)
        for other in range(size):
            add_scaled(received[row], gram[row, other], coefficients[other])
        used += inner_product(coefficients[row], received[row]).real
    for row in range(size):
        for column in range(size):
            coefficients[row, column] *= math.sqrt(power / used)
            received[row, column] *= math.sqrt(power / used)
