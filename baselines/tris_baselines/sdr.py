"""The semidefinite relaxation (SDR) of the CRB problem, in cvxpy: the usual baseline, and a bound.

With R_k in place of w_k w_k^H and R = sum_k R_k, the Fisher matrix F and every limit are linear:

    minimise max_t tr(V_t)    subject to    [[F(R), E], [E^T, V]] >= 0,    R_k >= 0

E picks the direction cosines, and V_t is the part of V that belongs to target t.
"""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import fractional_matrix_power

from tris_baselines.nearest import with_tightest_thresholds
from tris_baselines.oracle.infeasibility import is_proved_infeasible
from tris_baselines.solution import Answer
from tris_gym import InputError, Problem
from tris_gym.measures.crb import derivatives, information_scale
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray

MOST_UNITS = 36  # Time grows as the sixth power of their number, and memory as the fourth.
MARGIN = 1e-6  # Each limit is tightened by this share.
ACCURACY = 5e-5  # The bound is lowered by this share, which covers the solver's error.
TIGHT = 1e-3  # Beams within this share of the bound are called optimal.


class _Covariances:
    """R_k for each user, and then one R for all radar beams. Each is T X T, with a variable X."""

    def __init__(self, problem: ScaledProblem) -> None:
        import cvxpy as cp  # It is slow to import.

        self.shapes = [_whitening(problem, beam) for beam in range(len(problem.weights) + 1)]
        self.variables: list[Any] = [
            cp.Variable(each.shape, hermitian=True) for each in self.shapes
        ]
        self._real = cp.real

    def traces(self, forms: ComplexArray, beams: Iterable[int] | None = None) -> Any:
        """Return Re tr(A R_k), summed over `beams`, for each A in `forms` (count, units, units)."""
        total = 0
        for beam in range(len(self.shapes)) if beams is None else beams:
            shaped = (self.shapes[beam] @ forms @ self.shapes[beam]).reshape(len(forms), -1)
            total += self._real(shaped @ self.variables[beam].flatten("F"))
        return total

    def values(self) -> list[ComplexArray]:
        return [t @ x.value @ t for t, x in zip(self.shapes, self.variables, strict=True)]


def solve_sdr(problem: Problem) -> Answer:
    """Minimise the worst `crb_deg` by semidefinite relaxation.

    Because this is a minimisation, `upper_bound` in the result is a lower bound on the optimum.

    The radar covariance is truncated to `radar_beams` eigenvectors, which may leave a gap to that
    bound.
    """
    import cvxpy as cp

    if problem.n_units > MOST_UNITS:
        raise InputError(
            f"sdr supports at most {MOST_UNITS} units, because it is too slow for more. Use the "
            "method general."
        )
    scaled = with_tightest_thresholds(problem.scaled(), problem)
    silent = np.zeros((problem.n_units, problem.n_beams), complex)
    if is_proved_infeasible(problem):
        return Answer(silent, "infeasible")
    covariances = _Covariances(scaled)
    program, unit = _program(problem, scaled, covariances)
    with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):  # See the status.
        program.solve(cp.CLARABEL, max_threads=1, tol_feas=1e-7, tol_gap_rel=1e-7)
    if covariances.variables[0].value is None:
        return Answer(silent, "no_feasible_point")
    beams, steps = _beams_of(covariances.values(), scaled), program.solver_stats.num_iters
    if program.status != cp.OPTIMAL:
        return Answer(beams, "limit", steps)
    bound = math.degrees(unit * math.sqrt(program.value)) * (1.0 - ACCURACY)
    in_si = beams[None] * math.sqrt(problem.power.unit_power)
    is_tight = problem.block.measure("crb_deg", in_si).max() <= bound * (1.0 + TIGHT)
    return Answer(beams, "optimal" if is_tight else "converged", steps, upper_bound=bound)


