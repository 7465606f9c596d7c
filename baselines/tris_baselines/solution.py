"""What every solver returns."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from tris_gym import Metrics, Problem
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.errors import InputError
from tris_gym.utils.guards import checked_array

Status = Literal["optimal", "converged", "limit", "infeasible", "no_feasible_point"]


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's result, evaluated with the problem's own metrics.

    `status` says why the solver stopped:
        optimal: feasible, and proved to be within the gap of `upper_bound`.
        converged: feasible, and the method can improve it no further. Nothing is proved.
        limit: feasible, but the iterations or the time ran out.
        infeasible: proved that no beamformers meet the constraints.
        no_feasible_point: none was found, and nothing is proved.
    """

    beamformers: ComplexArray = field(repr=False)  # (units, beams) [sqrt(W)], within the limit
    value: float  # the objective's worst entry; for the objective "gain", the gain [W]
    feasible: bool
    upper_bound: float | None  # a proved bound on `value`; a lower bound if lower is better
    status: Status
    iterations: int
    history: FloatArray = field(repr=False)  # `value` at the start and after each iteration
    seconds: float
    metrics: Metrics = field(repr=False)
    inner_histories: tuple[FloatArray, ...] = field(default=(), repr=False)  # one per iteration


class Answer(NamedTuple):
    """A solver's result for a `ScaledProblem`. Its values are rates or gain fractions."""

    beamformers: ComplexArray  # (units, beams), within the scaled power limit
    status: Status = "converged"
    iterations: int = 0
    history: FloatArray | None = None
    upper_bound: float | None = None
    inner_histories: tuple[FloatArray, ...] = ()


def to_answer(who: str, problem: Problem, found: Any) -> Answer:
    """Return what a plug-in `found`: beamformers in SI, a `Solution`, or an `Answer`."""
    shape, beams = (problem.n_units, problem.n_beams), getattr(found, "beamformers", found)
    beams = checked_array(who, "beamformers", beams, shape, "(units, users + radar beams)", complex)
    if not isinstance(found, Answer):
        return Answer(beams / math.sqrt(problem.power.unit_power))
    if found.status not in get_args(Status):
        raise InputError(f"{who} gave the status {found.status!r}. Give one of {get_args(Status)}.")
    history = None if found.history is None else np.array(found.history, float)
    if not np.isfinite(
        [*np.ravel([] if history is None else history), found.upper_bound or 0]
    ).all():
        raise InputError(
            f"{who} gave a NaN or an infinity in history or upper_bound. Give finite values, or "
            "leave those fields out."
        )
    return found._replace(beamformers=beams, history=history)


def _as_radiated(problem: Problem, beamformers: ComplexArray) -> ComplexArray:
    """Return the radiated beams, unless a second pass through the hardware would change them."""
    radiated = problem.radiate(beamformers)
    is_kept = np.allclose(problem.radiate(radiated), radiated, rtol=1e-12, atol=0.0)
    return radiated if is_kept else beamformers


def to_solution(problem: Problem, answer: Answer, seconds: float) -> Solution:
    """Return `answer` in SI units. The metrics decide feasibility, and not the solver's status."""
    beamformers = problem.power._replace(unit_power=1.0).project(answer.beamformers)
    beamformers *= math.sqrt(problem.power.unit_power)
    metrics = problem.evaluate(beamformers)
    unit = problem.max_gain if problem.criterion.is_in_watts else 1.0
    status = answer.status
    if metrics.feasible and status in ("infeasible", "no_feasible_point"):
        status = "converged"  # It misses the exact thresholds by less than the tolerance.
    elif not metrics.feasible and status != "infeasible":
        status = "no_feasible_point"
    history = np.array([metrics.value]) if answer.history is None else answer.history * unit
    if problem.phase_bits or problem.hardware:
        beamformers = _as_radiated(problem, beamformers)
        status = "converged" if status == "optimal" else status  # The proof was for other beams.
        history = history if history[-1] == metrics.value else np.append(history, metrics.value)
    return Solution(
        beamformers=beamformers,
        value=metrics.value,
        feasible=metrics.feasible,
        upper_bound=None if answer.upper_bound is None else answer.upper_bound * unit,
        status=status,
        iterations=answer.iterations,
        history=history,
        seconds=seconds,
        metrics=metrics,
        inner_histories=answer.inner_histories,
    )
