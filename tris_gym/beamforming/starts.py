"""Where the priced iteration starts. Local optima differ mainly in whose beams light the targets.

Start 0 shares the targets' power by how well each user lines up with them, and start 1 equally.
Each of the next gives it to one served user, the best aligned first. Later ones are scattered.
"""

import math

import numpy as np

from tris_gym._support.arrays import IntArray, compiled, inlined, internal, power, times
from tris_gym._support.fast_math import phasor
from tris_gym.beamforming.planar import inner
from tris_gym.beamforming.priced import lean
from tris_gym.beamforming.state import Block, State, select

ALIGNED, EQUAL, FIRST_CARRIER, FIRST_SCATTERED = 0, 1, 2, 100
_CARRIERS, _SCATTERED = 3, 4  # starts, at an effort of 1
_RADAR_SHARE = 0.1


@compiled
def list_starts(block: Block, n_served: int, effort: int) -> IntArray:
    """Return the numbers of the starts that are worth a run."""
    n_targets = 0
    for fraction in block.min_fractions:
        n_targets += fraction > 0.0
    n_plain = FIRST_CARRIER + min(n_served, _CARRIERS * effort) * (n_served > 1)
    n_scattered = _SCATTERED * effort if n_targets > 1 else effort - 1
    if n_targets == 0 or n_served + n_targets == 2:  # There is nothing to share out.
        n_plain, n_scattered = 1, 0
    starts = np.zeros(n_plain + n_scattered, np.int64)
    for turn in range(len(starts)):
        starts[turn] = turn if turn < n_plain else FIRST_SCATTERED + turn - n_plain
    return starts


@internal
def start(state: State, block: Block, served: int, which: int, exposed: int) -> None:
    """Write start number `which` for the users whose bits are set in `served`.

    No beam is nulled toward those in `exposed`, who may then settle at a low rate, at little cost.
    """
    select(state, block, served)
    n_served, n_protected, n_targets = state.counts[0], state.counts[1], state.counts[2]
    for user in range(n_served):
        if exposed >> state.rows[user] & 1:
            state.prices[user] = 1e-30
    needed = min(state.goals[n_protected : n_protected + n_targets].sum(), 0.99)
    for target in range(n_targets):
        total = 1e-100
        for user in range(n_served):
            state.shares[user, target] = _share(state, user, target, which)
            total += power(state.shares[user, target])
        # Each user's own part has a power of 1, so this much gives the targets their fraction.
        size = math.sqrt(n_served * state.goals[n_protected + target] / (1.0 - needed) / total)
        for beam in range(n_served):
            state.shares[beam, target] = times(state.shares[beam, target], size)
        for radar in range(n_targets):
            state.shares[n_served + radar, target] = _RADAR_SHARE if radar == target else 0.0
    lean(state)


@internal
def _share(state: State, user: int, target: int, which: int) -> complex:
    if which >= FIRST_SCATTERED:
        draw = (which * 64 + user) * 8 + target
        return times(phasor(_uniform(2 * draw)), 0.05 + _uniform(2 * draw + 1) ** 2)
    # With several targets, beams need different mixes of them to span them all.
    mix = 1.0 if (user - target) % state.counts[2] == 0 else 0.4
    if which == ALIGNED:
        return complex(_alignment(state, user, target) + 1e-3 * mix)
    if which == EQUAL:
        return complex(mix)
    own, rank = _alignment(state, user, target), 0
    for other in range(state.counts[0]):
        rank += (_alignment(state, other, target), other) > (own, user)
    return complex(1.0 if rank == which - FIRST_CARRIER else 0.02 * mix)


@internal
def _alignment(state: State, user: int, target: int) -> float:
    """Return |a^H g| / ||g||."""
    channel, direction = state.links[user], state.links[state.counts[1] + target]
    return math.sqrt(power(inner(direction, channel)) / (inner(channel, channel).real + 1e-100))


@inlined
def _uniform(draw: int) -> float:
    """Return a number in [0, 1) that looks random, so that a block always has the same answer."""
    return (math.sin(draw * 12.9898) * 43758.5453) % 1.0
