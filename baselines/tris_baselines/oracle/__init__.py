"""The reference that scores are measured against. docs/solvers.md says what it proves."""

from numbers import Integral

from tris_baselines.oracle.branch_and_bound import certify_sum_rate
from tris_baselines.oracle.gain.optimum import maximise_gain
from tris_baselines.oracle.max_min import maximise_lowest_rate
from tris_baselines.oracle.sum_rate.optimum import maximise_sum_rates
from tris_baselines.solution import Answer
from tris_gym import InputError, Problem

MOST_EFFORT = 16
_PROVED = {"gain": maximise_gain, "max_min_rate": maximise_lowest_rate}  # These come with a bound.


def solve_oracle(problem: Problem, *, effort: int = 1) -> Answer:
    """For `sum_rate`, the best of many local searches. For the others, the proved optimum.

    `effort` multiplies the sets of users, the starts and the runs that the search pursues.
    """
    scaled, effort = problem.scaled(), check_effort(effort)
    if problem.objective not in _PROVED:
        return maximise_sum_rates([scaled], effort=effort)[0]
    if effort != 1:
        raise InputError(
            f"effort has no effect on the {problem.objective}, whose optimum is proved. "
            "Leave it out."
        )
    return _PROVED[problem.objective](scaled)


def check_effort(effort: object) -> int:
    if not isinstance(effort, Integral) or not 1 <= int(effort) <= MOST_EFFORT:
        raise InputError(f"effort is {effort!r}. Give a whole number from 1 to {MOST_EFFORT}.")
    return int(effort)


def solve_global(problem: Problem, *, gap: float = 1e-3, time_limit: float | None = 60.0) -> Answer:
    """The oracle, and for `sum_rate` a proof that it is within a relative `gap` of the optimum.

    After `time_limit` seconds it returns the best point and the bound so far. None is no limit.
    """
    if not isinstance(gap, int | float) or not 0 < gap < float("inf"):
        raise InputError(f"gap is {gap!r}. Give a relative gap above zero, such as 1e-3.")
    if time_limit is not None and not (isinstance(time_limit, int | float) and time_limit >= 0):
        raise InputError(f"time_limit is {time_limit!r}. Give seconds, or None for no limit.")
    scaled = problem.scaled()
    if problem.objective in _PROVED:
        return _PROVED[problem.objective](scaled)
    return certify_sum_rate(scaled, gap, float("inf") if time_limit is None else time_limit)
