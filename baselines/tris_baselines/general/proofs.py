"""Proofs of infeasibility, from the limits that the oracle's semidefinite relaxation covers."""

import numpy as np

from tris_baselines.oracle.gain.optimum import relax_margin
from tris_gym import Problem
from tris_gym._support.arrays import FloatArray


def is_proved_infeasible(problem: Problem) -> bool:
    """Return whether the minimum rates, the minimum gains and the clutter caps cannot all hold.

    Leaving the other limits out only enlarges the feasible set, so the proof covers the problem.
    """
    scaled = problem.scaled()
    rates = _tightest(problem, "rate", 1, np.zeros(problem.n_users))
    fractions = _tightest(problem, "gain_fraction", 1, np.zeros(problem.n_targets))
    caps = _tightest(problem, "clutter_fraction", -1, scaled.max_clutter_fractions)
    if (fractions > 1.0 + 1e-9).any():
        return True
    scaled = scaled._replace(min_fractions=fractions, max_clutter_fractions=caps)
    return bool(relax_margin(scaled, rates, level=1.0).bound < 1.0)


def _tightest(problem: Problem, measure: str, sign: int, bounds: FloatArray) -> FloatArray:
    for limit in problem.limits:
        if (limit.measure, limit.sign) == (measure, sign):
            bounds = sign * np.maximum(sign * bounds, sign * limit.bounds[0])
    return bounds
