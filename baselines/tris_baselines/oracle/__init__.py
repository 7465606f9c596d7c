"""The reference solver for scores. docs/solvers.md says which of its results are proved optimal."""

from tris_baselines.candidates import Evaluator
from tris_baselines.general import check_effort, solve_general
from tris_baselines.nearest import same_problem, special_form
from tris_baselines.oracle.branch_and_bound import certify_sum_rate
from tris_baselines.oracle.gain.optimum import maximise_gain
from tris_baselines.oracle.max_min import maximise_lowest_rate
from tris_baselines.oracle.sum_rate.optimum import maximise_sum_rates
from tris_baselines.solution import Answer
from tris_gym import InputError, Problem
from tris_gym.model.scaled import ScaledProblem

_PROVED = {"gain": maximise_gain, "max_min_rate": maximise_lowest_rate}  # These come with a bound.


def solve_oracle(problem: Problem, *, effort: int = 1) -> Answer:
    """Return the best known solution of `problem`.

    For `gain` and `max_min_rate`, this is the global optimum. For `sum_rate`, it is the best result
    of many local searches.

    Problems with any other objective or limit are passed to the solver `general`. `effort`
    multiplies the numbers of user sets, starting points and runs that the search tries.
    """
    special, effort = same_problem(problem), check_effort(effort)
    if special is None:
        return solve_general(problem, effort=effort)
    scaled = special.scaled()
    if special.objective not in _PROVED:
        return maximise_sum_rates([scaled], effort=effort)[0]
    if effort != 1:
        raise InputError(
            f"effort has no effect with objective={problem.objective}, because the oracle finds "
            "the global optimum without a search. Leave out effort."
        )
    return _PROVED[special.objective](scaled)


def solve_global(problem: Problem, *, gap: float = 1e-3, time_limit: float | None = 60.0) -> Answer:
    """Solve `problem`, and prove that the relative optimality gap is at most `gap`.

    For `sum_rate`, this uses branch and bound. After `time_limit` seconds, it returns the best
    point and the bound found so far. None means no time limit. The other objectives need no search.
    Their status is `converged`, and not `optimal`, if the proved gap exceeds `gap`.
    """
    if not isinstance(gap, int | float) or not 0 < gap < float("inf"):
        raise InputError(f"gap is {gap!r}. Give a relative gap above zero, such as 1e-3.")
    if time_limit is not None and not (isinstance(time_limit, int | float) and time_limit >= 0):
        raise InputError(f"time_limit is {time_limit!r}. Give seconds, or None for no limit.")
    scaled = special_form(problem)
    if scaled.objective in _PROVED:
        return _held_to(gap, _PROVED[scaled.objective](scaled), scaled)
    return certify_sum_rate(scaled, gap, float("inf") if time_limit is None else time_limit)


def _held_to(gap: float, answer: Answer, problem: ScaledProblem) -> Answer:
    if answer.status != "optimal" or answer.upper_bound is None:
        return answer
    value = Evaluator(problem)(answer.beamformers).objective
    return (
        answer if answer.upper_bound <= value * (1.0 + gap) else answer._replace(status="converged")
    )
