"""The global optimum of the `gain` problem, through its tight semidefinite relaxation."""

from typing import NamedTuple

import numpy as np

from tris_baselines.oracle.beams import Incumbent, silence
from tris_baselines.oracle.gain.barrier import factorise, follow_path, make_factors
from tris_baselines.oracle.gain.dual import Dual, make_dual, margin_dual, peak_rates, proved_bound
from tris_baselines.solution import Answer
from tris_gym.model.metrics import TOLERANCE
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray

PATH_GAP = 3e-7
OPTIMAL_GAP = 1e-5


class Relaxed(NamedTuple):
    """What the relaxation tells about the lowest gain that some rates leave on some targets."""

    bound: float  # proved; negative where the rates cannot be met
    candidates: "list[tuple[Dual, FloatArray, FloatArray, float]]"  # centres, the best first
    n_steps: int


def maximise_gain(problem: ScaledProblem) -> Answer:
    answer = _solve(problem)
    if answer.status != "no_feasible_point":
        return answer
    # If the thresholds are only just feasible, the feasible set has no interior. Slightly lower
    # thresholds give an interior and are still within the tolerance. Their upper bound also holds
    # for the exact thresholds.
    eased = _solve(problem._replace(min_rates=problem.min_rates * (1.0 - TOLERANCE / 2)))
    return eased._replace(iterations=answer.iterations + eased.iterations)


def _solve(problem: ScaledProblem) -> Answer:
    relaxed = relax(problem, problem.min_rates, problem.targets)
    if relaxed.bound < 0:
        return Answer(best_effort(problem), "infeasible", relaxed.n_steps)
    bound = relaxed.bound if np.isfinite(relaxed.bound) else None
    best = Incumbent(problem)
    for candidate in relaxed.candidates:
        best.offer(recover_beams(*candidate, problem))
        if best.beams is not None and best.value >= relaxed.bound * (1.0 - OPTIMAL_GAP):
            return Answer(best.beams, "optimal", relaxed.n_steps, upper_bound=bound)
    if best.beams is None:
        return Answer(best_effort(problem), "no_feasible_point", relaxed.n_steps, upper_bound=bound)
    return Answer(best.beams, "converged", relaxed.n_steps, upper_bound=bound)


def best_effort(problem: ScaledProblem) -> ComplexArray:
    """Return fallback beams for when no feasible point is known: all power toward the targets."""
    beams = silence(problem)
    n_users, n_targets = problem.channels.shape[1], problem.targets.shape[1]
    beams[:, n_users : n_users + n_targets] = problem.power.strongest_beams(
        problem.targets
    ) / np.sqrt(max(n_targets, 1))
    return beams


def relax(
    problem: ScaledProblem, rates: FloatArray, targets: ComplexArray, level: float | None = None
) -> Relaxed:
    """Solve the dual at `rates`; with a `level`, only until the gain is seen above or below it."""
    if (rates > peak_rates(problem)).any():
        return Relaxed(-np.inf, [], 0)
    return _solve_dual(make_dual(problem, rates, targets), level)


def relax_margin(problem: ScaledProblem, rates: FloatArray, level: float | None = None) -> Relaxed:
    """Like `relax`, for the margin at `rates`. At 1 or more, every limit can be met."""
    if (rates > peak_rates(problem)).any():
        return Relaxed(-np.inf, [], 0)
    if not (rates.any() or problem.min_fractions.any()):
        return Relaxed(np.inf, [], 0)
    return _solve_dual(margin_dual(problem, rates), level)


def _solve_dual(dual: Dual, level: float | None) -> Relaxed:
    stops = (-1e-7, np.inf) if level is None else (level * (1.0 - 1e-6), level)
    last, centres, steps, weights, n_steps = follow_path(dual, PATH_GAP, *stops)
    bound = proved_bound(dual, last)
    for centre in centres[::-1]:  # Rounding can leave the last point just outside.
        if np.isfinite(bound):
            break
        bound = proved_bound(dual, centre)
    candidates = [(dual, *centre) for centre in zip(centres, steps, weights, strict=True)]
    return Relaxed(bound, candidates[::-1], n_steps)


def recover_beams(
    dual: Dual, point: FloatArray, step: FloatArray, weight: float, problem: ScaledProblem
) -> ComplexArray:
    """Return beamformers from a near-centre `point`, its Newton `step` and its barrier `weight`.

    User k's covariance X_k = (Z^-1 - Z^-1 dZ Z^-1) / t meets every primal constraint. Its part
    w_k = X_k u_k / sqrt(u_k^H X_k u_k) keeps the user's signal, and the rest R goes to the radar
    beams R A (A^H R A)^(-1/2), which keep every target's gain.
    """
    links, n_units = dual.links.T, dual.links.shape[1]
    factors = make_factors(dual.links, dual.signs)
    factorise(factors, dual.links, dual.signs, point)
    axes, coordinates, inverses = factors.axes.T, factors.coordinates.T, factors.inverses

    solved = inverses @ coordinates
    responses = axes @ solved  # Z_k^-1 B, (blocks, units, links)
    moved = step[:n_units, None] * responses
    inside = axes.conj().T @ moved
    through_units = moved / point[:n_units, None] + axes @ (inverses @ inside - inside)
    overlaps = (dual.signs * step[n_units:])[:, :, None] * (coordinates.conj().T @ solved)
    covariances = (responses - through_units - responses @ overlaps) / weight  # X_k B

    beams, served = silence(problem), np.arange(len(dual.served))
    own = problem.clutter.shape[1] + served
    signals = covariances[served, :, own].T
    amplitudes = np.sqrt(np.abs((links[:, own].conj() * signals).sum(axis=0)))
    beams[:, dual.served] = signals / np.maximum(amplitudes, 1e-150)
    if not dual.n_targets:
        return beams

    targets = links[:, -dual.n_targets :]
    rest = covariances[:, :, -dual.n_targets :].sum(axis=0) - beams @ (beams.conj().T @ targets)
    gains, turns = np.linalg.eigh(targets.conj().T @ rest)
    lit = gains > 1e-13 * np.abs(targets).sum(axis=0).max() ** 2
    n_users = problem.channels.shape[1]
    beams[:, n_users : n_users + lit.sum()] = rest @ turns[:, lit] / np.sqrt(gains[lit])
    return beams
