"""Duals of semidefinite relaxations, and the check of their points.

With links b_q (clutter over the root of its cap, served users, then targets), the variables are
x = (d, y) >= 0: one per unit and one per link. Under a total power limit, all d are equal.

    minimise  costs . x
    so that   Z_k = diag(d) + sum_q signs[k, q] y_q b_q b_q^H  is PSD for every served user k

For user k, signs[k] is -1 for k and the targets, the SINR threshold s for other users, and +1 for
clutter. The y of the last `n_summed` links sum to 1. By weak duality any such x bounds from above:

- the lowest target gain, where those links are the targets and users' have a norm of 1;
- the margin, where they are the users' g / sqrt(s) and the targets' a / sqrt(threshold). It is the
  largest factor by which the noise and the gain thresholds can rise, with every SINR still met.
"""

from typing import NamedTuple

import numpy as np

from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray

EPSILON = float(np.finfo(float).eps)


class Dual(NamedTuple):
    links: ComplexArray  # (links, units)
    signs: FloatArray  # (blocks, links); with no user served, one block for the radar alone
    costs: FloatArray  # (units + links,)
    n_summed: int
    is_total: bool
    n_targets: int
    served: IntArray  # the users with a threshold above zero


def make_dual(problem: ScaledProblem, min_rates: FloatArray, targets: ComplexArray) -> Dual:
    """Return the dual of maximising the lowest gain on `targets` (units, targets) at `min_rates`.

    Every rate must be within `peak_rates`, so that no served user's channel is zero.
    """
    served = np.flatnonzero(min_rates > 0)
    sinrs = np.expm1(min_rates[served] * np.log(2.0))
    norms = np.linalg.norm(problem.channels[:, served], axis=0)
    return _dual(problem, served, sinrs, norms, -sinrs / norms**2, targets, targets.shape[1])


def margin_dual(problem: ScaledProblem, min_rates: FloatArray) -> Dual:
    """Return the dual of the margin at `min_rates` and the problem's gain thresholds."""
    served, bound = np.flatnonzero(min_rates > 0), problem.min_fractions > 0
    sinrs = np.expm1(min_rates[served] * np.log(2.0))
    targets = problem.targets[:, bound] / np.sqrt(problem.min_fractions[bound])
    n_summed = len(served) + targets.shape[1]
    return _dual(problem, served, sinrs, np.sqrt(sinrs), np.zeros(len(served)), targets, n_summed)


def _dual(
    problem: ScaledProblem,
    served: IntArray,
    sinrs: FloatArray,
    divisors: FloatArray,
    user_costs: FloatArray,
    targets: ComplexArray,
    n_summed: int,
) -> Dual:
    clutter = problem.clutter / np.sqrt(problem.max_clutter_fractions)
    links = np.concatenate([clutter, problem.channels[:, served] / divisors, targets], axis=1)
    n_clutter, n_targets = clutter.shape[1], targets.shape[1]
    row = np.concatenate([np.ones(n_clutter), sinrs, np.full(n_targets, -1.0)])
    signs = row[None].repeat(max(len(served), 1), axis=0)
    signs[range(len(served)), range(n_clutter, n_clutter + len(served))] = -1.0
    costs = np.concatenate([np.ones(len(links) + n_clutter), user_costs, np.zeros(n_targets)])
    rows = np.array(links.T, order="C")
    return Dual(rows, signs, costs, n_summed, problem.is_total, n_targets, served)


def peak_rates(problem: ScaledProblem) -> FloatArray:
    """Return a rate that each user cannot exceed even alone, rounded up."""
    peak_snrs = problem.power.max_gains(problem.channels.T)
    return np.log1p(peak_snrs) / np.log(2.0) * (1.0 + _rounding(len(problem.channels)))


def proved_bound(dual: Dual, point: FloatArray) -> float:
    """Return an upper bound that holds in exact arithmetic, from any `point`; inf if it has none.

    The bound does not rely on the solver's accuracy. If a Cholesky factorisation of a computed Z_k
    succeeds, the true Z_k + s I is PSD, where s covers the factorisation's backward error (a
    multiple of the trace) and the rounding in scaling and forming Z_k. Raising every d by s
    therefore makes the point feasible, and the bound includes that increase.
    """
    n_links, n_units = dual.links.shape
    unit_prices, link_prices = point[:n_units], point[n_units:]
    if dual.is_total:  # Raising a d keeps every Z_k PSD.
        unit_prices = np.full(n_units, unit_prices.max())
        point = np.concatenate([unit_prices, link_prices])
    total = link_prices[n_links - dual.n_summed :].sum()
    if not (np.isfinite(point).all() and (point >= 0).all() and total > 0):
        return np.inf
    rounding = _rounding(n_units + n_links)
    strengths = (np.abs(dual.links) ** 2).sum(axis=1)
    slack = rounding * (unit_prices.sum() + (np.abs(dual.signs) @ (link_prices * strengths)).max())
    for signs in dual.signs:
        matrix = (dual.links.T * (signs * link_prices)) @ dual.links.conj()
        matrix.flat[:: n_units + 1] += unit_prices + slack  # The extra slack lets edge cases pass.
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return np.inf
    # The exponential that turns a rate into an SINR amplifies rounding by the rate in nats.
    value_error = (rounding + 1e3 * EPSILON) * (np.abs(dual.costs) @ point)
    return float((dual.costs @ point + 2.0 * n_units * slack + value_error) / total)


def _rounding(n_terms: int) -> float:
    """Return a generous bound on the relative error of a complex sum of `n_terms` products."""
    return 4.0 * (n_terms + 8) * EPSILON
