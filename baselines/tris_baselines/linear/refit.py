"""The weights of a round: their first values, and their refit to what the links received."""

import math

from tris_baselines.linear.state import (
    AMPLITUDE,
    DEMAND,
    NO_NULL,
    PERFECT_NULL,
    TINY,
    Design,
    disturbance_at,
)
from tris_gym.beamforming.planar import inner
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import largest, power, row_power, times

_CLUTTER_AIM = 0.98  # Of the cap. A round that overshoots the cap must turn every beam down.


@kernel
def first_amplitudes(design: Design) -> None:
    """Aim every served user's beam at every target, and each radar beam at one."""
    mixes, n_users = design.target_mixes, design.per_user.shape[1]
    for user in range(n_users):
        strength = math.sqrt(inner(design.links[user], design.links[user]).real) + TINY
        demand = math.sqrt(design.levels[user])
        design.per_user[DEMAND, user] = demand if design.has_rate_thresholds else demand / strength
        for target in range(len(mixes) if demand > 0.0 else 0):
            # Orthogonal rows spread power evenly over the units. Equal rows would form an
            # interference pattern.
            angle = 2.0 * math.pi * user * target / max(n_users, len(mixes))
            mixes[target, user] = complex(math.cos(angle), math.sin(angle))
    for radar in range(mixes.shape[1] - n_users):
        mixes[radar % len(mixes), n_users + radar] = math.sqrt(0.25 / (mixes.shape[1] - n_users))


@kernel
def refit_units(unit_weights: FloatArray, used: FloatArray) -> None:
    """Divide each weight by the norm of its row, from the power (units,) that it `used`."""
    for unit in range(len(used)):
        if used[unit] > TINY:
            unit_weights[unit] /= math.sqrt(used[unit])
    highest = largest(unit_weights)
    for unit in range(len(used)):
        # If some units must stay below their limit, the other weights tend to zero.
        unit_weights[unit] = max(unit_weights[unit] / highest, 1e-6)


@kernel
def refit_demands(design: Design) -> None:
    """Ask for sqrt(SINR_k I_k), or move p_k toward the rate's slope c_k |g_k^H w_k| / T_k."""
    demands, received = design.per_user[DEMAND], design.received
    for user in range(len(demands)):
        signal, disturbance = power(received[user, user]), disturbance_at(received, user)
        if design.has_rate_thresholds:
            demands[user] = math.sqrt(design.levels[user] * disturbance)
        else:  # Take half the step in the logarithm, because a full step oscillates.
            slope = design.levels[user] * math.sqrt(signal) / (signal + disturbance)
            demands[user] = math.sqrt(demands[user] * slope)


@kernel
def refit_target_mixes(design: Design, emphases: FloatArray, keeps_direction: bool) -> None:
    """Turn y_t along a_t^H W, and raise it for the targets that are furthest behind."""
    mixes, received, n_users = design.target_mixes, design.received, design.per_user.shape[1]
    for target in range(len(mixes)):
        needed = 1.0 if design.has_rate_thresholds else design.levels[n_users + target]
        emphases[target] *= (needed / (row_power(received, n_users + target) + TINY)) ** 0.25
    highest = max(largest(emphases), TINY) if len(mixes) else 1.0
    for target in range(len(mixes)):
        emphases[target] = max(emphases[target] / highest, 1e-6)
        along, row = (mixes, target) if keeps_direction else (received, n_users + target)
        size = math.sqrt(row_power(along, row))
        for beam in range(mixes.shape[1] if size > TINY else 0):
            mixes[target, beam] = times(along[row, beam], emphases[target] / size)


@kernel
def refit_clutter_ridges(design: Design) -> None:
    """Null each clutter direction only as deeply as its cap requires."""
    for link in range(design.per_user.shape[1] + len(design.target_mixes), len(design.links)):
        room = _CLUTTER_AIM * design.levels[link] / (row_power(design.received, link) + TINY)
        ridge = design.ridges[link] * min(math.sqrt(room), 4.0)
        design.ridges[link] = min(max(ridge, PERFECT_NULL), NO_NULL)


@kernel
def refit_user_ridges(design: Design, strengths: FloatArray) -> None:
    """Move half way to the depth at which a user's null is worth what it costs the other beams."""
    ridges, received = design.ridges, design.received
    for user in range(design.per_user.shape[1]):
        signal = design.per_user[AMPLITUDE, user] * math.sqrt(power(received[user, user]))
        worth = signal / disturbance_at(received, user)
        ridge = math.sqrt(ridges[user] / (worth * strengths[user] + TINY))
        ridges[user] = min(min(max(ridge, PERFECT_NULL), 4.0 * ridges[user]), NO_NULL)
