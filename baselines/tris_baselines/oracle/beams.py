"""Simple beams, and what beams are worth against the exact thresholds."""

import numpy as np

from tris_baselines.candidates import Evaluator
from tris_gym._support.arrays import ComplexArray
from tris_gym.model.scaled import ScaledProblem


def assess(evaluate: Evaluator, beams: ComplexArray) -> float:
    """Shrink `beams` to the power limit in place. Return their objective, or -inf if infeasible."""
    beams[:] = evaluate.problem.power.project(beams)
    candidate = evaluate(beams)
    return -np.inf if candidate.shortfall else candidate.objective


def silence(problem: ScaledProblem) -> ComplexArray:
    return np.zeros((len(problem.channels), problem.n_beams), complex)


class Incumbent:
    """Holds the best feasible beams so far."""

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem, self._evaluate = problem, Evaluator(problem)
        self.beams: ComplexArray | None = None
        self.value = -np.inf

    def offer(self, beams: ComplexArray) -> bool:
        """Keep `beams` if they are feasible and the best so far."""
        value = assess(self._evaluate, beams)
        is_better = value > self.value
        if is_better:
            self.beams, self.value = beams, value
        return is_better
