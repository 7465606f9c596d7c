"""The priced iteration: a fixed point that maximises the sum rate of a given set of users.

Units are scaled as in `ScaledProblem`. With weights c_k, prices d_n on the units' power, lambda_t
on the targets' gain and nu_j on the clutter's, the Lagrangian is stationary where

    A_k w_k = (c_k / T_k) g_k g_k^H w_k + sum_t lambda_t a_t a_t^H w_k
    A_k = diag(d) + sum_{j != k} mu_j g_j g_j^H + sum_j nu_j b_j b_j^H,   mu_j = c_j (1/I_j - 1/T_j)

T_j is all that user j hears, noise included, and I_j all but its own beam. A radar beam has no g_k.
A step solves this for W with the old W on the right, and then moves the prices toward the limits.
It costs O(N K^2). It does not choose users, and it finds a local optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from tris_gym._support.arrays import inlined, internal, invert, power, reordered, times
from tris_gym.beamforming.planar import add, add_products, assign, inner, weigh
from tris_gym.beamforming.state import MARGIN, State

_MOST_LOG_STEP = 0.3  # of a target's price
_LEAST_GAIN_PRICE = 1e-4  # A slack target keeps this much, from which it can soon come back.
_LEAST_UNIT_PRICE = (
    1e-6  # of the mean. The price of a unit that wants less power falls without end.
)
_TINY = 1e-100


class Outlook(NamedTuple):
    """Where an iterate stands, and where its run may end, in weighted nats."""

    value: float
    nulled: float  # the value, had normalising the rows kept the nulls
    merit: float  # `value`, less the price of what the limits miss and a square penalty on it
    hope: float  # `nulled`, less that price alone
    miss: float  # the worst relative one, of a gain or a cap
    error: float  # the worst distance of a row's norm from 1, before normalising
    is_settled: bool


@internal
def lean(state: State) -> None:
    """Write regularised zero forcing, each beam plus the parts of the targets that no other hears.

    `state.shares` are those parts' amplitudes, and their phases against the user's own.
    """
    n_served, n_protected, n_targets = state.counts[0], state.counts[1], state.counts[2]
    _form_filters(state)
    part = state.vector[0]
    for beam in range(n_served + n_targets):
        own = state.filters[min(beam, n_served - 1)]
        size = 1.0 / math.sqrt(inner(own, own).real + _TINY) if beam < n_served else 0.0
        assign(state.beams[beam], complex(size), own)
        for target in range(n_targets):
            assign(part, 1.0 + 0j, state.filters[n_protected + target])
            phase = 1.0 + 0j
            if beam < n_served:
                add(part, state.couplings[beam, target], own)
                overlap = inner(state.links[n_protected + target], own)
                phase = times(overlap + _TINY, 1.0 / abs(overlap + _TINY))
            size = 1.0 / math.sqrt(inner(part, part).real + _TINY)
            add(state.beams[beam], times(phase * state.shares[beam, target], size), part)
    _row_norms(state)
    _normalise(state)


@internal
def run(state: State, n_steps: int, tolerance: float) -> Outlook:
    """Take up to `n_steps`, or fewer if the value and the limits hold within `tolerance`."""
    outlook, n_quiet = _measure(state), 0
    for _ in range(n_steps):
        _step(state)
        last, outlook = outlook.merit, _measure(state)
        is_quiet = abs(outlook.merit - last) <= tolerance * last and outlook.error**2 <= tolerance
        n_quiet = n_quiet + 1 if is_quiet and outlook.miss <= max(tolerance, MARGIN / 2) else 0
        if n_quiet == 2:
            break
    value, nulled, merit, hope, miss, error, _ = outlook
    return Outlook(value, nulled, merit, hope, miss, error, n_quiet == 2)


@internal
def _measure(state: State) -> Outlook:
    """Write what each link receives, and the prices mu."""
    n_served, n_protected, n_targets = state.counts[0], state.counts[1], state.counts[2]
    value, nulled, total, priced, penalty, worst = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for link in range(n_protected + n_targets):
        own, others, goal = 0.0, 0.0, state.goals[link]
        for beam in range(n_served + n_targets):
            amplitude = state.received[link, beam] = inner(state.links[link], state.beams[beam])
            if beam == link and link < n_served:
                own = power(amplitude)
            else:
                others += power(amplitude)
        if link < n_served:
            # What normalising leaks will vanish as d settles. Priced, it would switch users off.
            floor = state.leaks[link] + 1.0
            state.heard[link] = own + floor
            state.prices[link] = goal * own / (floor * (own + floor)) + _TINY
            value += goal * math.log1p(own / (others + 1.0))
            nulled += goal * math.log1p(own / floor)
            total += goal
        else:
            state.heard[link] = others
            miss = max(others - goal if link < n_protected else goal - others, 0.0)
            room = goal if link < n_protected else 1.01 - goal
            priced += miss * state.prices[link]
            penalty += miss * total * min(miss / room, 1.0) / room
            worst = max(worst, miss / goal)
    error = 0.0
    for norm in state.per_unit[0]:
        error = max(error, abs(norm - 1.0))
    if not math.isfinite(value + nulled + priced):
        return Outlook(-np.inf, -np.inf, -np.inf, -np.inf, 1.0, 1.0, False)
    return Outlook(value, nulled, value - priced - penalty, nulled - priced, worst, error, False)


@internal
def _step(state: State) -> None:
    n_served, n_protected, n_targets = state.counts[0], state.counts[1], state.counts[2]
    for link in range(n_served, n_protected):  # A deep null leaks as 1 / nu^2.
        factor = math.sqrt(state.leaks[link] / state.goals[link])
        state.prices[link] = max(state.prices[link] * min(max(factor, 0.5), 2.0), _LEAST_GAIN_PRICE)
    _form_filters(state)
    for beam in range(n_served + n_targets):
        own, out = state.filters[min(beam, n_served - 1)], state.beams[beam]
        assign(out, _drive(state, beam) if beam < n_served else 0j, own)
        for target in range(n_targets):
            link, pull = n_protected + target, state.pulls[target, beam]
            amount = times(state.received[link, beam], state.prices[link])
            assign(pull, amount, state.filters[link])
            if beam < n_served:
                add(pull, amount * state.couplings[beam, target], own)
            add(out, 1.0 + 0j, pull)
    _row_norms(state)
    if n_targets:
        _hold_thresholds(state)
        _row_norms(state)
    reprice_units(state)
    _normalise(state)


@inlined
def _drive(state: State, user: int) -> complex:
    """Return (c_k / T_k) g_k^H w_k, half way from its last size: the whole way oscillates."""
    wanted = times(state.received[user, user], state.goals[user] / state.heard[user])
    size = math.sqrt(power(wanted)) + _TINY
    state.drives[user] = math.sqrt(size * (state.drives[user] or size))
    return times(wanted, state.drives[user] / size)


@internal
def _form_filters(state: State) -> None:
    """Write `filters` and `couplings`, by Woodbury's identity and a rank-one correction.

    With B the protected links and S = (diag(1 / prices) + B^H D^-1 B)^-1, A_k^-1 g_k is
    D^-1 B S e_k / S_kk, and A^-1 a is D^-1 (a - B u) for the couplings u = S B^H D^-1 a.
    """
    n_served, n_protected, n_targets = state.counts[0], state.counts[1], state.counts[2]
    weighted, inverse, reciprocals = state.weighted, state.inverse, state.per_unit[0]
    for unit in range(len(reciprocals)):
        reciprocals[unit] = 1.0 / state.unit_prices[unit]
    for link in range(n_protected + n_targets):
        weigh(weighted[link], reciprocals, state.links[link])
        for other in range(min(link + 1, n_protected)):
            inverse[other, link] = inner(state.links[other], weighted[link])
            inverse[link, other] = inverse[other, link].conjugate()
        inverse[link, link] = inverse[link, link].real * (1.0 + 1e-13) + 1.0 / state.prices[link]
    invert(inverse[:n_protected, :n_protected])
    for user in range(n_served):
        scale = 1.0 / inverse[user, user].real
        assign(state.filters[user], times(inverse[0, user], scale), weighted[0])
        for link in range(1, n_protected):
            add(state.filters[user], times(inverse[link, user], scale), weighted[link])
    for target in range(n_targets):
        out = state.filters[n_protected + target]
        assign(out, 1.0 + 0j, weighted[n_protected + target])
        for link in range(n_protected):
            coupling = 0j
            for other in range(n_protected):
                coupling += inverse[link, other] * inverse[other, n_protected + target]
            state.couplings[link, target] = coupling
            add(out, -coupling, weighted[link])


@internal
def _hold_thresholds(state: State) -> None:
    """Take a clipped Newton step in ln(lambda) on the gains of the normalised beams."""
    n_protected, n_targets = state.counts[1], state.counts[2]
    slopes = state.slopes
    _gain_slopes(state)
    for _ in range(1 if n_targets == 1 else 12):  # Gauss-Seidel, which respects the clip
        for target in range(n_targets):
            rest = slopes[target, -2]
            for other in range(n_targets):
                rest -= slopes[target, other] * slopes[other, -1] * (other != target)
            move = rest / max(slopes[target, target], _TINY)
            to_least = _LEAST_GAIN_PRICE / state.prices[n_protected + target] - 1.0
            slopes[target, -1] = min(max(move, to_least, -_MOST_LOG_STEP), _MOST_LOG_STEP)
    for target in range(n_targets):
        state.prices[n_protected + target] *= 1.0 + slopes[target, -1]
        for beam in range(state.counts[0] + n_targets):
            add(state.beams[beam], complex(slopes[target, -1]), state.pulls[target, beam])


@internal
def _gain_slopes(state: State) -> None:
    """Write each gain's miss, and its slope along each pull once the rows are normalised."""
    n_protected, n_targets = state.counts[1], state.counts[2]
    n_beams = state.counts[0] + n_targets
    scales, along = state.per_unit[1], state.per_unit[2]
    scaled, radial = state.vector[0], state.vector[1]
    for other in range(n_targets):
        along[:] = 0.0
        for beam in range(n_beams):
            add_products(along, state.beams[beam], state.pulls[other, beam])
        for unit in range(len(along)):  # Normalising removes the pull along a row.
            along[unit] *= scales[unit] ** 2
        for target in range(n_targets):
            weigh(scaled, scales, state.links[n_protected + target])
            weigh(radial, along, scaled)
            gain, slope = 0.0, 0.0
            for beam in range(n_beams):
                amplitude = inner(scaled, state.beams[beam])
                change = inner(scaled, state.pulls[other, beam]) - inner(radial, state.beams[beam])
                gain += power(amplitude)
                slope += 2.0 * (amplitude.conjugate() * change).real
            state.slopes[target, other] = slope
            state.slopes[target, -2] = state.goals[n_protected + target] - gain
        state.slopes[other, -1] = 0.0


