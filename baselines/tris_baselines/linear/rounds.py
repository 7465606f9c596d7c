"""The rounds of filtering, leaning and refitting, and the last step to feasible beams."""

import math

import numpy as np

from tris_baselines._support.products import receive, rescale
from tris_baselines.linear.mixing import LEAN_TOLERANCE, Path, aim_path, calibrate, find_lean, mix
from tris_baselines.linear.nulls import filter_beams, invert_gram
from tris_baselines.linear.refit import (
    first_shares,
    refit_aims,
    refit_clutter_ridges,
    refit_pulls,
    refit_units,
    refit_user_ridges,
)
from tris_baselines.linear.state import (
    NO_NULL,
    TINY,
    Block,
    min_sinrs,
    served_users,
    worst_shortfall,
)
from tris_gym._support.arrays import ComplexArray, FloatArray, compiled, kernel, times
from tris_gym.model.physics import row_power
from tris_gym.model.problem import ScaledProblem

_ROUNDING = 1e-12  # A gain threshold at the very maximum is reached only to rounding.
_SPARE_ROUNDS, _ROUNDS_PER_MARGIN, _HALVINGS = 20, 4, 12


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
    block = Block(links, weights, sinrs, min_fractions, caps, maximise_gain)
    n_units, n_users, n_nulled = links.shape[1], len(weights), len(ridges)
    beams, received = _zeros(n_units, n_beams), _zeros(len(links), n_beams)
    path = Path(
        beams.copy(), beams.copy(), weights.copy(), weights.copy(), weights.copy(), weights.copy()
    )
    unit_weights, emphases = np.ones(n_units), np.ones(len(min_fractions))
    inverse = _zeros(n_nulled, n_nulled)
    scratch = _zeros(n_nulled, n_beams), _zeros(n_nulled, n_beams)
    aims, strengths = _zeros(len(min_fractions), n_beams), np.zeros(n_nulled)
    first_shares(aims, path.pulls, block)
    missed, least_lacking, margin = beams.copy(), np.inf, 0.0
    for done in range(1, rounds + _SPARE_ROUNDS + 1):
        invert_gram(inverse, strengths, links, unit_weights, ridges)
        aim_path(path, block, aims)
        filter_beams(path.toward_users, links[:n_nulled], n_users, unit_weights, inverse, scratch)
        filter_beams(path.toward_targets, links[:n_nulled], n_users, unit_weights, inverse, scratch)
        calibrate(path, block, received)
        mix(beams, path, block, find_lean(beams, path, block, margin), margin)
        _scale_to_limit(beams, received, path.shares, links)
        settling = done >= rounds  # From here on only the unit weights and the lean matter.
        refit_units(unit_weights, beams)
        refit_aims(aims, emphases, received[n_nulled:], block, settling)
        refit_clutter_ridges(ridges[n_users:], received[n_users:], caps)
        if maximise_gain or not settling:
            refit_pulls(path.pulls, received, block)
        if refit_ridges and not settling:
            refit_user_ridges(ridges, received, path.shares, strengths)
        _scale_to_caps(beams, received, block)
        if not settling:
            continue
        # Unsettled unit weights waste a little power, so the beams may still fall short.
        lacking = worst_shortfall(received, block)
        if lacking <= _ROUNDING:
            if done > rounds:
                _move_back(beams, missed, received, block)
            return beams
        if lacking < least_lacking:
            missed, least_lacking = beams.copy(), lacking
        if (done - rounds) % _ROUNDS_PER_MARGIN == 0:  # Each new margin unsettles them again.
            margin = 2.0 * margin + 0.3 * lacking + 3.0 * LEAN_TOLERANCE
    return missed


@compiled
def _zeros(rows: int, columns: int) -> ComplexArray:
    return np.zeros((rows, columns), np.complex128)


@kernel
def _scale_to_limit(
    beams: ComplexArray, received: ComplexArray, shares: FloatArray, links: ComplexArray
) -> None:
    """Put the hottest unit at its limit, and write what the links then receive."""
    hottest = TINY
    for unit in range(len(beams)):
        hottest = max(hottest, row_power(beams, unit))
    rescale(beams, 1.0 / math.sqrt(hottest))
    for user in range(len(shares)):
        shares[user] /= math.sqrt(hottest)
    receive(received, links, beams)


@kernel
def _scale_to_caps(beams: ComplexArray, received: ComplexArray, block: Block) -> None:
    for clutter, cap in enumerate(block.caps):
        leak = row_power(received, len(block.weights) + clutter)
        if leak > cap:
            rescale(beams, math.sqrt(cap / leak))
            rescale(received, math.sqrt(cap / leak))


@compiled
def _move_back(
    beams: ComplexArray, missed: ComplexArray, received: ComplexArray, block: Block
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
        replaced = beams if worst_shortfall(received, block) <= _ROUNDING else missed
        for unit in range(len(beams)):
            for beam in range(beams.shape[1]):
                replaced[unit, beam] = middle[unit, beam]
