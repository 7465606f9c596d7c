"""Starting points for the priced iteration.

Local optima differ mainly in which users' beams illuminate the targets.

Start 0 shares the targets' power by how well each user lines up with them, and start 1 equally.
Each of the next starts gives that power to one served user, in order of alignment. The remaining
starts are pseudo-random ("scattered").
"""

import math

from tris_gym.beamforming.planar import add, assign, clear, inner
from tris_gym.beamforming.priced import DRIVE, TINY, normalise, update_filters
from tris_gym.beamforming.protection import add_target
from tris_gym.beamforming.state import N_BEAMS, N_SERVED, State, select
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.fast_math import phasor
from tris_gym.utils.linalg import fill, phase_of, power, times

ALIGNED, EQUAL, FIRST_CARRIER, FIRST_SCATTERED = 0, 1, 2, 100
_CARRIERS, _SCATTERED = 3, 4  # starts, at an effort of 1
_RADAR_SHARE = 0.1


def most_starts(effort: int) -> int:
    return FIRST_CARRIER + (_CARRIERS + _SCATTERED) * effort


@kernel
def count_starts(n_served: int, n_targets: int, effort: int) -> tuple[int, int]:
    """Return the number of plain starts to run, and the total including the scattered starts."""
    if n_targets == 0 or n_served + n_targets == 2:  # Only one beam can serve a target.
        return 1, 1
    n_plain = FIRST_CARRIER + min(n_served, _CARRIERS * effort) * (n_served > 1)
    return n_plain, n_plain + (_SCATTERED * effort if n_targets > 1 else effort - 1)


@kernel
def start_number(turn: int, n_plain: int) -> int:
    return turn if turn < n_plain else FIRST_SCATTERED + turn - n_plain


@kernel
def start(state: State, served: int, which: int, unprotected: int) -> None:
    """Write start number `which` for the users whose bits are set in `served`.

    Beam k is f_k + sum_t s_kt (target t in user k's beam), with each part at a norm of 1, and the
    shares s in phase with f_k at the target. No beam is nulled toward the users in `unprotected`,
    so these users may converge to a low rate that costs the others little.
    """
    select(state, served)
    n_served, n_beams, filters = state.counts[N_SERVED], state.counts[N_BEAMS], state.filters
    part, shares = state.scratch[0], state.received  # The first step overwrites both.
    for user in range(n_served):
        if unprotected >> state.rows[user] & 1:
            state.prices[user] = 1e-30
    _write_shares(shares, state.links, state.levels, n_served, n_beams, which)
    update_filters(state)
    for beam in range(n_beams):
        own, user = filters.vectors[beam], beam if beam < n_served else -1
        size = 1.0 / math.sqrt(inner(own, own).real + TINY) if beam < n_served else 0.0
        assign(state.beams[beam], complex(size), own)
        for link in range(n_served, n_beams):
            clear(part)
            add_target(part, 1.0 + 0j, filters, link, user)
            phase = phase_of(inner(state.links[link], own)) if beam < n_served else 1.0 + 0j
            size = 1.0 / math.sqrt(inner(part, part).real + TINY)
            add(state.beams[beam], times(phase * shares[link, beam], size), part)
    fill(state.per_link[DRIVE], 0.0)
    normalise(state)


@kernel
def _write_shares(
    shares: ComplexArray,
    links: FloatArray,
    levels: FloatArray,
    n_served: int,
    n_beams: int,
    which: int,
) -> None:
    """Write s (links, beams), with sum_k |s_kt|^2 = K tau_t / (1 - sum tau) over the K users.

    Each user's own part has a power of 1, so this total gives each target its fraction tau_t.
    """
    needed = 0.0
    for link in range(n_served, n_beams):
        needed += levels[link]
    for link in range(n_served, n_beams):
        total = TINY
        for user in range(n_served):
            shares[link, user] = _share(links, user, link, n_served, n_beams - n_served, which)
            total += power(shares[link, user])
        size = math.sqrt(n_served * levels[link] / (1.0 - min(needed, 0.99)) / total)
        for beam in range(n_beams):
            radar_share = complex(_RADAR_SHARE if beam == link else 0.0)
            shares[link, beam] = times(shares[link, beam], size) if beam < n_served else radar_share


@kernel
def _share(
    links: FloatArray, user: int, link: int, n_served: int, n_targets: int, which: int
) -> complex:
    target = link - n_served
    if which >= FIRST_SCATTERED:
        draw = (which * 64 + user) * 8 + target
        size = _uniform(2 * draw + 1)
        return times(phasor(_uniform(2 * draw)), 0.05 + size * size)
    # With several targets, beams need different mixes of them to span them all.
    mix = 1.0 if (user - target) % n_targets == 0 else 0.4
    if which == EQUAL:
        return complex(mix)
    own, rank = _alignment(links[user], links[link]), 0
    if which == ALIGNED:
        return complex(own + 1e-3 * mix)
    for other in range(n_served):
        rival = _alignment(links[other], links[link])
        rank += rival > own or (rival == own and other > user)
    return complex(1.0 if rank == which - FIRST_CARRIER else 0.02 * mix)


@kernel
def _alignment(channel: FloatArray, direction: FloatArray) -> float:
    """Return |a^H g| / ||g||."""
    return math.sqrt(power(inner(direction, channel)) / (inner(channel, channel).real + TINY))


@kernel
def _uniform(draw: int) -> float:
    """Return a deterministic pseudo-random number in [0, 1), so that results are repeatable."""
    return (math.sin(draw * 12.9898) * 43758.5453) % 1.0
