"""The outer loop of all four algorithms: bound, solve the convex step, repeat."""

import math
from typing import NamedTuple

import numpy as np

from tris_baselines.candidates import Candidate, Evaluator
from tris_baselines.fp.bounds import StepSolver, build_step
from tris_baselines.solution import Answer, Status


class Loop(NamedTuple):
    """How to run the outer loop."""

    solve_step: StepSolver
    max_iterations: int
    tolerance: float  # on the relative rise of the objective in one iteration
    extrapolate: bool


def ascend(evaluate: Evaluator, current: Candidate, loop: Loop, enough: float = math.inf) -> Answer:
    """Raise the objective from the feasible `current`, until it converges or reaches `enough`.

    A step is kept only if it is feasible and better, so an inexact one does no harm.
    """
    history, inner_histories = [current.objective], []
    previous, streak, last_rise = current, 0, math.inf
    status: Status = "limit"
    for _ in range(loop.max_iterations):
        momentum = streak / (streak + 2.0) if loop.extrapolate else 0.0
        # The constraints' bounds stay at the current beams, so that the step has a solution.
        ahead = current.beamformers + momentum * (current.beamformers - previous.beamformers)
        step = build_step(evaluate.problem, current.beamformers, ahead)
        result = loop.solve_step(step, current.beamformers)
        candidate = evaluate.approach(current, result.beamformers)
        rise = candidate.objective - current.objective
        if rise > 0:
            previous, current = current, candidate
        history.append(current.objective)
        inner_histories.append(result.history)
        stalled = rise <= loop.tolerance * current.objective
        if (stalled and not momentum) or current.objective >= enough:
            status = "converged" if result.solved else "limit"
            break
        streak = 0 if stalled and rise <= last_rise else streak + 1
        last_rise = max(rise, 0.0)
    return Answer(
        current.beamformers,
        status,
        iterations=len(inner_histories),
        history=np.array(history),
        inner_histories=tuple(inner_histories),
    )
