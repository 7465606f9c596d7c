"""The methods that the oracle is compared with. Each returns its best feasible value, or 0."""

import math
from collections.abc import Callable
from functools import partial

from tris_baselines import Solution, solve
from tris_baselines.oracle.sum_rate.ascent import refined
from tris_baselines.solve import can_solve
from tris_bench.audit.grid import Case

DEEP_EFFORT = 3
MOST_USERS_FOR_PROOFS = 3


def earned(solution: Solution) -> float:
    return solution.value * solution.feasible


def by_method(method: str, case: Case) -> float:
    return earned(solve(case.problem, method)) if can_solve(method, case.problem) else 0.0


def _by_proof(case: Case) -> float:
    """Branch and bound finds points of its own, in a time that grows steeply with the users."""
    if case.problem.n_users > MOST_USERS_FOR_PROOFS:
        return 0.0
    return earned(solve(case.problem, "global", time_limit=0.5))


def _from_neighbour(case: Case) -> float:
    """Refine the next block's answer, by the paper's method and by BFGS."""
    problem, start = case.problem, solve(case.neighbour).beamformers
    amplitude = math.sqrt(problem.power.unit_power)
    climbed = problem.evaluate(amplitude * refined(problem.scaled(), start / amplitude))
    return max(climbed.value * climbed.feasible, earned(solve(problem, "fp-admm", start=start)))


RIVALS: dict[str, Callable[[Case], float]] = {
    **{
        method: partial(by_method, method)
        for method in ("mrt", "zf", "zf-select", "rzf", "fp-start", "fp-paper", "fp-admm")
    },
    "global": _by_proof,
    "neighbour": _from_neighbour,
    f"oracle[effort={DEEP_EFFORT}]": lambda case: earned(solve(case.problem, effort=DEEP_EFFORT)),
}