def _program(
    problem: Problem, scaled: ScaledProblem, covariances: _Covariances
) -> tuple[Any, float]:
    """Return the relaxation, and the unit [rad] of the root of its value."""
    import cvxpy as cp

    forms, change = _fisher_forms(problem)
    fisher = covariances.traces(forms.reshape(-1, *forms.shape[2:])).reshape(forms.shape[:2], "F")
    cosines = change[:, 2 * problem.n_targets :]
    unit = float(np.linalg.norm(cosines, axis=0).max())
    cover = cp.Variable((cosines.shape[1],) * 2, symmetric=True)
    limits = [cp.bmat([[fisher, cosines / unit], [cosines.T / unit, cover]]) >> 0]
    limits += [each >> 0 for each in covariances.variables]
    limits += _limits(problem, scaled, covariances.traces)
    by_target = cp.reshape(cp.diag(cover), (problem.n_targets, -1), "F")
    return cp.Problem(cp.Minimize(cp.max(cp.sum(by_target, axis=1))), limits), unit


def _whitening(problem: ScaledProblem, beam: int) -> ComplexArray:
    """Return T = (I + sum_{j != beam} g_j g_j^H)^(-1/2), over the users g_j with a minimum rate.

    The variable is X = T^-1 R T^-1. It measures a leak against the noise, so deep nulls are exact.
    """
    others = problem.channels[
        :, (problem.min_rates > 0) & (np.arange(len(problem.weights)) != beam)
    ]
    return fractional_matrix_power(np.eye(len(others)) + others @ others.conj().T, -0.5)


def _limits(problem: Problem, scaled: ScaledProblem, traces: Any) -> list[Any]:
    def outer(columns: ComplexArray) -> ComplexArray:
        return np.einsum("nj,mj->jnm", columns, columns.conj())

    units = outer(np.eye(problem.n_units, dtype=complex))
    loads = units.reshape(-1, problem.power.sharing(problem.n_units), *units.shape[1:]).mean(axis=1)
    limits = [traces(loads) <= 1.0]
    if scaled.min_fractions.any():
        limits.append(traces(outer(scaled.targets)) >= scaled.min_fractions * (1.0 + MARGIN))
    if problem.n_clutter:
        caps = scaled.max_clutter_fractions * (1.0 - MARGIN)
        limits.append(traces(outer(scaled.clutter / np.sqrt(caps))) <= 1.0)
    for user in np.flatnonzero(scaled.min_rates):
        heard = outer(scaled.channels[:, [user]])
        others = [beam for beam in range(problem.n_users + 1) if beam != user]
        needed = scaled.min_sinrs[user] * (1.0 + MARGIN)
        limits.append(traces(heard / needed, [user]) >= traces(heard, others) + 1.0)
    return limits


def _fisher_forms(problem: Problem) -> tuple[ComplexArray, FloatArray]:
    """Return A and C, such that (C F C^T)_ij = Re tr(A_ij R), which is I where R = I.

    The solver needs that scaling, since close targets make F nearly singular.
    """
    block = problem.block
    transmit, gram, sums = derivatives(block)
    factor = information_scale(block).item() * problem.power.unit_power
    rows = transmit[0]
    forms = factor * np.einsum(
        "mi,nj,mn,np,mq->ijpq", sums, sums, gram[0], rows.conj(), rows, optimize=True
    )
    values, vectors = np.linalg.eigh(np.einsum("ijpp->ij", forms).real)
    if values[0] <= 1e-14 * values[-1]:
        raise InputError(
            "The array cannot resolve these targets, so their CRB is infinite. Move the targets "
            "apart, or add units."
        )
    units = vectors.T / np.sqrt(values)[:, None]
    return np.einsum("ai,bj,ijpq->abpq", units, units, forms, optimize=True), units


def _beams_of(covariances: list[ComplexArray], problem: ScaledProblem) -> ComplexArray:
    """Return w_k = R_k g_k / sqrt(g_k^H R_k g_k), and the leading eigenvectors of the rest of R."""
    n_units, n_users = problem.channels.shape
    beams = np.zeros((n_units, problem.n_beams), complex)
    for user in np.flatnonzero(problem.min_rates):
        pointed = covariances[user] @ problem.channels[:, user]
        beams[:, user] = pointed / np.sqrt(abs(problem.channels[:, user].conj() @ pointed))
    free = [*range(n_users, problem.n_beams), *np.flatnonzero(problem.min_rates == 0)][:n_units]
    values, vectors = np.linalg.eigh(sum(covariances) - beams @ beams.conj().T)
    beams[:, free] = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, ::-1][:, : len(free)]
    beams /= math.sqrt(max(problem.power.loads(np.sum(abs(beams) ** 2, axis=1)).max(), 1.0))
    return beams
