"""The weights of a round: their first values, and their refit to what the links received."""

import math

from tris_baselines.linear.state import NO_NULL, PERFECT_NULL, TINY, Block, disturbance_at
from tris_gym._support.arrays import ComplexArray, FloatArray, kernel, power, times
from tris_gym.model.physics import row_power

_CLUTTER_AIM = 0.98  # Of the cap. A round that overshoots the cap must turn every beam down.


@kernel
def first_shares(aims: ComplexArray, pulls: FloatArray, block: Block) -> None:
    """Aim every served user's beam at every target, and each radar beam at one."""
    n_users, n_targets = len(pulls), len(aims)
    for user in range(n_users):
        strength = math.sqrt(row_power(block.links, user)) + TINY
        wanted = block.min_sinrs[user] if block.maximise_gain else block.weights[user]
        pulls[user] = math.sqrt(wanted) / (1.0 if block.maximise_gain else strength)
        for target in range(n_targets if wanted > 0.0 else 0):
            # Orthogonal rows spread power evenly over the units, where equal rows would beat.
            angle = 2.0 * math.pi * user * target / max(n_users, n_targets)
            aims[target, user] = complex(math.cos(angle), math.sin(angle))
    for radar in range(aims.shape[1] - n_users):
        aims[radar % n_targets, n_users + radar] = math.sqrt(0.25 / (aims.shape[1] - n_users))


@kernel
def refit_units(unit_weights: FloatArray, beams: ComplexArray) -> None:
    largest = 0.0
    for unit in range(len(beams)):
        used = row_power(beams, unit)
        if used > TINY:
            unit_weights[unit] /= math.sqrt(used)
        largest = max(largest, unit_weights[unit])
    for unit in range(len(beams)):
        # Where some units must stay under their limit, the others' weights fall without end.
        unit_weights[unit] = max(unit_weights[unit] / largest, 1e-6)


@kernel
def refit_pulls(pulls: FloatArray, received: ComplexArray, block: Block) -> None:
    for user in range(len(pulls)):
        signal, disturbance = power(received[user, user]), disturbance_at(received, user)
        if block.maximise_gain:
            pulls[user] = math.sqrt(block.min_sinrs[user] * disturbance)
        else:
            # Half way, in the logarithm, to the slope of the rate: the whole way oscillates.
            slope = block.weights[user] * math.sqrt(signal) / (signal + disturbance)
            pulls[user] = math.sqrt(pulls[user] * slope)


@kernel
def refit_aims(
    aims: ComplexArray,
    emphases: FloatArray,
    at_targets: ComplexArray,
    block: Block,
    settling: bool,
) -> None:
    """Aim along what each target received, and harder at the targets that are furthest behind."""
    largest = TINY
    for target in range(len(aims)):
        needed = 1.0 if block.maximise_gain else block.min_fractions[target]
        emphases[target] *= (needed / (row_power(at_targets, target) + TINY)) ** 0.25
        largest = max(largest, emphases[target])
    for target in range(len(aims)):
        emphases[target] = max(emphases[target] / largest, 1e-6)
        along = aims if settling else at_targets
        size = math.sqrt(row_power(along, target))
        for beam in range(aims.shape[1] if size > TINY else 0):
            aims[target, beam] = times(along[target, beam], emphases[target] / size)


@kernel
def refit_clutter_ridges(ridges: FloatArray, at_clutter: ComplexArray, caps: FloatArray) -> None:
    """Null each clutter direction no deeper than its cap asks."""
    for clutter, cap in enumerate(caps):
        room = _CLUTTER_AIM * cap / (row_power(at_clutter, clutter) + TINY)
        ridge = ridges[clutter] * min(math.sqrt(room), 4.0)
        ridges[clutter] = min(max(ridge, PERFECT_NULL), NO_NULL)


@kernel
def refit_user_ridges(
    ridges: FloatArray, received: ComplexArray, shares: FloatArray, strengths: FloatArray
) -> None:
    """Move half way to the depth at which a user's null is worth what it costs the other beams."""
    for user, share in enumerate(shares):
        worth = share * math.sqrt(power(received[user, user])) / disturbance_at(received, user)
        ridge = math.sqrt(ridges[user] / (worth * strengths[user] + TINY))
        ridges[user] = min(max(ridge, PERFECT_NULL), 4.0 * ridges[user], NO_NULL)
