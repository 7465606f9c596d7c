"""The nearest problem that the specialised solvers support: three objectives and their limits."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from tris_gym import InputError, Problem, Scenario
from tris_gym.measures.base import DECIBELS
from tris_gym.model.constraints import CONSTRAINTS, MAX_CLUTTER_GAIN, MIN_GAIN, MIN_RATE
from tris_gym.model.objectives import OBJECTIVES
from tris_gym.model.scaled import ScaledProblem

# Equivalent objectives, apart from the users' weights or the unit of the value.
_TWINS = {"rate": "max_min_rate", "gain_fraction": "gain"} | {name: name for name in OBJECTIVES}
_BY_KEY = {each.key: each.name for each in CONSTRAINTS.values()}


class Form(NamedTuple):
    """The features that a solver must support, and those `dropped` from the original problem."""

    objective: str
    power_limit: str
    constraints: Collection[str]
    dropped: tuple[str, ...] = ()

    def describe(self) -> str:
        return f"objective={self.objective}, which leaves out {' and '.join(self.dropped)}"


def nearest_form(posed: Problem | Scenario) -> Form:
    """Return the form of the nearest problem. If it drops nothing, it is the same problem.

    An unknown objective becomes the gain where only rates are limited, and else the sum rate.
    """
    names = {key: _BY_KEY.get(key.removesuffix(DECIBELS), key) for key in posed.constraints}
    limits_rates = MIN_RATE.name in names.values() and MIN_GAIN.name not in names.values()
    stand_in = "gain" if limits_rates and posed.n_targets else "sum_rate"
    objective = _TWINS.get(posed.objective, stand_in)
    known = OBJECTIVES[objective].threshold.name, MAX_CLUTTER_GAIN.name
    dropped = [] if posed.objective in _TWINS else [f"objective={posed.objective}"]
    dropped += [key for key, name in names.items() if name not in known]
    return Form(objective, posed.power_limit, {*names.values()} & {*known}, tuple(dropped))


def nearest_problem(problem: Problem) -> Problem:
    """Return the problem of `nearest_form`."""
    if problem.is_compiled:
        return problem
    criterion = OBJECTIVES[nearest_form(problem).objective]
    clutter_peaks = problem.power.max_gains(problem.clutter.T)
    bounds = {
        MIN_GAIN.name: tightest_bounds(problem, "gain_fraction", 1) * problem.max_gains,
        MIN_RATE.name: tightest_bounds(problem, "rate", 1),
        MAX_CLUTTER_GAIN.name: tightest_bounds(problem, "clutter_fraction", -1) * clutter_peaks,
        criterion.unread.name: 0.0,
    }
    keeps_weights = problem.objective == criterion.name or criterion.name == "sum_rate"
    return problem.replace(
        objective=criterion.name,
        weights=problem.weights if keeps_weights and criterion.name != "gain" else None,
        **bounds | dict.fromkeys(("at_least", "at_most", "report")),
    )


def same_problem(problem: Problem) -> Problem | None:
    """Return `problem` as the special solvers take it, or None if they cannot."""
    is_same = problem.is_compiled or not nearest_form(problem).dropped
    return nearest_problem(problem) if is_same else None


def special_form(problem: Problem) -> ScaledProblem:
    """Return the problem for a specialised solver, or raise.

    A solver may be called without `solve`, so it must check for itself.
    """
    if (special := same_problem(problem)) is None:
        dropped = " and ".join(nearest_form(problem).dropped)
        raise InputError(
            f"This method cannot solve a problem with {dropped}. Use the method oracle or general."
        )
    return special.scaled()


def tightest_bounds(problem: Problem, measure: str, sign: int) -> np.ndarray:
    """Return the tightest bounds on one side of `measure`. With none, a cap is 1 and a floor 0."""
    found = [each.bounds[0] for each in problem.limits if each[:2] == (measure, sign)]
    return sign * np.max(
        np.broadcast_arrays(min(sign, 0), *(sign * each for each in found)), axis=0
    )


def with_tightest_thresholds(scaled: ScaledProblem, problem: Problem) -> ScaledProblem:
    """Return `scaled` with every minimum rate and gain of `problem`, however it was posed."""
    return scaled._replace(
        min_rates=tightest_bounds(problem, "rate", 1) * np.ones(problem.n_users),
        min_fractions=tightest_bounds(problem, "gain_fraction", 1) * np.ones(problem.n_targets),
    )
