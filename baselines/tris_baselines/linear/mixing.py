"""The path from beams that only serve users to beams that only light targets, and the lean."""

import math
from typing import NamedTuple

from tris_baselines._support.products import overlap, phase_of, radiate, rescale
from tris_baselines.linear.state import TINY, Block
from tris_gym._support.arrays import ComplexArray, FloatArray, kernel, power, times
from tris_gym.model.physics import inner_product, received_powers, row_power

LEAN_TOLERANCE = 1e-5
_MAX_PROBES = 20


class Path(NamedTuple):
    """The beams of one round, before they are mixed."""

    toward_users: ComplexArray  # (units, beams), F_k g_k
    toward_targets: ComplexArray  # (units, beams)
    reaches: FloatArray  # (users,), the amplitude that each user gets of its `toward_users`
    spills: FloatArray  # (users,), likewise of `toward_targets`
    pulls: FloatArray  # (users,), p_k for sum rate; for gain, the amplitude that user k needs
    shares: FloatArray  # (users,), how much of `toward_users` is in the latest mix


@kernel
def aim_path(path: Path, block: Block, aims: ComplexArray) -> None:
    for unit in range(len(path.toward_users)):
        for beam in range(aims.shape[1]):
            path.toward_users[unit, beam] = block.links[beam, unit] if beam < len(path.pulls) else 0
            path.toward_targets[unit, beam] = 0.0
    radiate(path.toward_targets, block.links[len(block.links) - len(aims) :], aims)


@kernel
def calibrate(path: Path, block: Block, received: ComplexArray) -> None:
    """Bring both ends of the path to full power, in the phase that each user last `received`."""
    n_units = len(path.toward_users)
    used = overlap(path.toward_targets, path.toward_targets)
    rescale(path.toward_targets, math.sqrt(n_units / (used + TINY)))
    used = TINY
    for user, pull in enumerate(path.pulls):
        spill = inner_product(block.links[user], path.toward_targets[:, user])
        reach = inner_product(block.links[user], path.toward_users[:, user])
        phase = phase_of(received[user, user] if received[user, user] != 0 else spill)
        path.spills[user], path.reaches[user] = (spill * phase.conjugate()).real, reach.real
        for unit in range(n_units):
            path.toward_users[unit, user] *= phase
            used += power(path.toward_users[unit, user]) * pull * pull
    for user in range(0 if block.maximise_gain else len(path.pulls)):
        path.pulls[user] *= math.sqrt(n_units / used)


@kernel
def find_lean(beams: ComplexArray, path: Path, block: Block, margin: float) -> float:
    """Return the lean that just meets the thresholds, or else the nearest end of the path."""
    safe = 0.0 if block.maximise_gain else 1.0
    greedy = 1.0 - safe
    at_greedy = _surplus(beams, path, block, greedy, margin)
    if at_greedy >= 0.0:
        return greedy
    at_safe = _surplus(beams, path, block, safe, margin)
    for _ in range(_MAX_PROBES):  # False position; halving the stale end keeps both ends moving.
        if at_safe <= LEAN_TOLERANCE:
            break
        lean = safe + (greedy - safe) * min(max(at_safe / (at_safe - at_greedy), 1e-6), 0.999)
        surplus = _surplus(beams, path, block, lean, margin)
        if abs(surplus) <= LEAN_TOLERANCE:
            return lean
        if surplus > 0.0:
            at_greedy *= max(1.0 - surplus / at_safe, 0.5)
            safe, at_safe = lean, surplus
        else:
            at_safe *= max(1.0 - surplus / at_greedy, 0.5)
            greedy, at_greedy = lean, surplus
    return safe


@kernel
def _surplus(beams: ComplexArray, path: Path, block: Block, lean: float, margin: float) -> float:
    """Return the least relative surplus over a threshold, once the unit weights have settled.

    Setting every unit to its limit foretells that well, except for the leaks that it opens.
    """
    mix(beams, path, block, lean, margin)
    for unit in range(len(beams)):
        rescale(beams[unit : unit + 1], 1.0 / math.sqrt(row_power(beams, unit) + TINY))
    least = 1e6
    for user, needed in enumerate(path.pulls):
        if block.maximise_gain and needed > 0.0:
            signal = power(inner_product(block.links[user], beams[:, user]))
            least = min(least, signal / (needed * needed))
    first = len(block.links) - len(block.min_fractions)
    for target, needed in enumerate(block.min_fractions):
        if needed > 0.0:
            least = min(least, received_powers(block.links[first + target], beams, -1)[1] / needed)
    return least - 1.0 - margin


@kernel
def mix(beams: ComplexArray, path: Path, block: Block, lean: float, margin: float) -> None:
    """Write the beams at `lean`. For gain, each user's share tops it up to the signal it needs."""
    for user, pull in enumerate(path.pulls):
        if block.maximise_gain:
            missing = max(pull * math.sqrt(1.0 + margin) - lean * path.spills[user], 0.0)
            path.shares[user] = missing / path.reaches[user] if path.reaches[user] > TINY else 0.0
        else:
            path.shares[user] = pull * (1.0 - lean)
    for beam in range(beams.shape[1]):
        share = path.shares[beam] if beam < len(path.shares) else 0.0
        for unit in range(len(beams)):
            to_user, to_targets = path.toward_users[unit, beam], path.toward_targets[unit, beam]
            beams[unit, beam] = times(to_user, share) + times(to_targets, lean)
