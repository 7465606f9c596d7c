"""The `fp-` methods: their options, and the way from a `Problem` to the outer loop."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from tris_baselines.candidates import Candidate, Evaluator
from tris_baselines.common_rate import search_common_rate
from tris_baselines.fp.admm import AdmmSolver
from tris_baselines.fp.bounds import StepSolver
from tris_baselines.fp.outer import Loop, ascend
from tris_baselines.fp.start import fails_alone, find_plain_start, find_start
from tris_baselines.nearest import special_form
from tris_baselines.solution import Answer, Status
from tris_gym import InputError, Problem
from tris_gym.model.problem import check_beamformers
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.errors import check_count, check_number

Starter = Callable[[Evaluator, Loop], Candidate]
_FIRST_RATE_STEP = 0.02  # The linear start is mostly within a tenth of the optimum.


def solve_fp_socp(
    problem: Problem,
    *,
    start: ArrayLike | None = None,
    max_iterations: int = 500,
    tolerance: float = 1e-6,
    extrapolate: bool = True,
    max_inner_iterations: int = 200,
    inner_tolerance: float = 1e-8,
) -> Answer:
    """Run the paper's Algorithm 1 or 3, which solves each convex step as an SOCP.

    The options are those of `solve_fp_admm`, except `rho`. The two inner options apply to the
    solver Clarabel.
    """
    from tris_baselines.fp.socp import SocpSolver  # cvxpy takes a second to load.

    solver = SocpSolver(*_inner_limits(max_inner_iterations, inner_tolerance))
    loop = _loop(solver, max_iterations, tolerance, extrapolate)
    return _solve(problem, _starter(problem, start), loop)


def solve_fp_admm(
    problem: Problem,
    *,
    start: ArrayLike | None = None,
    max_iterations: int = 500,
    tolerance: float = 1e-6,
    extrapolate: bool = True,
    max_inner_iterations: int = 2000,
    inner_tolerance: float = 1e-6,
    rho: float | None = None,
) -> Answer:
    """Run fractional programming, with ADMM (the paper's Algorithm 2 or 4) for each step.

    Args:
        start: the initial beamformers (units, beams) [sqrt(W)]. An infeasible start is first moved
            to a feasible point.
        max_iterations: the iteration limit of the outer loop. With 0, the starting point is
            returned.
        tolerance: the loop stops when a step without extrapolation raises the objective by less
            than this relative amount.
        extrapolate: build the objective's lower bound at an extrapolated point, which speeds up
            convergence. False gives the paper's loop.
        max_inner_iterations: the iteration limit of ADMM in each step.
        inner_tolerance: the tolerance on ADMM's residuals, with the per-unit power limit scaled to
            1.
        rho: ADMM's penalty parameter, on the same scale. If unset, it is adapted automatically.
    """
    penalty = None if rho is None else check_number("rho", rho, 1e-12, 1e12)
    solver = AdmmSolver(*_inner_limits(max_inner_iterations, inner_tolerance), penalty)
    loop = _loop(solver, max_iterations, tolerance, extrapolate)
    return _solve(problem, _starter(problem, start), loop)


def solve_fp_start(problem: Problem) -> Answer:
    """Return the starting point of `fp-socp` and `fp-admm`, to show how much the iteration adds."""
    answer = solve_fp_admm(problem, max_iterations=0)
    return answer._replace(status="converged") if answer.status == "limit" else answer


def solve_fp_paper(
    problem: Problem, *, max_iterations: int = 500, tolerance: float = 1e-6
) -> Answer:
    """Run the paper's original loop with ADMM, from matched filters and without extrapolation."""
    return _solve(problem, find_plain_start, _loop(AdmmSolver(), max_iterations, tolerance, False))


def _starter(problem: Problem, start: ArrayLike | None) -> Starter:
    if start is None:
        return find_start
    beams = check_beamformers(start, (problem.n_units, problem.n_beams))
    given = problem.power.project(beams) / math.sqrt(problem.power.unit_power)
    return partial(find_start, given=given)


def _solve(problem: Problem, starter: Starter, loop: Loop) -> Answer:
    scaled = special_form(problem)
    method = _solve_lowest_rate if scaled.objective == "max_min_rate" else _solve_scaled
    return method(scaled, starter, loop)


def _solve_lowest_rate(problem: ScaledProblem, starter: Starter, loop: Loop) -> Answer:
    """Search on a common rate, with the method for the gain at each. An iteration is one rate."""
    evaluate = Evaluator(problem)
    inner_histories: list[FloatArray] = []

    def maximise_gain(posed: ScaledProblem) -> ComplexArray:
        at_rates = Evaluator(posed)
        first = (starter if starter is find_plain_start else find_start)(at_rates, loop)
        if first.shortfall or not posed.targets.size:
            return first.beamformers
        answer = ascend(at_rates, first, loop, enough=problem.min_fractions.max())
        inner_histories.extend(answer.inner_histories)
        return answer.beamformers

    found = [starter(evaluate, loop)]
    if fails_alone(problem):
        return Answer(found[0].beamformers, "infeasible")
    if loop.max_iterations:
        found = search_common_rate(evaluate, found[0], maximise_gain, _FIRST_RATE_STEP)
    history = np.array([0.0 if each.shortfall else each.objective for each in found])
    status: Status = "converged" if loop.max_iterations else "limit"
    return Answer(
        found[-1].beamformers, status, len(found) - 1, history, None, tuple(inner_histories)
    )


def _solve_scaled(scaled: ScaledProblem, starter: Starter, loop: Loop) -> Answer:
    # Tolerances and rho must not depend on the unit that the weights are given in.
    scale = 1.0 if scaled.has_rate_thresholds else float(scaled.weights.max()) or 1.0
    evaluate = Evaluator(scaled._replace(weights=scaled.weights / scale))
    first = starter(evaluate, loop)
    if first.shortfall:
        return Answer(
            first.beamformers, "infeasible" if fails_alone(scaled) else "no_feasible_point"
        )
    answer = ascend(evaluate, first, loop)
    for history in answer.inner_histories:
        history[:, 0] *= scale
    return answer._replace(history=np.asarray(answer.history) * scale)


def _loop(solver: StepSolver, max_iterations: int, tolerance: float, extrapolate: bool) -> Loop:
    if not isinstance(extrapolate, bool | np.bool_):
        raise InputError(f"extrapolate is {extrapolate!r}. Give True or False.")
    count = check_count("max_iterations", max_iterations, 0)
    return Loop(solver, count, check_number("tolerance", tolerance, 0.0, 1.0), bool(extrapolate))


def _inner_limits(max_iterations: int, tolerance: float) -> tuple[int, float]:
    count = check_count("max_inner_iterations", max_iterations, 1)
    return count, check_number("inner_tolerance", tolerance, 1e-15, 1e-2)
