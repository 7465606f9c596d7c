"""The table of solvers, what each can solve, and `solve`."""

import inspect
import pkgutil
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from tris_baselines.nearest import Form, nearest_form, nearest_problem
from tris_baselines.solution import Solution, to_answer, to_solution
from tris_gym.measures.base import DECIBELS
from tris_gym.model.metrics import TOLERANCE
from tris_gym.model.problem import Problem
from tris_gym.model.scenario import Scenario
from tris_gym.registry import Registry
from tris_gym.utils.errors import InputError, InputWarning, suggest
from tris_gym.utils.guards import blaming


class Solver(NamedTuple):
    """A solver, with the objectives, constraints and power limits it supports. None is all."""

    function: Callable[..., Any]
    objectives: tuple[str, ...] | None = None
    constraints: tuple[str, ...] | None = None
    power_limits: tuple[str, ...] | None = None
    needs: tuple[str, ...] = ()  # arguments of `Problem` that must be set


# A text is "module:function", as programs written before `register_solver` have it.
METHODS: Registry[Solver | str] = Registry("method", "tris_baselines.solve:METHODS")


def solve(problem: Problem, method: str = "oracle", **options: Any) -> Solution:
    """Solve `problem` with `method`, a key of `METHODS`, and return a `Solution`.

    An infeasible problem raises no exception. Check the solution's `status`.
    """
    function, who = find_method(method, options, check_problem(problem)), METHODS.plugin(method)
    started = time.perf_counter()
    # The same problem may have another form, such as "max_min_rate" for the objective "rate".
    is_known = problem.is_compiled or not _lacked(_solver(method), _form(problem))
    given = problem if is_known else nearest_problem(problem)
    if not who:
        return to_solution(problem, function(given, **options), time.perf_counter() - started)
    with blaming(who):
        found = function(given, **options)
    seconds = time.perf_counter() - started
    solution = to_solution(problem, to_answer(who, problem, found), seconds)
    bound = solution.value if solution.upper_bound is None else solution.upper_bound
    excess = problem.criterion.sign * (solution.value - bound)
    if solution.feasible and excess > 100.0 * TOLERANCE * bound:
        raise InputError(
            f"{who} returned an upper_bound that its own beamformers exceed. Fix the bound, or "
            "leave it out."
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
            cure = "It applies only when a solver is used as a policy. Raise the threshold instead."
            raise InputError(f"{method} has no option 'margin'. {cure}")
        check_options(method, solver.function, options, also)
    if posed is not None and not can_solve(method, posed):
        lacked = _unset(solver, posed) or _lacked(solver, _form(posed))
        able = [name for name in METHODS if can_solve(name, posed)]
        raise InputError(f"{method} cannot solve a problem with {lacked}. Use {', '.join(able)}.")
    return solver.function


def can_solve(method: str, posed: Problem | Scenario) -> bool:
    """Whether `method` supports the objective, power limit and constraints of `posed`."""
    solver = _solver(method)
    if _unset(solver, posed):
        return False
    if not _lacked(solver, _form(posed)):
        return True
    nearest = nearest_form(posed)
    return not (nearest.dropped or _lacked(solver, nearest))


def stand_in(method: str, posed: Problem | Scenario) -> str:
    """Return in words the nearest problem, if `method` can solve that one but not `posed`."""
    solver, nearest = _solver(method), nearest_form(posed)
    if can_solve(method, posed) or _unset(solver, posed) or _lacked(solver, nearest):
        return ""
    return nearest.describe()


def check_playable(method: str, options: Mapping[str, Any], scenario: Scenario) -> bool:
    """Check `method` as a policy. Return whether it solves only the nearest problem, and warn."""
    nearest = stand_in(method, scenario)
    find_method(method, options, None if nearest else scenario, also=["margin"])
    if nearest:
        line = (
            f"{method} cannot solve this problem. It solves the nearest problem that it supports: "
            f"{nearest}. It is scored on the original problem."
        )
        warnings.warn(line, InputWarning, stacklevel=2)
    return bool(nearest)


def check_options(
    name: str, function: Callable[..., Any], options: Iterable[str], also: Sequence[str] = ()
) -> None:
    """Refuse an option that `function` does not take after its first argument."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    if not any(each.kind == each.VAR_KEYWORD for each in parameters):
        known = [each.name for each in parameters]
        for option in set(options) - set(known):
            cure = suggest(option, [*known, *also]) if known or also else "It takes no options."
            raise InputError(f"{name} has no option {option!r}. {cure}")


def _solver(method: str) -> Solver:
    entry = METHODS.find(method)
    return Solver(pkgutil.resolve_name(entry)) if isinstance(entry, str) else entry


def _form(posed: Problem | Scenario) -> Form:
    return Form(posed.objective, posed.power_limit, posed.constraints)


def _unset(solver: Solver, posed: Problem | Scenario) -> str:
    return " and ".join(f"{name} unset" for name in solver.needs if not getattr(posed, name))


def _lacked(solver: Solver, posed: Form) -> str:
    """Return in words all that `posed` has and `solver` does not take."""
    lacked = []
    if solver.objectives is not None and posed.objective not in solver.objectives:
        lacked.append(f"objective={posed.objective}")
    if solver.power_limits is not None and posed.power_limit not in solver.power_limits:
        lacked.append(f"power_limit={posed.power_limit}")
    if solver.constraints is not None:
        lacked += [name for name in posed.constraints if not _takes(solver.constraints, name)]
    return " and ".join(lacked)


def _takes(constraints: Sequence[str], key: str) -> bool:
    """A measure's name stands for its limits on both sides, in decibels too."""
    linear = key.removesuffix(DECIBELS)
    return linear in constraints or linear.partition(".")[2] in constraints
