"""Linear beams that lean toward the targets: the work behind `zf`, `mrt` and the FP start.

Beam k is F_k (p_k g_k + t sum_i a_i y_ik). The filter F_k weights the units and nulls the other
users and the clutter, each as deeply as its *ridge* says: 0 is a perfect null, and a large ridge
is none. Each round finds the lean t that just meets the thresholds, then refits the unit weights so that every unit
is at its limit, and the shares p and y to what the users and targets received.
"""

import math
from typing import NamedTuple

import numpy as np

from tris_baselines.small_matrices import (
    invert,
    overlap,
    phase_of,
    radiate,
    receive,
    rescale,
    times,
)
from tris_gym.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    compiled,
    inlined,
    kernel,
    power,
)
from tris_gym.metrics import shortfall
from tris_gym.physics import inner_product, received_powers, row_power
from tris_gym.problem import ScaledProblem

PERFECT_NULL, NO_NULL = 1e-9, 1e12  # Ridges. The first keeps collinear users invertible.
_TINY = 1e-100
_ROUNDING = 1e-12  # A gain threshold at the very maximum is reached only to rounding.
_MAX_PROBES, _LEAN_TOLERANCE = 20, 1e-5
_SPARE_ROUNDS, _ROUNDS_PER_MARGIN, _HALVINGS = 20, 4, 12
_CLUTTER_AIM = 0.98  # Of the cap. A round that overshoots the cap must turn every beam down.


class _Block(NamedTuple):
    links: ComplexArray  # (links, units): users, clutter, targets
    weights: FloatArray  # (users,)
    min_sinrs: FloatArray  # (users,)
    min_fractions: FloatArray  # (targets,)
    caps: FloatArray  # (clutter,)
    maximise_gain: bool


class _Path(NamedTuple):
    """The beams of one round, before they are mixed."""

    toward_users: ComplexArray  # (units, beams), F_k g_k
    toward_targets: ComplexArray  # (units, beams)
    reaches: FloatArray  # (users,), the amplitude that each user gets of its `toward_users`
    spills: FloatArray  # (users,), likewise of `toward_targets`
    pulls: FloatArray  # (users,), p_k for sum rate; for gain, the amplitude that user k needs
    shares: FloatArray  # (users,), how much of `toward_users` is in the latest mix


def lean_beams(
    problem: ScaledProblem, ridges: FloatArray | float, rounds: int, refit_ridges: bool = False
) -> ComplexArray:
    """Return beams (units, beams) within the unit limits and the clutter caps.

    They meet the thresholds too if some lean does. `ridges` (users,) are relative to each user's
    own strength. With `refit_ridges` they are only a first guess.
    """
    links = np.concatenate((problem.channels.T, problem.clutter.T, problem.targets.T))
    user_ridges = np.where(served_users(problem), ridges, NO_NULL)
    return _lean(
        np.ascontiguousarray(links),
        problem.weights,
        min_sinrs(problem),
        problem.min_fractions,
        problem.max_clutter_fractions,
        problem.maximise_gain,
        problem.n_beams,
        np.concatenate((user_ridges, np.sqrt(problem.max_clutter_fractions))),
        rounds,
        refit_ridges,
    )


def min_sinrs(problem: ScaledProblem) -> FloatArray:
    """Return the SINR (users,) that each rate threshold asks for, capped short of overflow."""
    return np.expm1(np.minimum(problem.min_rates, 200.0) * math.log(2.0))


def served_users(problem: ScaledProblem) -> BoolArray:
    """Return which users (users,) matter: those with a weight, or with a rate threshold."""
    return (problem.min_rates if problem.maximise_gain else problem.weights) > 0


