"""Simple beams, and what beams are worth against the exact thresholds."""

import numpy as np

from tris_baselines._support.candidates import Judge
from tris_gym._support.arrays import ComplexArray
from tris_gym.model.physics import shrink_rows
from tris_gym.model.problem import ScaledProblem


def assess(judge: Judge, beams: ComplexArray) -> float:
    """Shrink `beams` to the power limit in place. Return their objective, or -inf if infeasible."""
    shrink_rows(beams, 1.0)
    standing = judge(beams)
    return -np.inf if standing.shortfall else standing.objective


def silence(problem: ScaledProblem) -> ComplexArray:
    return np.zeros((len(problem.channels), problem.n_beams), complex)


def coherent_beams(links: ComplexArray) -> ComplexArray:
    """Return, for each column of `links`, the full-power beam that adds up in phase there."""
    return np.exp(1j * np.angle(links))
