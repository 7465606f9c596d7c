"""The augmented Lagrangian, or merit, of: minimise max_i f_i(W), subject to c_j(W) <= 0.

    L = max_{p in simplex} sum_i (p_i f_i - (p_i - m_i)^2 / (2 r)) + sum_j (p_j^2 - m_j^2) / (2 r_j)

Here m are the multipliers, r the penalties, and p_j = max(0, m_j + r_j c_j). The derivative of L by
any term is its *price* p. The first sum equals the usual form with an epigraph variable, after
minimising over that variable.

With few-bit phases, each entry w of W must also lie on one of the rays that the hardware allows.
That adds (|p|^2 - |m|^2) / (2 r), where p = r (v - the nearest point on a ray) and v = w + m / r.
A soft first penalty lets the beams settle before the entries commit to their rays.
"""

import math

import numpy as np

from tris_baselines.general.state import Runs, Shared
from tris_gym.utils.arrays import FloatArray, IntArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.linalg import fill

MARGIN = 2e-6  # A run aims this far inside each limit, relatively.
RESIDUAL = 5e-7  # the most that a converged run may have
KNEE = 1e-2  # Under this share of its bound, a limit's term is linear and no longer logarithmic.
GROWTH = 2.0  # of a penalty
ENOUGH = 0.3  # A residual should fall to this share in each round.
LARGE = 0.02  # a residual that inexact rounds do not explain
MOST_STALLS = 3  # After this many, the multipliers are taken to be cycling.
TINY = 1e-150  # It keeps the logarithm of a zero objective finite.


@compiled
def price_trials(
    runs: Runs, active: IntArray, values: FloatArray, weights: FloatArray, shared: Shared
) -> None:
    """Write the merit and the prices at each `active` run's trial point, and dL/d `values`."""
    terms, n_entries = shared.terms, shared.n_entries
    for place in range(len(active)):
        run = active[place]
        _scale_measures(values[place], runs.bounds[run], weights[place], shared)
        _measure_loads(runs.trial[run], runs.links.shape[2], shared)
        multipliers, prices = runs.multipliers[run], runs.trial_prices[run]
        merit = _price_objective(prices, terms, multipliers, runs.penalties[run, 0], n_entries)
        for term in range(n_entries, shared.first_phase):
            penalty, multiplier = runs.penalties[run, shared.groups[term]], multipliers[term]
            shifted = multiplier + penalty * terms[term]
            price = prices[term] = 0.0 if shifted < 0.0 else shifted  # A NaN stays a NaN.
            merit += (price - multiplier) * (price + multiplier) / (2.0 * penalty)
        merit += _price_phases(runs, run, shared)
        for term in range(values.shape[1]):
            weights[place, term] *= prices[term]
        runs.scalars[run].trial_merit = merit


@kernel
def _scale_measures(
    values: FloatArray, bounds: FloatArray, derivatives: FloatArray, shared: Shared
) -> None:
    """Write the measures' terms, which are free of units, and their `derivatives` by `values`.

    f = -sign ln(value), and c = MARGIN + sign (asinh(bound / s) - asinh(value / s)) with
    s = KNEE bound. That is about sign ln(bound / value), but it allows any value.
    """
    for term in range(len(values)):
        sign, value, bound = shared.signs[term], values[term], bounds[term]
        if term < shared.n_entries:
            shared.terms[term] = -sign * math.log(value + TINY)
            derivatives[term] = -sign / (value + TINY)
        else:
            scale, margin = (KNEE * bound, MARGIN) if bound else (1.0, 0.0)
            excess = math.asinh(bound / scale) - math.asinh(value / scale)
            shared.terms[term] = margin + sign * excess
            derivatives[term] = -sign / math.hypot(scale, value)