@compiled
def _lean(
    links: ComplexArray,
    weights: FloatArray,
    sinrs: FloatArray,
    min_fractions: FloatArray,
    caps: FloatArray,
    maximise_gain: bool,
    n_beams: int,
    ridges: FloatArray,
    rounds: int,
    refit_ridges: bool,
) -> ComplexArray:
    block = _Block(links, weights, sinrs, min_fractions, caps, maximise_gain)
    n_units, n_users, n_nulled = links.shape[1], len(weights), len(ridges)
    beams, received = _zeros(n_units, n_beams), _zeros(len(links), n_beams)
    path = _Path(
        beams.copy(), beams.copy(), weights.copy(), weights.copy(), weights.copy(), weights.copy()
    )
    unit_weights, emphases = np.ones(n_units), np.ones(len(min_fractions))
    inverse = _zeros(n_nulled, n_nulled)
    scratch = _zeros(n_nulled, n_beams), _zeros(n_nulled, n_beams)
    aims, strengths = _zeros(len(min_fractions), n_beams), np.zeros(n_nulled)
    _first_shares(aims, path.pulls, block)
    missed, least_lacking, margin = beams.copy(), np.inf, 0.0
    for done in range(1, rounds + _SPARE_ROUNDS + 1):
        _invert_gram(inverse, strengths, links, unit_weights, ridges)
        _aim(path, block, aims)
        _filter(path.toward_users, links[:n_nulled], n_users, unit_weights, inverse, scratch)
        _filter(path.toward_targets, links[:n_nulled], n_users, unit_weights, inverse, scratch)
        _calibrate(path, block, received)
        _mix(beams, path, block, _find_lean(beams, path, block, margin), margin)
        _scale_to_limit(beams, received, path.shares, links)
        settling = done >= rounds  # From here on only the unit weights and the lean matter.
        _refit_units(unit_weights, beams)
        _refit_aims(aims, emphases, received[n_nulled:], block, settling)
        _refit_clutter_ridges(ridges[n_users:], received[n_users:], caps)
        if maximise_gain or not settling:
            _refit_pulls(path.pulls, received, block)
        if refit_ridges and not settling:
            _refit_user_ridges(ridges, received, path.shares, strengths)
        _scale_to_caps(beams, received, block)
        if not settling:
            continue
        # Unsettled unit weights waste a little power, so the beams may still fall short.
        lacking = _shortfall(received, block)
        if lacking <= _ROUNDING:
            if done > rounds:
                _move_back(beams, missed, received, block)
            return beams
        if lacking < least_lacking:
            missed, least_lacking = beams.copy(), lacking
        if (done - rounds) % _ROUNDS_PER_MARGIN == 0:  # Each new margin unsettles them again.
            margin = 2.0 * margin + 0.3 * lacking + 3.0 * _LEAN_TOLERANCE
    return missed


@compiled
def _zeros(rows: int, columns: int) -> ComplexArray:
    return np.zeros((rows, columns), np.complex128)


@kernel
def _first_shares(aims: ComplexArray, pulls: FloatArray, block: _Block) -> None:
    """Aim every served user's beam at every target, and each radar beam at one."""
    n_users, n_targets = len(pulls), len(aims)
    for user in range(n_users):
        strength = math.sqrt(row_power(block.links, user)) + _TINY
        wanted = block.min_sinrs[user] if block.maximise_gain else block.weights[user]
        pulls[user] = math.sqrt(wanted) / (1.0 if block.maximise_gain else strength)
        for target in range(n_targets if wanted > 0.0 else 0):
            # Orthogonal rows spread power evenly over the units, where equal rows would beat.
            angle = 2.0 * math.pi * user * target / max(n_users, n_targets)
            aims[target, user] = complex(math.cos(angle), math.sin(angle))
    for radar in range(aims.shape[1] - n_users):
        aims[radar % n_targets, n_users + radar] = math.sqrt(0.25 / (aims.shape[1] - n_users))


@kernel
def _invert_gram(
    inverse: ComplexArray,
    strengths: FloatArray,
    links: ComplexArray,
    unit_weights: FloatArray,
    ridges: FloatArray,
) -> None:
    """Write M^-1, where M is U^H D U with its diagonal, the `strengths`, raised by `ridges`."""
    for row in range(len(ridges)):
        for column in range(len(ridges)):
            total = 0j
            for unit, weight in enumerate(unit_weights):
                total += times(links[row, unit].conjugate() * links[column, unit], weight)
            inverse[row, column] = total
        strengths[row] = inverse[row, row].real + _TINY
        inverse[row, row] = strengths[row] * (1.0 + ridges[row])
    invert(inverse)


@kernel
def _aim(path: _Path, block: _Block, aims: ComplexArray) -> None:
    for unit in range(len(path.toward_users)):
        for beam in range(aims.shape[1]):
            path.toward_users[unit, beam] = block.links[beam, unit] if beam < len(path.pulls) else 0
            path.toward_targets[unit, beam] = 0.0
    radiate(path.toward_targets, block.links[len(block.links) - len(aims) :], aims)


