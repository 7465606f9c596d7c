"""Simple beams, and the evaluation of beams against the exact thresholds."""

import numpy as np

from tris_baselines.candidates import Evaluator
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray


def silence(problem: ScaledProblem) -> ComplexArray:
    return np.zeros((len(problem.channels), problem.n_beams), complex)


class Incumbent:
    """Holds the best feasible beams so far."""

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem, self._evaluate = problem, Evaluator(problem)
        self.beams: ComplexArray | None = None
        self.value = -np.inf

    def offer(self, beams: ComplexArray) -> bool:
        """Shrink `beams` to the power limit in place. Keep them if feasible and the best so far."""
        beams[:] = self.problem.power.project(beams)
        candidate = self._evaluate(beams)
        is_better = not candidate.shortfall and candidate.objective > self.value
        if is_better:
            self.beams, self.value = beams, candidate.objective
        return is_better