@kernel
def _measure_loads(point: FloatArray, n_units: int, shared: Shared) -> None:
    """Write c = (the mean of ||row of W||^2 over the units under a power limit) - 1."""
    loads, width = shared.terms[len(shared.signs) : shared.first_phase], 2 * shared.sharing
    fill(loads, -1.0)
    for first in range(0, len(point), 2 * n_units):
        for limit in range(len(loads)):
            total = 0.0
            for entry in range(first + limit * width, first + (limit + 1) * width):
                total += point[entry] * point[entry]
            loads[limit] += total / shared.sharing


@kernel
def _price_phases(runs: Runs, run: int, shared: Shared) -> float:
    """Write the phases' prices, and return their part of L."""
    prices = runs.trial_prices[run, shared.first_phase :]
    multipliers, point = runs.multipliers[run, shared.first_phase :], runs.trial[run]
    penalty, merit = runs.penalties[run, -1], 0.0
    for real in range(0, len(prices), 2):
        x = point[real] + multipliers[real] / penalty
        y = point[real + 1] + multipliers[real + 1] / penalty
        ray = shared.phase_step * round(math.atan2(y, x) / shared.phase_step)
        cosine, sine = math.cos(ray), math.sin(ray)
        across = penalty * (y * cosine - x * sine)
        prices[real], prices[real + 1] = -across * sine, across * cosine
        merit += across**2 - multipliers[real] ** 2 - multipliers[real + 1] ** 2
    return merit / (2.0 * penalty)


@kernel
def add_transmitter_gradient(gradient: FloatArray, runs: Runs, run: int, shared: Shared) -> None:
    """Add the power limits' part, 2 p_n W[n] / sharing, and the phases' prices to `gradient`."""
    for entry in range(len(shared.groups) - shared.first_phase):
        gradient[entry] += runs.trial_prices[run, shared.first_phase + entry]
    prices = runs.trial_prices[run, len(shared.signs) : shared.first_phase]
    point = runs.trial[run]
    width = 2 * shared.sharing
    for limit in range(len(prices)):
        factor = 2.0 * prices[limit] / shared.sharing
        for first in range(limit * width, len(point), width * len(prices)):
            for entry in range(first, first + width):
                gradient[entry] += factor * point[entry]


@kernel
def _price_objective(
    prices: FloatArray, terms: FloatArray, multipliers: FloatArray, penalty: float, count: int
) -> float:
    """Write p = the projection of m + r f onto the simplex, and return the first sum of L."""
    worst, level = terms[0], -np.inf
    for term in range(count):
        worst = max(worst, terms[term])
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
def update_group(runs: Runs, run: int, groups: IntArray, group: int, is_solved: bool) -> float:
    """Set m = p in one `group`, and adapt its penalty. Return its largest residual |p - m| / r.

    The penalty grows if the residuals shrink too slowly. Small residuals must also keep their
    direction, or the errors of inexact rounds would raise it without end. It also grows if the
    multipliers cycle, as they do around a shallow optimum. It falls after a round that ran out of
    steps, since a high penalty makes the merit ill-conditioned.
    """
    penalty, largest, before, squares, overlap = runs.penalties[run, group], 0.0, 0.0, 0.0, 0.0
    for term in range(len(groups)):
        if groups[term] == group:
            old = runs.residuals[run, term]
            new = (runs.prices[run, term] - runs.multipliers[run, term]) / penalty
            largest, before = max(largest, abs(new)), max(before, abs(old))
            squares, overlap = squares + old * old, overlap + old * new
            runs.residuals[run, term], runs.multipliers[run, term] = new, runs.prices[run, term]
    is_slow = overlap > ENOUGH * squares or (before > 0 and largest > max(ENOUGH * before, LARGE))
    n_stalls = runs.scalars[run].n_stalls
    is_cycling = n_stalls >= MOST_STALLS and largest > 0.1 * runs.scalars[run].least_residual
    if (is_slow or is_cycling) and largest > RESIDUAL:
        runs.penalties[run, group] = GROWTH * penalty
    elif not (is_solved or n_stalls) and largest < LARGE and penalty > GROWTH:
        runs.penalties[run, group] = penalty / GROWTH
    return largest
