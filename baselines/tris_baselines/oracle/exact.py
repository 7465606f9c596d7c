"""Judging candidates against the exact thresholds, with none of the environment's tolerance."""

import numpy as np

from tris_gym.arrays import ComplexArray, FloatArray
from tris_gym.metrics import FIRST_LINK, OBJECTIVE, Rules, measure
from tris_gym.physics import shrink_rows
from tris_gym.problem import ScaledProblem

ROUNDING = 1e-11


def outcomes(problem: ScaledProblem, beams: ComplexArray) -> FloatArray:
    """Shrink `beams` to the power limit in place, and return their row of `measure`'s table."""
    shrink_rows(beams, 1.0)
    links = np.concatenate([problem.channels.T, problem.targets.T, problem.clutter.T])
    limits = problem.weights, problem.min_rates, problem.max_clutter_fractions
    rules = Rules(np.ones(len(problem.weights)), *limits, 1.0, problem.maximise_gain)
    links = np.ascontiguousarray(links)
    return measure(links[None], beams[None], problem.min_fractions[None], rules)[0]


def assess(problem: ScaledProblem, beams: ComplexArray) -> float:
    """Return the objective of `beams`, or -inf if they miss a threshold by more than rounding."""
    row = outcomes(problem, beams)
    floors = np.concatenate([problem.min_rates, problem.min_fractions])
    reached, dark = row[FIRST_LINK : FIRST_LINK + len(floors)], row[FIRST_LINK + len(floors) :]
    met = (reached >= floors * (1.0 - ROUNDING)).all()
    capped = (dark <= problem.max_clutter_fractions * (1.0 + ROUNDING)).all()
    return float(row[OBJECTIVE]) if met and capped else -np.inf


def silence(problem: ScaledProblem) -> ComplexArray:
    return np.zeros((len(problem.channels), problem.n_beams), complex)


def coherent_beams(links: ComplexArray) -> ComplexArray:
    """Return, for each column of `links`, the full-power beam that adds up in phase there."""
    return np.exp(1j * np.angle(links))
