"""Beams for given weights and gains, from a bounded run of the priced iteration.

The iteration satisfies its constraints only at convergence, so the result of a truncated run is
then repaired. Everything here works on the block in a `State`.
"""

import math

from tris_gym.beamforming.planar import add, assign, clear, inner, pool, row_powers
from tris_gym.beamforming.priced import TINY, run
from tris_gym.beamforming.starts import ALIGNED, start
from tris_gym.beamforming.state import MARGIN, N_TARGETS, N_USERS, State, store
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import fill, power, times

MOST_STEPS = 40
SETTLED = 1e-4  # A run stops when its relative change and constraint violation are below this.
MOST_STEPS_TO_MEND = 400
INSET = 2 * SETTLED  # With several constraints, a run tightens each by this relative margin.


@kernel
def serve(beams: FloatArray, state: State, needed: FloatArray) -> None:
    """Write `beams` (users + targets, 2, units) for the block's weights and gains.

    With one target and no clutter, the beams always reach the requested gain. Otherwise they may
    fall back to the lower gains `needed` (targets,), first with the same users and then with no
    users.
    """
    levels, n_users, n_targets = state.block_levels, state.counts[N_USERS], state.counts[N_TARGETS]
    is_plain = n_targets <= 1 and len(levels) == len(beams)
    for link in range(n_users, n_users if is_plain else len(levels)):
        levels[link] *= 1.0 + INSET if link < len(beams) else 1.0 - INSET
    for attempt in range(3):
        _iterate(beams, state, MOST_STEPS_TO_MEND if attempt else MOST_STEPS)
        if is_plain or _keeps_limits(beams, state, needed):
            break
        for target in range(n_targets):
            levels[n_users + target] = needed[target] * (1.0 + INSET)
        if attempt:
            fill(levels[:n_users], 0.0)
    if is_plain and n_targets:
        target = state.block_links[n_users]
        reach_gain(beams, target, levels[n_users], state.is_total, state.scratch, state.per_unit[0])


@kernel
def _iterate(beams: FloatArray, state: State, n_steps: int) -> None:
    served = 0
    for user in range(state.counts[N_USERS]):
        served |= (state.block_levels[user] > 0.0) << user
    if not served:  # Prices scale with the weights, so keep one dummy user with no channel.
        clear(state.block_links[0])
        state.block_levels[0] = 1.0
    start(state, served or 1, ALIGNED, 0)
    if not served:
        clear(state.beams[0])
        state.block_levels[0] = 0.0
    is_finite = math.isfinite(run(state, n_steps, SETTLED).value)
    store(beams, state)
    for beam in range(0 if is_finite else len(beams)):
        clear(beams[beam])


@kernel
def _gain(beams: FloatArray, link: FloatArray) -> float:
    total = 0.0
    for beam in range(len(beams)):
        total += power(inner(link, beams[beam]))
    return total


@kernel
def _keeps_limits(beams: FloatArray, state: State, needed: FloatArray) -> bool:
    n_users, kept = state.counts[N_USERS], True
    for link in range(n_users, len(state.block_levels)):
        gain = _gain(beams, state.block_links[link])
        if link < len(beams):
            kept &= gain >= needed[link - n_users]
        else:
            kept &= gain <= state.block_levels[link] / (1.0 - INSET)
    return kept


@kernel
def reach_gain(
    beams: FloatArray,
    target: FloatArray,
    wanted: float,
    is_total: bool,
    scratch: FloatArray,
    sizes: FloatArray,
) -> None:
    """Move W toward the one target a, until ||a^H W||^2 is the fraction `wanted`.

        W <- (1 - t) W + t u y / ||y||,    y = a^H W,    t = (sqrt(wanted) - ||y||) / (1 - ||y||)

    u is the beam of full gain, with a^H u = 1. Both end points satisfy the power limit, so their
    convex combination does too. `scratch` (1 or more, 2, units) and `sizes` (units,) are
    overwritten.
    """
    reached, full = math.sqrt(_gain(beams, target)), scratch[0]
    if reached >= math.sqrt(wanted):
        return
    share = min((math.sqrt(wanted * (1.0 + MARGIN)) - reached) / (1.0 - reached), 1.0)
    assign(full, 1.0 + 0j, target)
    row_powers(sizes, scratch, 1, TINY)
    pool(sizes, is_total)
    for unit in range(len(sizes)):
        full[0, unit] /= math.sqrt(sizes[unit])
        full[1, unit] /= math.sqrt(sizes[unit])
    for beam in range(len(beams)):
        along = 1.0 + 0j if beam == len(beams) - 1 else 0j  # If W is zero, use the radar beam.
        if reached > 0.0:
            along = times(inner(target, beams[beam]), 1.0 / reached)
        assign(beams[beam], complex(1.0 - share), beams[beam])
        add(beams[beam], times(along, share), full)