@kernel
def _filter(
    beams: ComplexArray,
    nulled: ComplexArray,
    n_users: int,
    unit_weights: FloatArray,
    inverse: ComplexArray,
    scratch: tuple[ComplexArray, ComplexArray],
) -> None:
    """Replace each v by D (v - U M^-1 U^H D v), leaving the beam's own user out of U and M."""
    leaks, nulling = scratch
    for unit, weight in enumerate(unit_weights):
        for beam in range(beams.shape[1]):
            beams[unit, beam] = times(beams[unit, beam], weight)
    receive(leaks, nulled, beams)
    for link in range(len(nulled)):
        for beam in range(beams.shape[1]):
            total = 0j
            for other in range(len(nulled)):
                if other != beam or beam >= n_users:
                    total += inverse[link, other] * leaks[other, beam]
            nulling[link, beam] = total
    for user in range(n_users):
        own = times(nulling[user, user], 1.0 / inverse[user, user].real)
        for link in range(len(nulled)):
            nulling[link, user] -= inverse[link, user] * own
    for link in range(len(nulled)):
        for unit, weight in enumerate(unit_weights):
            entry = times(nulled[link, unit], weight)
            for beam in range(beams.shape[1]):
                beams[unit, beam] -= entry * nulling[link, beam]


@kernel
def _calibrate(path: _Path, block: _Block, received: ComplexArray) -> None:
    """Bring both ends of the path to full power, in the phase that each user last `received`."""
    n_units = len(path.toward_users)
    used = overlap(path.toward_targets, path.toward_targets)
    rescale(path.toward_targets, math.sqrt(n_units / (used + _TINY)))
    used = _TINY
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
def _find_lean(beams: ComplexArray, path: _Path, block: _Block, margin: float) -> float:
    """Return the lean that just meets the thresholds, or else the nearest end of the path."""
    safe = 0.0 if block.maximise_gain else 1.0
    greedy = 1.0 - safe
    at_greedy = _surplus(beams, path, block, greedy, margin)
    if at_greedy >= 0.0:
        return greedy
    at_safe = _surplus(beams, path, block, safe, margin)
    for _ in range(_MAX_PROBES):  # False position; halving the stale end keeps both ends moving.
        if at_safe <= _LEAN_TOLERANCE:
            break
        lean = safe + (greedy - safe) * min(max(at_safe / (at_safe - at_greedy), 1e-6), 0.999)
        surplus = _surplus(beams, path, block, lean, margin)
        if abs(surplus) <= _LEAN_TOLERANCE:
            return lean
        if surplus > 0.0:
            at_greedy *= max(1.0 - surplus / at_safe, 0.5)
            safe, at_safe = lean, surplus
        else:
            at_safe *= max(1.0 - surplus / at_greedy, 0.5)
            greedy, at_greedy = lean, surplus
    return safe


@kernel
def _surplus(beams: ComplexArray, path: _Path, block: _Block, lean: float, margin: float) -> float:
    """Return the least relative surplus over a threshold, once the unit weights have settled.

    Setting every unit to its limit foretells that well, except for the leaks that it opens.
    """
    _mix(beams, path, block, lean, margin)
    for unit in range(len(beams)):
        rescale(beams[unit : unit + 1], 1.0 / math.sqrt(row_power(beams, unit) + _TINY))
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
def _mix(beams: ComplexArray, path: _Path, block: _Block, lean: float, margin: float) -> None:
    """Write the beams at `lean`. For gain, each user's share tops it up to the signal it needs."""
    for user, pull in enumerate(path.pulls):
        if block.maximise_gain:
            missing = max(pull * math.sqrt(1.0 + margin) - lean * path.spills[user], 0.0)
            path.shares[user] = missing / path.reaches[user] if path.reaches[user] > _TINY else 0.0
        else:
            path.shares[user] = pull * (1.0 - lean)
    for beam in range(beams.shape[1]):
        share = path.shares[beam] if beam < len(path.shares) else 0.0
        for unit in range(len(beams)):
            to_user, to_targets = path.toward_users[unit, beam], path.toward_targets[unit, beam]
            beams[unit, beam] = times(to_user, share) + times(to_targets, lean)


@kernel
def _scale_to_limit(
    beams: ComplexArray, received: ComplexArray, shares: FloatArray, links: ComplexArray
) -> None:
    """Put the hottest unit at its limit, and write what the links then receive."""
    hottest = _TINY
    for unit in range(len(beams)):
        hottest = max(hottest, row_power(beams, unit))
    rescale(beams, 1.0 / math.sqrt(hottest))
    for user in range(len(shares)):
        shares[user] /= math.sqrt(hottest)
    receive(received, links, beams)


@kernel
def _scale_to_caps(beams: ComplexArray, received: ComplexArray, block: _Block) -> None:
    for clutter, cap in enumerate(block.caps):
        leak = row_power(received, len(block.weights) + clutter)
        if leak > cap:
            rescale(beams, math.sqrt(cap / leak))
            rescale(received, math.sqrt(cap / leak))


