"""The `fp-` methods: their options, and the way from a `Problem` to the outer loop."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from tris_baselines.candidates import Candidate, Evaluator
from tris_baselines.fp.admm import AdmmSolver
from tris_baselines.fp.bounds import StepSolver
from tris_baselines.fp.outer import Loop, ascend
from tris_baselines.fp.start import fails_alone, find_plain_start, find_start
from tris_baselines.solution import Answer
from tris_gym import InputError, Problem
from tris_gym._support.errors import check_number
from tris_gym.model.problem import check_beamformers

Starter = Callable[[Evaluator, Loop], Candidate]
_MAX_COUNT = 10**9  # Clarabel counts its iterations in 32 bits.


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
    """Run Algorithm 1 or 3. The options are those of `solve_fp_admm`; the inner ones Clarabel's."""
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
    """Run the outer loop with Algorithm 2 or 4 for each step.

    Args:
        start: beamformers (units, beams) [sqrt(W)]. Infeasible ones go through the first phase.
        max_iterations: of the outer loop. With 0 the answer is the start.
        tolerance: the loop stops when a plain step raises the objective by less than this share.
        extrapolate: take each bound ahead of the current point. False is the paper's loop.
        max_inner_iterations: of ADMM, in each step.
        inner_tolerance: on ADMM's residuals, with the unit limit scaled to 1.
        rho: ADMM's penalty, on that same scale. It adapts if unset.
    """
    penalty = None if rho is None else check_number("rho", rho, 1e-12, 1e12)
    solver = AdmmSolver(*_inner_limits(max_inner_iterations, inner_tolerance), penalty)
    loop = _loop(solver, max_iterations, tolerance, extrapolate)
    return _solve(problem, _starter(problem, start), loop)


def solve_fp_start(problem: Problem) -> Answer:
    """Return the start of `fp-socp` and `fp-admm`, to show how much of their score is its own."""
    answer = solve_fp_admm(problem, max_iterations=0)
    return answer._replace(status="converged") if answer.status == "limit" else answer


def solve_fp_paper(
    problem: Problem, *, max_iterations: int = 500, tolerance: float = 1e-6
) -> Answer:
    """Run the paper's own loop by ADMM: from matched filters, and with no extrapolation."""
    return _solve(problem, find_plain_start, _loop(AdmmSolver(), max_iterations, tolerance, False))


def _starter(problem: Problem, start: ArrayLike | None) -> Starter:
    if start is None:
        return find_start
    beams = check_beamformers(start, (problem.n_units, problem.n_beams))
    given = problem.power_limit.project(beams) / math.sqrt(problem.unit_power)
    return partial(find_start, given=given)


def _solve(problem: Problem, starter: Starter, loop: Loop) -> Answer:
    scaled = problem.scaled()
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
    count = _count("max_iterations", max_iterations, 0)
    return Loop(solver, count, check_number("tolerance", tolerance, 0.0, 1.0), bool(extrapolate))


def _inner_limits(max_iterations: int, tolerance: float) -> tuple[int, float]:
    count = _count("max_inner_iterations", max_iterations, 1)
    return count, check_number("inner_tolerance", tolerance, 1e-15, 1e-2)


def _count(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of {least} or more.")
    return min(int(value), _MAX_COUNT)