@reordered
def _row_norms(state: State) -> None:
    """Write each row's norm, and its reciprocal."""
    norms = state.per_unit[0]
    norms[:] = _TINY
    for beam in range(state.counts[0] + state.counts[2]):
        add_products(norms, state.beams[beam], state.beams[beam])
    for unit in range(len(norms)):
        norms[unit] = math.sqrt(norms[unit])
        state.per_unit[1, unit] = 1.0 / norms[unit]


@reordered
def reprice_units(state: State) -> None:
    """Multiply d_n by the norm of row n, which would take that norm to 1."""
    prices, total = state.unit_prices, 0.0
    for unit in range(len(prices)):
        prices[unit] *= state.per_unit[0, unit]
        total += prices[unit]
    for unit in range(len(prices)):
        prices[unit] = max(prices[unit], _LEAST_UNIT_PRICE * total / len(prices))


@internal
def _normalise(state: State) -> None:
    """Scale each row to a norm of 1, having noted what leaks to each protected link before that."""
    for link in range(state.counts[1]):
        leak = 0.0
        for beam in range(state.counts[0] + state.counts[2]):
            if beam != link or link >= state.counts[0]:
                leak += power(inner(state.links[link], state.beams[beam]))
        state.leaks[link] = leak
    for beam in range(state.counts[0] + state.counts[2]):
        for part in range(2):
            for unit in range(len(state.unit_prices)):
                state.beams[beam, part, unit] *= state.per_unit[1, unit]
