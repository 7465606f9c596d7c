"""The `max_min_rate` optimum, proved: a root search on the margin of `gain.dual`.

Give each user the rate r c_k. The margin t(r) falls as r grows, and those rates can be met under
the thresholds exactly when t(r) >= 1. Unlike the gain, t is continuous where those rates stop
being possible. Beams come from just under the root, and the bound from just over it.
"""

import math
from functools import cache

import numpy as np

from tris_baselines.linear.solvers import by_objective, zero_forcing
from tris_baselines.oracle.beams import Incumbent, silence
from tris_baselines.oracle.gain.barrier import follow_path
from tris_baselines.oracle.gain.dual import margin_dual, peak_rates
from tris_baselines.oracle.gain.optimum import PATH_GAP, best_effort, recover_beams, relax_margin
from tris_baselines.solution import Answer
from tris_gym.model.metrics import TOLERANCE
from tris_gym.model.scaled import ScaledProblem

FIRST_GAP = 3e-6  # relative, on each side of the root; it widens where rounding hides the margin
_OPTIMAL_GAP = 1e-4
_LEAST_SHARE = 1e-9  # of the weakest user's peak rate. A lower common rate counts as zero.
_FAR = 1e3  # A margin this far from 1 need not be accurate.
_MOST_PROBES = 60


def maximise_lowest_rate(problem: ScaledProblem) -> Answer:
    answer = _solve(problem)
    if answer.status in ("optimal", "infeasible") or not problem.min_fractions.any():
        return answer
    # If the thresholds are only just feasible, there is no margin to find. Slightly lower
    # thresholds give a margin and are still within the tolerance. Their upper bound also holds for
    # the exact thresholds.
    eased = _solve(problem._replace(min_fractions=problem.min_fractions * (1.0 - TOLERANCE / 2)))
    return eased._replace(iterations=answer.iterations + eased.iterations)


def _solve(problem: ScaledProblem) -> Answer:
    best, weights, served = Incumbent(problem), problem.weights, problem.served
    bound = float((peak_rates(problem)[served] / weights[served]).min())
    if not _can_light_targets(problem, best):
        return Answer(best_effort(problem), "infeasible")
    root, n_steps = _find_root(problem, bound) if bound else (0.0, 0)
    for gap in FIRST_GAP * 8.0 ** np.arange(7 if root else 0):
        if best.value < root * (1.0 - 2.0 * gap):
            for candidate in relax_margin(problem, root * (1.0 - gap) * weights).candidates[:3]:
                if best.offer(recover_beams(*candidate, problem)):
                    break
        higher = root * (1.0 + gap)
        if higher < bound and relax_margin(problem, higher * weights).bound < 1.0:
            bound = higher
        if best.value >= root * (1.0 - 2.0 * gap) and bound <= higher:
            break
    if best.value < bound * (1.0 - _OPTIMAL_GAP):  # Past 100 dB or so, rounding spoils the nulls.
        best.offer(by_objective(problem, zero_forcing))
    if best.beams is None:
        return Answer(best_effort(problem), "no_feasible_point", n_steps, upper_bound=bound)
    is_optimal = best.value >= bound * (1.0 - _OPTIMAL_GAP)
    return Answer(best.beams, "optimal" if is_optimal else "converged", n_steps, upper_bound=bound)


def _can_light_targets(problem: ScaledProblem, best: Incumbent) -> bool:
    """Return False only on a proof of infeasibility.

    Beams that meet the gain thresholds at zero rate become the incumbent.
    """
    if best.offer(best_effort(problem)) or best.offer(silence(problem)):
        return True
    relaxed = relax_margin(problem, np.zeros(len(problem.weights)))
    for candidate in relaxed.candidates[:1]:
        best.offer(recover_beams(*candidate, problem))
    return relaxed.bound >= 1.0


def _find_root(problem: ScaledProblem, highest: float) -> tuple[float, int]:
    """Return the r under `highest` at which t(r) = 1, or 0, and the barrier method's steps."""
    from scipy.optimize import brentq  # slow to import, and only this objective needs it

    n_steps = 0

    @cache
    def log_margin(rate: float) -> float:
        nonlocal n_steps
        dual = margin_dual(problem, rate * problem.weights)
        last, *_, steps = follow_path(dual, PATH_GAP, 1.0 / _FAR, _FAR)
        n_steps += steps
        return math.log(np.clip(dual.costs @ last, 1.0 / _FAR, _FAR))

    low, high = 0.5 * highest, highest
    while log_margin(low) < 0.0:
        low, high = low * low / highest, low
        if low < _LEAST_SHARE * highest:
            return 0.0, n_steps
    if log_margin(high) >= 0.0:
        return high, n_steps
    root = brentq(log_margin, low, high, xtol=1e-300, rtol=1e-6, maxiter=_MOST_PROBES, disp=False)
    return root, n_steps
