"""Simple beams, and what beams are worth against the exact thresholds."""

import numpy as np

from tris_baselines.candidates import Evaluator
from tris_gym._support.arrays import ComplexArray
from tris_gym.model.physics import project_unit_power
from tris_gym.model.scaled import ScaledProblem


def assess(evaluate: Evaluator, beams: ComplexArray) -> float:
    """Shrink `beams` to the power limit in place. Return their objective, or -inf if infeasible."""
    beams[:] = project_unit_power(beams, 1.0)
    candidate = evaluate(beams)
    return -np.inf if candidate.shortfall else candidate.objective


def silence(problem: ScaledProblem) -> ComplexArray:
    return np.zeros((len(problem.channels), problem.n_beams), complex)


def coherent_beams(links: ComplexArray) -> ComplexArray:
    """Return, for each column of `links`, the full-power beam that adds up in phase there."""
    return np.exp(1j * np.angle(links))
