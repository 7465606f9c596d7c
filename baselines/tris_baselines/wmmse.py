"""Weighted MMSE, the standard method for the sum rate under a total power limit.

With noise 1, weights c_k, and T_k the total power that user k receives, one iteration is

    u_k = g_k^H w_k / T_k                 its MMSE receiver
    v_k = c_k T_k / (T_k - |g_k^H w_k|^2)   its weight, c_k over the mean square error
    W = (G diag(v |u|^2) G^H + (sum_k v_k |u_k|^2 / P) I)^-1 G diag(v u),  scaled to the power P

No iteration lowers the sum rate. It ends at a stationary point, which need not be the optimum.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from tris_baselines.candidates import Evaluator, best_of
from tris_baselines.factorisations import invert_hermitian
from tris_baselines.linear.solvers import solve_rzf, solve_zf
from tris_baselines.linear.state import disturbance_at
from tris_baselines.nearest import special_form
from tris_baselines.solution import Answer
from tris_gym.model.problem import Problem, check_beamformers
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.errors import InputError, check_count, check_number
from tris_gym.utils.limits import check_bytes
from tris_gym.utils.linalg import add_scaled, fill, inner_product, phase_of

_LEAST_LOADING = 1e-12  # relative; it keeps collinear users invertible


def solve_wmmse(
    problem: Problem,
    *,
    start: ArrayLike | None = None,
    max_iterations: int = 10_000,
    tolerance: float = 1e-8,
) -> Answer:
    """Run WMMSE until the relative increase of the sum rate is below `tolerance`.

    `start` gives the initial beamformers (units, beams) [sqrt(W)]. The default is plain regularised
    zero forcing. If the run from that default ends below the sum rate of `rzf` or `zf`, the
    iteration continues from the better of those two.
    """
    count = check_count("max_iterations", max_iterations, 0)
    tolerance = check_number("tolerance", tolerance, 0.0, 1.0)
    check_bytes("The history of max_iterations", 8 * count)
    scaled = special_form(problem)
    if start is not None:
        beams = check_beamformers(start, (problem.n_units, problem.n_beams))
        if not beams[:, : problem.n_users].any():
            raise InputError(
                "The users' beams in start are all zero, and the iteration cannot move away from "
                "zero. Give nonzero beams."
            )
        return _run(scaled, beams, count, tolerance)
    evaluate, first = Evaluator(scaled), _run(scaled, _plain_start(scaled), count, tolerance)
    # The iteration cannot break a tie between close users, and at a high SNR it hardly moves power.
    linear = best_of(*(evaluate(method(problem).beamformers) for method in (solve_rzf, solve_zf)))
    if not linear.beats(evaluate(first.beamformers)):
        return first
    n_kept = first.iterations if first.status == "converged" else 0  # A stalled run is dropped.
    second = _run(scaled, linear.beamformers, count - n_kept, tolerance)
    history = np.concatenate([np.asarray(first.history)[:n_kept], np.asarray(second.history)])
    return second._replace(iterations=n_kept + second.iterations, history=history)


def _plain_start(problem: ScaledProblem) -> ComplexArray:
    """Return G (G^H G + (K / P) I)^-1, without the beams of users whose weight is zero."""
    channels, (n_units, n_users) = problem.channels, problem.channels.shape
    gram = channels.conj().T @ channels
    loadings = n_users / n_units + _LEAST_LOADING * gram.diagonal().real
    return channels @ np.linalg.inv(gram + np.diag(loadings)) * problem.served


def _run(problem: ScaledProblem, start: ComplexArray, count: int, tolerance: float) -> Answer:
    """Iterate at most `count` times from the users' beams in `start`, scaled to full power."""
    channels, (n_units, n_users) = problem.channels, problem.channels.shape
    beams, power = start[:, :n_users], float(n_units)
    gram = np.ascontiguousarray(channels.conj().T @ channels)
    beams = beams * math.sqrt(power) / max(float(np.linalg.norm(beams)), 1e-150)
    received, history = np.ascontiguousarray(channels.conj().T @ beams), np.empty(count + 1)
    coefficients, scratch = np.zeros_like(gram), np.zeros((2, n_users), complex)
    arrays = history, coefficients, received, scratch, gram, np.array(problem.weights)
    n_done, has_converged = _iterate(*arrays, power, tolerance)
    evaluate, padding = Evaluator(problem), ((0, 0), (0, problem.n_beams - n_users))
    initial = np.pad(beams, padding)
    final = np.pad(channels @ coefficients, padding) if n_done else initial
    if not evaluate(final).objective >= evaluate(initial).objective:
        # Rounding spoiled the iteration, as it can for collinear users at a very high SNR.
        return Answer(initial, "converged", 0, history[:1])
    return Answer(final, "converged" if has_converged else "limit", n_done, history[: n_done + 1])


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
