"""The augmented Lagrangian of: minimise max_i f_i(W), subject to c_j(W) <= 0.

    L = max_{p in simplex} sum_i (p_i f_i - (p_i - m_i)^2 / (2 r)) + sum_j (p_j^2 - m_j^2) / (2 r_j)

Here m are the multipliers, r the penalties, and p_j = max(0, m_j + r_j c_j). The derivative of L by
any term is its *price* p. The first sum equals the usual form with an epigraph variable, after
minimising over that variable.
"""

import numpy as np

from tris_baselines.general.state import Runs
from tris_gym._support.arrays import FloatArray, IntArray
from tris_gym._support.compiling import compiled, kernel

GROWTH, ENOUGH = 3.0, 0.3  # A penalty grows unless its residual has fallen to this share.
MOST_PENALTY = 1e7


@compiled
def price_trials(
    runs: Runs, active: IntArray, terms: FloatArray, n_entries: int, groups: IntArray
) -> None:
    """Write the merit and the prices at the trial point of each `active` run, from its `terms`."""
    for place in range(len(active)):
        run, own = active[place], terms[place]
        multipliers, prices = runs.multipliers[run], runs.trial_prices[run]
        merit = _price_objective(prices, own, multipliers, runs.penalties[run, 0], n_entries)
        for term in range(n_entries, len(own)):
            penalty, multiplier = runs.penalties[run, groups[term]], multipliers[term]
            shifted = multiplier + penalty * own[term]
            price = prices[term] = 0.0 if shifted < 0.0 else shifted  # A NaN stays a NaN.
            merit += (price - multiplier) * (price + multiplier) / (2.0 * penalty)
        runs.scalars[run].trial_merit = merit


@kernel
def _price_objective(
    prices: FloatArray, terms: FloatArray, multipliers: FloatArray, penalty: float, count: int
) -> float:
    """Write p = the projection of m + r f onto the simplex, and return the first sum of L."""
    worst = terms[0]
    for term in range(count):
        worst = max(worst, terms[term])
    level = -np.inf
    for _ in range(count):  # Michelot's method: each pass drops the entries under the level.
        total, n_above = -1.0, 0
        for term in range(count):
            prices[term] = multipliers[term] + penalty * (terms[term] - worst)
            if prices[term] > level:
                total, n_above = total + prices[term], n_above + 1
        level = total / n_above
    merit = worst
    for term in range(count):
        prices[term] = max(prices[term] - level, 0.0)
        change = prices[term] - multipliers[term]
        merit += prices[term] * (terms[term] - worst) - change * change / (2.0 * penalty)
    return merit


@kernel
def dual_gain(runs: Runs, run: int, groups: IntArray) -> float:
    """Return sum (p - m)^2 / r, by which new multipliers would raise the merit."""
    total = 0.0
    for term in range(len(groups)):
        change = runs.prices[run, term] - runs.multipliers[run, term]
        total += change * change / runs.penalties[run, groups[term]]
    return total


@kernel
def update_multipliers(runs: Runs, run: int, groups: IntArray, tolerance: float) -> bool:
    """Set m = p, and raise the penalties whose residual max |p - m| / r falls too slowly.

    Return whether the run should give up, because a penalty has reached its limit.
    """
    error, is_stuck = 0.0, False
    for group in range(runs.penalties.shape[1]):
        residual, penalty = 0.0, runs.penalties[run, group]
        for term in range(len(groups)):
            if groups[term] == group:
                change = runs.prices[run, term] - runs.multipliers[run, term]
                residual = max(residual, abs(change) / penalty)
                runs.multipliers[run, term] = runs.prices[run, term]
        if residual > max(ENOUGH * runs.residuals[run, group], tolerance):
            runs.penalties[run, group] *= GROWTH
            is_stuck |= penalty > MOST_PENALTY
        runs.residuals[run, group], error = residual, max(error, residual)
    runs.scalars[run].error = error
    return is_stuck
