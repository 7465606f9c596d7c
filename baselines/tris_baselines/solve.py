"""The table of solvers, what each can solve, and `solve`."""

import inspect
import math
import pkgutil
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from tris_baselines.solution import Solution, to_answer, to_solution
from tris_gym._support.errors import InputError, suggest
from tris_gym._support.guards import blaming
from tris_gym.model.metrics import TOLERANCE
from tris_gym.model.problem import Problem
from tris_gym.model.scenario import Scenario
from tris_gym.registry import Registry


class Solver(NamedTuple):
    """A solver, and the objectives, constraints and power limits that it takes. None is any."""

    function: Callable[..., Any]
    objectives: tuple[str, ...] | None = None
    constraints: tuple[str, ...] | None = None
    power_limits: tuple[str, ...] | None = None


# A text is "module:function", as programs written before `register_solver` have it.
METHODS: Registry[Solver | str] = Registry("method", "tris_baselines.solve:METHODS")


def solve(problem: Problem, method: str = "oracle", **options: Any) -> Solution:
    """Return the beamformers that `method`, a key of `METHODS`, finds for `problem`.

    A problem that cannot be met gives a `status`, not an exception.
    """
    function, who = find_method(method, options, check_problem(problem)), METHODS.plugin(method)
    started = time.perf_counter()
    if not who:
        return to_solution(problem, function(problem, **options), time.perf_counter() - started)
    with blaming(who):
        found = function(problem, **options)
    seconds = time.perf_counter() - started
    solution = to_solution(problem, to_answer(who, problem, found), seconds)
    bound = math.inf if solution.upper_bound is None else solution.upper_bound
    if solution.feasible and solution.value > bound * (1.0 + 100.0 * TOLERANCE):
        raise InputError(
            f"{who} gave an upper_bound that its own beams pass. Mend it, or leave it out."
        )
    return solution


def check_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a tris_gym.Problem, not {type(problem).__name__}. "
            "Pass env.unwrapped.problem, or use solve_batch for several."
        )
    problem.warn_of_unread()
    return problem


def find_method(
    method: str,
    options: Mapping[str, Any],
    posed: Problem | Scenario | None = None,
    also: Sequence[str] = (),
) -> Callable[..., Any]:
    """Return the function behind `method`, if it takes `options` and can solve what is `posed`.

    `also` names the caller's own options, for the hint.
    """
    solver = _solver(method)
    if options:
        if "margin" in options:
            cure = "A solver takes it only as a policy. Raise the threshold instead."
            raise InputError(f"{method} has no option 'margin'. {cure}")
        check_options(method, solver.function, options, also)
    if posed is not None and (lacked := _lacked(solver, posed)):
        able = [name for name in METHODS if not _lacked(_solver(name), posed)]
        raise InputError(f"{method} cannot solve a problem with {lacked}. Use {', '.join(able)}.")
    return solver.function


def can_solve(method: str, posed: Problem | Scenario) -> bool:
    """Whether `method` takes the objective, the power limit and the constraints of `posed`."""
    return not _lacked(_solver(method), posed)


def check_options(
    name: str, function: Callable[..., Any], options: Iterable[str], also: Sequence[str] = ()
) -> None:
    """Refuse an option that `function` does not take after its first argument."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    if not any(each.kind == each.VAR_KEYWORD for each in parameters):
        known = [each.name for each in parameters]
        for option in set(options) - set(known):
            cure = suggest(option, [*known, *also]) if known or also else "It has none."
            raise InputError(f"{name} has no option {option!r}. {cure}")


def _solver(method: str) -> Solver:
    entry = METHODS.find(method)
    return Solver(pkgutil.resolve_name(entry)) if isinstance(entry, str) else entry


def _lacked(solver: Solver, posed: Problem | Scenario) -> str:
    """Return in words all that `posed` has and `solver` does not take."""
    lacked = []
    if solver.objectives is not None and posed.objective not in solver.objectives:
        lacked.append(f"objective={posed.objective}")
    if solver.power_limits is not None and posed.power_limit not in solver.power_limits:
        lacked.append(f"power_limit={posed.power_limit}")
    if solver.constraints is not None:
        lacked += [name for name in posed.constraints if name not in solver.constraints]
    return " and ".join(lacked)
