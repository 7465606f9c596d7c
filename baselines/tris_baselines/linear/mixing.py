"""Mixing communication beams with sensing beams, by the sensing share s."""

import math

from tris_baselines.linear.state import (
    AMPLITUDE,
    DEMAND,
    OWN_GAIN,
    SENSING_GAIN,
    TINY,
    Design,
    rescale,
)
from tris_gym.beamforming.planar import add, assign, clear, inner, pool, row_powers, scale_rows
from tris_gym.beamforming.protection import add_target
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import phase_of, power

SHARE_TOLERANCE = 1e-5
_MAX_PROBES = 20


@kernel
def form_parts(design: Design) -> None:
    """Write both parts of each beam at full power, in the phase that each user last received."""
    mixes, to_targets, filters = design.target_mixes, design.to_targets, design.filters
    per_user, n_users, n_units = design.per_user, design.per_user.shape[1], to_targets.shape[2]
    used = TINY
    for beam in range(len(to_targets)):
        clear(to_targets[beam])
        for target in range(len(mixes)):
            user = beam if beam < n_users else -1
            add_target(to_targets[beam], mixes[target, beam], filters, n_users + target, user)
        used += inner(to_targets[beam], to_targets[beam]).real
    rescale(to_targets, math.sqrt(n_units / used))
    used = TINY
    for user in range(n_users):
        link, own, last = design.links[user], filters.vectors[user], design.received[user, user]
        sensed = inner(link, to_targets[user])
        phase = phase_of(last if last != 0 else sensed)
        per_user[SENSING_GAIN, user] = (sensed * phase.conjugate()).real
        per_user[OWN_GAIN, user] = inner(link, own).real
        assign(own, phase, own)
        used += inner(own, own).real * per_user[DEMAND, user] * per_user[DEMAND, user]
    for user in range(0 if design.has_rate_thresholds else n_users):
        per_user[DEMAND, user] *= math.sqrt(n_units / used)


@kernel
def find_share(design: Design, margin: float) -> float:
    """Return the s in [0, 1] that just meets the thresholds, or else the nearest end."""
    safe = 0.0 if design.has_rate_thresholds else 1.0
    greedy = 1.0 - safe
    at_greedy = _surplus(design, greedy, margin)
    if at_greedy >= 0.0:
        return greedy
    at_safe = _surplus(design, safe, margin)
    for _ in range(_MAX_PROBES):  # False position; halving the stale end keeps both ends moving.
        if at_safe <= SHARE_TOLERANCE:
            break
        share = safe + (greedy - safe) * min(max(at_safe / (at_safe - at_greedy), 1e-6), 0.999)
        surplus = _surplus(design, share, margin)
        if abs(surplus) <= SHARE_TOLERANCE:
            return share
        if surplus > 0.0:
            at_greedy *= max(1.0 - surplus / at_safe, 0.5)
            safe, at_safe = share, surplus
        else:
            at_safe *= max(1.0 - surplus / at_greedy, 0.5)
            greedy, at_greedy = share, surplus
    return safe


@kernel
def _surplus(design: Design, share: float, margin: float) -> float:
    """Return the least relative surplus over a threshold, once the unit weights have converged.

    Scaling every unit to its power limit predicts that surplus well, except for the leakage that
    the scaling causes.
    """
    mix(design, share, margin)
    beams, links, scales = design.beams, design.links, design.per_unit[1]
    row_powers(scales, beams, len(beams), TINY)
    pool(scales, design.is_total)
    for unit in range(len(scales)):
        scales[unit] = 1.0 / math.sqrt(scales[unit])
    for beam in range(len(beams)):
        scale_rows(beams[beam], scales)
    least, n_users = 1e6, design.per_user.shape[1]
    for user in range(n_users if design.has_rate_thresholds else 0):
        needed = design.per_user[DEMAND, user]
        if needed > 0.0:
            least = min(least, power(inner(links[user], beams[user])) / (needed * needed))
    for link in range(n_users, n_users + len(design.target_mixes)):
        if design.levels[link] > 0.0:
            gain = 0.0
            for beam in range(len(beams)):
                gain += power(inner(links[link], beams[beam]))
            least = min(least, gain / design.levels[link])
    return least - 1.0 - margin


@kernel
def mix(design: Design, share: float, margin: float) -> None:
    """Write the beams at s = `share`, with (1 - s) p_k of each user's filter.

    With rate thresholds, each user gets as much as tops it up to the amplitude that it needs.
    """
    per_user = design.per_user
    for beam in range(len(design.beams)):
        assign(design.beams[beam], complex(share), design.to_targets[beam])
    for user in range(per_user.shape[1]):
        amplitude = per_user[DEMAND, user] * (1.0 - share)
        if design.has_rate_thresholds:
            needed, gain = (
                per_user[DEMAND, user] * math.sqrt(1.0 + margin),
                per_user[OWN_GAIN, user],
            )
            missing = max(needed - share * per_user[SENSING_GAIN, user], 0.0)
            amplitude = missing / gain if gain > TINY else 0.0
        per_user[AMPLITUDE, user] = amplitude
        add(design.beams[user], complex(amplitude), design.filters.vectors[user])
