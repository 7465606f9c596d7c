"""Proofs of infeasibility, from the limits that the semidefinite relaxation covers."""

import numpy as np

from tris_baselines.candidates import Evaluator
from tris_baselines.linear.solvers import solve_zf
from tris_baselines.nearest import nearest_problem, with_tightest_thresholds
from tris_baselines.oracle.gain.optimum import best_effort, relax_margin
from tris_gym import Problem
from tris_gym.model.metrics import TOLERANCE


def is_proved_infeasible(problem: Problem) -> bool:
    """Whether the minimum rates, the minimum gains and the clutter caps cannot all hold.

    Leaving other limits out only enlarges the feasible set, so the proof covers any problem.
    A point that meets these three settles the question, so cheap beams are tried first.
    """
    nearest = nearest_problem(problem)
    scaled = nearest.scaled()
    if not problem.is_compiled:
        scaled = with_tightest_thresholds(scaled, problem)
    if (scaled.min_fractions * (1.0 - TOLERANCE) > 1.0).any():
        return True
    evaluate = Evaluator(scaled)
    if not evaluate(best_effort(scaled)).shortfall:
        return False
    if evaluate(solve_zf(nearest).beamformers).shortfall <= TOLERANCE:
        return False
    scaled = scaled._replace(min_fractions=np.minimum(scaled.min_fractions, 1.0))
    return bool(relax_margin(scaled, scaled.min_rates, level=1.0).bound < 1.0)
