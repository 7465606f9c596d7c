"""A proved bound for the `sum_rate` problem, by branch and bound over boxes of user rates.

Lowering one rate never reduces the other rates or the gain. A box therefore contains no feasible
point if its lowest corner is proved infeasible, and its highest corner bounds its value.
"""

import heapq
import itertools
import time

import numpy as np

from tris_baselines.oracle.beams import Incumbent
from tris_baselines.oracle.gain.dual import peak_rates
from tris_baselines.oracle.gain.optimum import recover_beams
from tris_baselines.oracle.sum_rate.ascent import refined
from tris_baselines.oracle.sum_rate.optimum import maximise_sum_rates, relax_rates
from tris_baselines.solution import Answer, Status
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import FloatArray

ROUND_UP = 1.0 + 1e-12  # covers the rounding in the corners' sums


def certify_sum_rate(problem: ScaledProblem, gap: float, time_limit: float) -> Answer:
    deadline = time.perf_counter() + time_limit
    (found,), weights = maximise_sum_rates([problem]), problem.weights
    if found.status == "infeasible":
        return found
    best, top = Incumbent(problem), peak_rates(problem) * (weights > 0)
    best.offer(found.beamformers)
    order = itertools.count()  # breaks ties, since arrays cannot be compared
    boxes = [(-float(weights @ top), next(order), np.zeros_like(top), top)]
    level, n_boxes = 0.0, 0
    while best.beams is not None:
        # Everything that was cut away is unreachable or worth at most `level`.
        level = best.value * (1.0 + gap) / ROUND_UP**2
        if not boxes or -boxes[0][0] <= level or time.perf_counter() > deadline:
            break
        worth, _, low, high = heapq.heappop(boxes)
        n_boxes += 1
        raised = np.maximum(low, high - (-worth - level) / np.where(top > 0, weights, 1.0))
        if _may_be_reached(best, raised):
            for child_low, child_high in _split(raised, high, weights):
                child = (-float(weights @ child_high), next(order), child_low, child_high)
                heapq.heappush(boxes, child)

    open_worth = -boxes[0][0] if boxes else 0.0
    bound = max(level, open_worth) * ROUND_UP
    if best.beams is None:
        return found._replace(upper_bound=bound)
    status: Status = "optimal" if open_worth <= level else "limit"
    return Answer(best.beams, status, n_boxes, upper_bound=bound)


def _may_be_reached(best: Incumbent, rates: FloatArray) -> bool:
    """Return False only if `rates` are proved infeasible. Better beams become the incumbent."""
    problem = best.problem
    relaxed = relax_rates(problem, rates)
    if relaxed.bound < 1.0:
        return False
    if relaxed.candidates and problem.weights @ rates > best.value:
        beams = recover_beams(*relaxed.candidates[0], problem)
        if best.offer(beams):
            best.offer(refined(problem, beams))
    return True


def _split(
    low: FloatArray, high: FloatArray, weights: FloatArray
) -> tuple[tuple[FloatArray, FloatArray], ...]:
    """Halve the box across its widest weighted side."""
    side = np.argmax(weights * (high - low))
    lower_high, upper_low = high.copy(), low.copy()
    lower_high[side] = upper_low[side] = (low[side] + high[side]) / 2.0
    return (low, lower_high), (upper_low, high)
