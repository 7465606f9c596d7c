"""The priced iteration: a fixed point that maximises the sum rate of a given set of users.

Units are scaled as in `ScaledProblem`. With weights c_k, prices d_n on the units' power, lambda_t
on the targets' gain and nu_j on the clutter's, the Lagrangian is stationary where

    A_k w_k = (c_k / T_k) g_k g_k^H w_k + sum_t lambda_t a_t a_t^H w_k
    A_k = diag(d) + sum_{j != k} mu_j g_j g_j^H + sum_j nu_j b_j b_j^H,   mu_j = c_j (1/I_j - 1/T_j)

T_j is the total power that user j receives, including noise. I_j is T_j without the user's own
beam. A radar beam has no g_k. Each step solves this equation for W, with the previous W on the
right-hand side, and then updates the prices (Lagrange multipliers) toward the constraints. A step
costs O(N K^2). The iteration does not select users, and it finds a local optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from tris_gym.beamforming.planar import (
    add,
    add_products,
    assign,
    clear,
    inner,
    pool,
    row_powers,
    scale_rows,
    weigh,
)
from tris_gym.beamforming.protection import add_target, form_filters, write_gram
from tris_gym.beamforming.state import MARGIN, N_BEAMS, N_LINKS, N_SERVED, State
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.compiling import inlined, kernel
from tris_gym.utils.linalg import fill, power, times

_MOST_LOG_STEP = 0.3  # of a target's price
_LEAST_GAIN_PRICE = 1e-4  # A floor, so that an inactive gain constraint can reactivate quickly.
# A floor relative to the mean. Without it, the price of a unit below its power limit tends to zero.
_LEAST_UNIT_PRICE = 1e-6
TINY = 1e-100
# Rows of `State.per_link`: T_k; |(c_k / T_k) g_k^H w_k| in the last step; and I_k - 1, or a
# clutter's gain, before the rows were normalised.
HEARD, DRIVE, LEAK = range(3)


class Progress(NamedTuple):
    """The value of an iterate, and an estimate of its final value, in weighted nats."""

    value: float  # sum_k c_k ln(1 + SINR_k)
    nulled: float  # the value if normalising the rows had preserved the nulls
    merit: float  # `value` minus the priced constraint violations and a quadratic penalty
    estimate: float  # `nulled` minus the priced violations: an optimistic final value
    violation: float  # the largest relative violation of a gain threshold or a cap
    row_error: float  # the worst distance of a row's norm from 1, before normalising
    has_converged: bool


@kernel
def run(state: State, n_steps: int, tolerance: float) -> Progress:
    """Take up to `n_steps`. Stop when the value and constraints converge within `tolerance`."""
    n_quiet, n_taken, last = 0, 0, 0.0
    while True:
        value, nulled, merit, estimate, violation, row_error = _measure(state)
        is_quiet = abs(merit - last) <= tolerance * last and row_error * row_error <= tolerance
        is_feasible = violation <= max(tolerance, MARGIN / 2)
        n_quiet = n_quiet + 1 if n_taken and is_quiet and is_feasible else 0
        if n_quiet == 2 or n_taken == n_steps:
            return Progress(value, nulled, merit, estimate, violation, row_error, n_quiet == 2)
        _step(state)
        n_taken, last = n_taken + 1, merit


@kernel
def _measure(state: State) -> tuple[float, float, float, float, float, float]:
    """Write B^H W, T_k and the prices mu, and return the numbers of `Progress`."""
    n_served, n_beams = state.counts[N_SERVED], state.counts[N_BEAMS]
    value, nulled, total, priced, penalty, worst = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for link in range(state.counts[N_LINKS]):
        own, others, level = 0.0, 0.0, state.levels[link]
        for beam in range(n_beams):
            amplitude = state.received[link, beam] = inner(state.links[link], state.beams[beam])
            if beam == link and link < n_served:
                own = power(amplitude)
            else:
                others += power(amplitude)
        if link < n_served:
            # Ignore the leakage from normalising, which vanishes as d converges. Pricing it would
            # switch users off.
            floor = state.per_link[LEAK, link] + 1.0
            state.per_link[HEARD, link] = own + floor
            state.prices[link] = level * own / (floor * (own + floor)) + TINY
            value += level * math.log1p(own / (others + 1.0))
            nulled += level * math.log1p(own / floor)
            total += level
        else:
            miss = max(level - others if link < n_beams else others - level, 0.0)
            room = 1.01 - level if link < n_beams else level
            priced += miss * state.prices[link]
            penalty += miss * total * min(miss / room, 1.0) / room
            worst = max(worst, miss / level)
    row_error = 0.0
    for unit in range(len(state.unit_prices)):
        row_error = max(row_error, abs(state.per_unit[0, unit] - 1.0))
    if not math.isfinite(value + nulled + priced):
        return -np.inf, -np.inf, -np.inf, -np.inf, 1.0, 1.0
    return value, nulled, value - priced - penalty, nulled - priced, worst, row_error


@kernel
def _step(state: State) -> None:
    n_served, n_beams = state.counts[N_SERVED], state.counts[N_BEAMS]
    for link in range(n_beams, state.counts[N_LINKS]):  # A deep null leaks as 1 / nu^2.
        factor = math.sqrt(state.per_link[LEAK, link] / state.levels[link])
        state.prices[link] = max(state.prices[link] * min(max(factor, 0.5), 2.0), _LEAST_GAIN_PRICE)
    update_filters(state)
    for beam in range(n_beams):
        out, user = state.beams[beam], beam if beam < n_served else -1
        drive = 0j
        if beam < n_served:
            drive = _damped(state.per_link, beam, state.received[beam, beam], state.levels[beam])
        assign(out, drive, state.filters.vectors[beam])
        for link in range(n_served, n_beams):
            term = state.target_terms[link - n_served, beam]
            clear(term)
            amount = times(state.received[link, beam], state.prices[link])
            add_target(term, amount, state.filters, link, user)
            add(out, 1.0 + 0j, term)
    if n_beams > n_served:
        write_row_norms(state.per_unit, state.beams, n_beams, state.is_total)
        _hold_thresholds(state)
    normalise(state)
    reprice_units(state.unit_prices, state.per_unit[0])


@kernel
def _damped(per_link: FloatArray, user: int, received: complex, weight: float) -> complex:
    """Return (c_k / T_k) g_k^H w_k with a damped magnitude, because a full update oscillates."""
    wanted = times(received, weight / per_link[HEARD, user])
    size = math.sqrt(power(wanted)) + TINY
    per_link[DRIVE, user] = math.sqrt(size * (per_link[DRIVE, user] or size))
    return times(wanted, per_link[DRIVE, user] / size)


@kernel
def update_filters(state: State) -> None:
    """Write A_k^-1 g_k and A^-1 a_t: by Woodbury, the filters at D = 1 / d, loaded by 1 / price."""
    counts, matrix, reciprocals = state.counts, state.filters.matrix, state.per_unit[2]
    for unit in range(len(reciprocals)):
        reciprocals[unit] = 1.0 / state.unit_prices[unit]
    write_gram(state.filters, state.links, reciprocals, counts[N_LINKS])
    for link in range(counts[N_LINKS]):
        matrix[link, link] = matrix[link, link].real * (1.0 + 1e-13) + 1.0 / state.prices[link]
    form_filters(state.filters, counts[N_SERVED], counts[N_BEAMS], counts[N_LINKS])


@kernel
def _hold_thresholds(state: State) -> None:
    """Take a clipped Newton step in ln(lambda) on gain(normalised W) = threshold."""
    n_served, n_beams, slopes = state.counts[N_SERVED], state.counts[N_BEAMS], state.slopes
    n_targets, miss, move = n_beams - n_served, len(slopes), len(slopes) + 1
    _gain_slopes(state)
    for _ in range(1 if n_targets == 1 else 12):  # Gauss-Seidel, which respects the clip
        for target in range(n_targets):
            rest = slopes[target, miss]
            for other in range(n_targets):
                rest -= slopes[target, other] * slopes[other, move] * (other != target)
            wanted = rest / max(slopes[target, target], TINY)
            to_least = _LEAST_GAIN_PRICE / state.prices[n_served + target] - 1.0
            slopes[target, move] = min(max(max(wanted, to_least), -_MOST_LOG_STEP), _MOST_LOG_STEP)
    for target in range(n_targets):
        state.prices[n_served + target] *= 1.0 + slopes[target, move]
        for beam in range(n_beams):
            add(state.beams[beam], complex(slopes[target, move]), state.target_terms[target, beam])


@kernel
def _gain_slopes(state: State) -> None:
    """Write each gain's shortfall, and its slope along each target's term Q, after normalising.

    For R = diag(1 / row norms), that is 2 Re <a^H R W, a^H R (Q - diag(along) W)>, where `along` is
    the part of Q along each row of W, which normalising removes.
    """
    n_served, n_beams, slopes = state.counts[N_SERVED], state.counts[N_BEAMS], state.slopes
    scales, along, beams = state.per_unit[1], state.per_unit[2], state.beams
    scaled, radial = state.scratch[0], state.scratch[1]
    for other in range(n_beams - n_served):
        terms = state.target_terms[other]
        fill(along, 0.0)
        for beam in range(n_beams):
            add_products(along, beams[beam], terms[beam])
        pool(along, state.is_total)
        for unit in range(len(along)):
            along[unit] *= scales[unit] * scales[unit]
        for target in range(n_beams - n_served):
            weigh(scaled, scales, state.links[n_served + target])
            weigh(radial, along, scaled)
            gain, slope = 0.0, 0.0
            for beam in range(n_beams):
                amplitude = inner(scaled, beams[beam])
                change = inner(scaled, terms[beam]) - inner(radial, beams[beam])
                gain += power(amplitude)
                slope += 2.0 * (amplitude.conjugate() * change).real
            slopes[target, other] = slope
            slopes[target, len(slopes)] = state.levels[n_served + target] - gain
        slopes[other, len(slopes) + 1] = 0.0


@inlined
def write_row_norms(per_unit: FloatArray, beams: FloatArray, n_beams: int, is_total: bool) -> None:
    """Write the norm of each row of W into `per_unit[0]`, and its reciprocal into `per_unit[1]`."""
    norms = per_unit[0]
    row_powers(norms, beams, n_beams, TINY)
    pool(norms, is_total)
    for unit in range(len(norms)):
        norms[unit] = math.sqrt(norms[unit])
        per_unit[1, unit] = 1.0 / norms[unit]


@inlined
def reprice_units(prices: FloatArray, norms: FloatArray) -> None:
    """Multiply d_n by the norm of row n, which would take that norm to 1."""
    total = 0.0
    for unit in range(len(prices)):
        prices[unit] *= norms[unit]
        total += prices[unit]
    for unit in range(len(prices)):
        prices[unit] = max(prices[unit], _LEAST_UNIT_PRICE * total / len(prices))


@kernel
def normalise(state: State) -> None:
    """Record the leakage to each protected link, and then scale each row to a norm of 1."""
    n_served, n_beams, beams = state.counts[N_SERVED], state.counts[N_BEAMS], state.beams
    write_row_norms(state.per_unit, beams, n_beams, state.is_total)
    for link in range(state.counts[N_LINKS]):
        leak = 0.0
        for beam in range(0 if n_served <= link < n_beams else n_beams):
            if beam != link:
                leak += power(inner(state.links[link], beams[beam]))
        state.per_link[LEAK, link] = leak
    for beam in range(n_beams):
        scale_rows(beams[beam], state.per_unit[1])