@compiled
def _move_back(
    beams: ComplexArray, missed: ComplexArray, received: ComplexArray, block: _Block
) -> None:
    """Move the feasible `beams` toward `missed` as far as the thresholds allow.

    Every point between the two keeps their nulls, the unit limits and the caps.
    """
    middle = beams.copy()
    for _ in range(_HALVINGS):
        for unit in range(len(beams)):
            for beam in range(beams.shape[1]):
                middle[unit, beam] = times(beams[unit, beam] + missed[unit, beam], 0.5)
        receive(received, block.links, middle)
        replaced = beams if _shortfall(received, block) <= _ROUNDING else missed
        for unit in range(len(beams)):
            for beam in range(beams.shape[1]):
                replaced[unit, beam] = middle[unit, beam]


@inlined
def _disturbance(received: ComplexArray, user: int) -> float:
    """Return the interference plus noise at `user`."""
    total = 1.0
    for beam in range(received.shape[1]):
        if beam != user:
            total += power(received[user, beam])
    return total


@kernel
def _shortfall(received: ComplexArray, block: _Block) -> float:
    """Return the worst relative shortfall of a SINR or a gain."""
    worst = 0.0
    for user, sinr in enumerate(block.min_sinrs):
        worst = max(
            worst, shortfall(power(received[user, user]) / _disturbance(received, user), sinr)
        )
    first = len(received) - len(block.min_fractions)
    for target, fraction in enumerate(block.min_fractions):
        worst = max(worst, shortfall(row_power(received, first + target), fraction))
    return worst


@kernel
def _refit_units(unit_weights: FloatArray, beams: ComplexArray) -> None:
    largest = 0.0
    for unit in range(len(beams)):
        used = row_power(beams, unit)
        if used > _TINY:
            unit_weights[unit] /= math.sqrt(used)
        largest = max(largest, unit_weights[unit])
    for unit in range(len(beams)):
        # Where some units must stay under their limit, the others' weights fall without end.
        unit_weights[unit] = max(unit_weights[unit] / largest, 1e-6)


@kernel
def _refit_pulls(pulls: FloatArray, received: ComplexArray, block: _Block) -> None:
    for user in range(len(pulls)):
        signal, disturbance = power(received[user, user]), _disturbance(received, user)
        if block.maximise_gain:
            pulls[user] = math.sqrt(block.min_sinrs[user] * disturbance)
        else:
            # Half way, in the logarithm, to the slope of the rate: the whole way oscillates.
            slope = block.weights[user] * math.sqrt(signal) / (signal + disturbance)
            pulls[user] = math.sqrt(pulls[user] * slope)


@kernel
def _refit_aims(
    aims: ComplexArray,
    emphases: FloatArray,
    at_targets: ComplexArray,
    block: _Block,
    settling: bool,
) -> None:
    """Aim along what each target received, and harder at the targets that are furthest behind."""
    largest = _TINY
    for target in range(len(aims)):
        needed = 1.0 if block.maximise_gain else block.min_fractions[target]
        emphases[target] *= (needed / (row_power(at_targets, target) + _TINY)) ** 0.25
        largest = max(largest, emphases[target])
    for target in range(len(aims)):
        emphases[target] = max(emphases[target] / largest, 1e-6)
        along = aims if settling else at_targets
        size = math.sqrt(row_power(along, target))
        for beam in range(aims.shape[1] if size > _TINY else 0):
            aims[target, beam] = times(along[target, beam], emphases[target] / size)


@kernel
def _refit_clutter_ridges(ridges: FloatArray, at_clutter: ComplexArray, caps: FloatArray) -> None:
    """Null each clutter direction no deeper than its cap asks."""
    for clutter, cap in enumerate(caps):
        room = _CLUTTER_AIM * cap / (row_power(at_clutter, clutter) + _TINY)
        ridge = ridges[clutter] * min(math.sqrt(room), 4.0)
        ridges[clutter] = min(max(ridge, PERFECT_NULL), NO_NULL)


@kernel
def _refit_user_ridges(
    ridges: FloatArray, received: ComplexArray, shares: FloatArray, strengths: FloatArray
) -> None:
    """Move half way to the depth at which a user's null is worth what it costs the other beams."""
    for user, share in enumerate(shares):
        worth = share * math.sqrt(power(received[user, user])) / _disturbance(received, user)
        ridge = math.sqrt(ridges[user] / (worth * strengths[user] + _TINY))
        ridges[user] = min(max(ridge, PERFECT_NULL), 4.0 * ridges[user], NO_NULL)
