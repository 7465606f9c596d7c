"""Where beamformers stand against the exact thresholds, which `Metrics` rounds in their favour."""

import math
from typing import NamedTuple

import numpy as np

from tris_gym._support.arrays import ComplexArray, FloatArray, kernel
from tris_gym.model.metrics import shortfall
from tris_gym.model.physics import received_powers
from tris_gym.model.problem import ScaledProblem

_ROUNDING = 1e-10  # the relative shortfall that still counts as exact
_HALVINGS = 30


class Standing(NamedTuple):
    beamformers: ComplexArray  # (units, beams), rows of norm at most 1
    objective: float  # the weighted sum rate, or the lowest gain fraction
    shortfall: float  # the worst relative one; zero when every constraint is met
    rates: FloatArray  # (users,)

    @property
    def rank(self) -> tuple[float, float]:
        return -self.shortfall, self.objective

    def beats(self, other: "Standing") -> bool:
        return self.rank > other.rank


def best_of(*candidates: Standing) -> Standing:
    """Return the candidate that is nearest to feasible, and then has the highest objective."""
    return max(candidates, key=lambda each: each.rank)


class Judge:
    """Measures beamformers on one problem."""

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem = problem
        links = np.concatenate((problem.channels.T, problem.targets.T, problem.clutter.T))
        self.links = np.ascontiguousarray(links)  # users, targets, clutter

    def __call__(self, beamformers: ComplexArray) -> Standing:
        problem, beams = self.problem, np.ascontiguousarray(beamformers)
        rates = np.empty(len(problem.weights))
        thresholds = problem.min_rates, problem.min_fractions, problem.max_clutter_fractions
        lowest_gain, worst = _measure(rates, self.links, beams, *thresholds)
        objective = lowest_gain if problem.maximise_gain else float(problem.weights @ rates)
        return Standing(beams, objective, worst if worst > _ROUNDING else 0.0, rates)

    def approach(self, feasible: Standing, wanted: ComplexArray) -> Standing:
        """Return `wanted` if it is feasible, or else a boundary point on the way to it."""
        standing = self(wanted)
        if not standing.shortfall:
            return standing
        outside = wanted
        for _ in range(_HALVINGS):
            middle = self(0.5 * (feasible.beamformers + outside))
            if middle.shortfall:
                outside = middle.beamformers
            else:
                feasible = middle
        return feasible


@kernel
def _measure(
    rates: FloatArray,
    links: ComplexArray,
    beams: ComplexArray,
    min_rates: FloatArray,
    min_fractions: FloatArray,
    caps: FloatArray,
) -> tuple[float, float]:
    """Write `rates`, and return the lowest gain fraction and the worst shortfall."""
    lowest, worst = np.inf, 0.0
    for link in range(len(links)):
        target = link - len(rates)
        signal, others = received_powers(links[link], beams, link if target < 0 else -1)
        if target < 0:
            rates[link] = math.log1p(signal / (others + 1.0)) / math.log(2.0)
            worst = max(worst, shortfall(rates[link], min_rates[link]))
        elif target < len(min_fractions):
            lowest = min(lowest, others)
            worst = max(worst, shortfall(others, min_fractions[target]))
        else:
            worst = max(worst, shortfall(caps[target - len(min_fractions)], others))
    return lowest, worst
