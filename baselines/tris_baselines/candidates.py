"""Comparing beamformers against the exact thresholds, without the tolerance of `Metrics`."""

from typing import NamedTuple

import numpy as np

from tris_gym.model.metrics import COST, FIRST_LINK, OBJECTIVE, measure
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray

_ROUNDING = 1e-10  # the relative shortfall that still counts as exact
_HALVINGS = 30


class Candidate(NamedTuple):
    beamformers: ComplexArray  # (units, beams), rows of norm at most 1
    objective: float  # the weighted sum rate, or the lowest gain fraction
    shortfall: float  # the worst relative one; zero when every constraint is met
    rates: FloatArray  # (users,)

    @property
    def rank(self) -> tuple[float, float]:
        return -self.shortfall, self.objective

    def beats(self, other: "Candidate") -> bool:
        return self.rank > other.rank


def best_of(*candidates: Candidate) -> Candidate:
    """Return the candidate that is nearest to feasible, and then has the highest objective."""
    return max(candidates, key=lambda each: each.rank)


class Evaluator:
    """Turns beamformers for one problem into a `Candidate`."""

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem, self._links = problem, problem.links[None]
        self._limits = problem.min_fractions[None], problem.rules(_ROUNDING)

    def __call__(self, beamformers: ComplexArray) -> Candidate:
        beams = np.ascontiguousarray(beamformers)
        row = measure(self._links, beams[None], *self._limits)[0]
        rates = row[FIRST_LINK : FIRST_LINK + len(self.problem.weights)]
        return Candidate(beams, row.item(OBJECTIVE), row.item(COST), rates)

    def approach(self, feasible: Candidate, wanted: ComplexArray) -> Candidate:
        """Return `wanted` if it is feasible, or else a boundary point on the way to it."""
        candidate = self(wanted)
        if not candidate.shortfall:
            return candidate
        outside = wanted
        for _ in range(_HALVINGS):
            middle = self(0.5 * (feasible.beamformers + outside))
            if middle.shortfall:
                outside = middle.beamformers
            else:
                feasible = middle
        return feasible
