"""Maximising the lowest rate with any solver for the gain, by a search on a common rate r.

The rates r c_k are feasible if and only if the maximum gain at those rates meets the gain
thresholds.
"""

import math
from collections.abc import Callable

import numpy as np

from tris_baselines.candidates import Candidate, Evaluator, best_of
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray

_RATE_TOLERANCE = 1e-4  # relative, on r
_MOST_PROBES = 30

Method = Callable[[ScaledProblem], ComplexArray]


def as_gain_problem(problem: ScaledProblem, min_rates: FloatArray) -> ScaledProblem:
    """Return the problem of raising the worst gain relative to its threshold, at `min_rates`.

    The thresholds are met where its objective reaches the highest of them.
    """
    bound, fractions = problem.min_fractions > 0, problem.min_fractions
    scales = np.sqrt(fractions.max(initial=0.0) / fractions[bound])
    return problem._replace(
        targets=problem.targets[:, bound] * scales,
        min_rates=min_rates,
        min_fractions=np.zeros(bound.sum()),
        objective="gain",
    )


def search_common_rate(
    evaluate: Evaluator, best: Candidate, method: Method, first_step: float = math.inf
) -> list[Candidate]:
    """Return the best candidate at the start, which is `best`, and after each probe of r.

    The search is a bisection. If `best` is near the optimum, it is faster to start with a small
    relative `first_step`, which then grows.
    """
    problem, step = evaluate.problem, first_step
    peaks = np.log2(1.0 + problem.power.max_gains(problem.channels.T))
    high = float((peaks[problem.served] / problem.weights[problem.served]).min())
    found, low = [best], 0.0 if best.shortfall else best.objective
    while high - low > _RATE_TOLERANCE * high and len(found) <= _MOST_PROBES:
        rate = min((low + high) / 2.0, low * (1.0 + step)) if low else high / 2.0
        posed = as_gain_problem(problem, rate * problem.weights)
        if not posed.targets.size:  # Radar beams would have nothing to aim at.
            posed = posed._replace(n_beams=len(problem.weights))
        beams = np.zeros_like(best.beamformers)
        beams[:, : posed.n_beams] = method(posed)
        tried = evaluate(beams)
        best = best_of(best, tried)
        if not tried.shortfall and tried.objective >= rate * (1.0 - _RATE_TOLERANCE / 10.0):
            step *= 4.0
        else:
            high = rate
        low = max(low, 0.0 if best.shortfall else best.objective)
        found.append(best)
    return found
