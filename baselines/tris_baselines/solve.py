"""The table of solvers, and `solve`."""

import inspect
import pkgutil
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from tris_baselines.solution import Answer, Solution, to_solution
from tris_gym import InputError, Problem
from tris_gym._support.errors import choose, suggest

# Each is `function(problem: Problem, *, option=default) -> Answer`, imported when first used
# because cvxpy takes a second to load.
METHODS = {
    "oracle": "tris_baselines.oracle:solve_oracle",
    "global": "tris_baselines.oracle:solve_global",
    "fp-socp": "tris_baselines.fp:solve_fp_socp",
    "fp-admm": "tris_baselines.fp:solve_fp_admm",
    "fp-start": "tris_baselines.fp:solve_fp_start",
    "fp-paper": "tris_baselines.fp:solve_fp_paper",
    "zf": "tris_baselines.linear.solvers:solve_zf",
    "zf-select": "tris_baselines.linear.solvers:solve_zf_select",
    "rzf": "tris_baselines.linear.solvers:solve_rzf",
    "mrt": "tris_baselines.linear.solvers:solve_mrt",
}


def solve(problem: Problem, method: str = "oracle", **options: Any) -> Solution:
    """Return the beamformers that `method`, a key of `METHODS`, finds for `problem`.

    A problem that cannot be met gives a `status`, not an exception.
    """
    problem, function = check_problem(problem), find_method(method, options)
    started = time.perf_counter()
    answer = function(problem, **options)
    return to_solution(problem, answer, time.perf_counter() - started)


def check_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a tris_gym.Problem, not {type(problem).__name__}. "
            "Pass env.unwrapped.problem, or use solve_batch for several."
        )
    return problem


def find_method(
    method: str, options: Mapping[str, Any], also: Sequence[str] = ()
) -> Callable[..., Answer]:
    """Return the function behind `method`, having checked that it takes `options`.

    `also` names the caller's own options, for the hint.
    """
    function, known = _load(choose("method", method, METHODS))
    for name in options.keys() - set(known):
        cure = suggest(name, [*known, *also]) if known or also else "It has none."
        if name == "margin":
            cure = "A solver takes it only as a policy. Raise the threshold instead."
        raise InputError(f"{method} has no option {name!r}. {cure}")
    return function


@cache
def _load(path: str) -> tuple[Callable[..., Answer], list[str]]:
    function = pkgutil.resolve_name(path)
    return function, list(inspect.signature(function).parameters)[1:]
