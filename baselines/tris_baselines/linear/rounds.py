"""The rounds of filtering, mixing and refitting, and the last step to feasible beams."""

import math

import numpy as np

from tris_baselines.linear.mixing import SHARE_TOLERANCE, find_share, form_parts, mix
from tris_baselines.linear.refit import (
    first_amplitudes,
    refit_clutter_ridges,
    refit_demands,
    refit_target_mixes,
    refit_units,
    refit_user_ridges,
)
from tris_baselines.linear.state import (
    AMPLITUDE,
    TINY,
    Design,
    disturbance_at,
    make_design,
    receive,
    rescale,
)
from tris_gym.beamforming.planar import add, assign, pool, row_powers, to_beamformers
from tris_gym.beamforming.protection import form_filters, write_gram
from tris_gym.model.metrics import shortfall
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.linalg import largest, power, row_power

_ROUNDING = 1e-12  # A gain threshold at the very maximum is reached only to rounding.
_WATER_FILLING_ROUNDS = 60  # At a low SNR, the users' powers converge slowly.
_SPARE_ROUNDS, _ROUNDS_PER_MARGIN, _HALVINGS = 20, 4, 12


def linear_beams(
    problem: ScaledProblem, ridges: FloatArray | float, rounds: int, refit_ridges: bool = False
) -> ComplexArray:
    """Return beams (units, beams) within the power limit and the clutter caps.

    They meet the thresholds too if some sensing share does. With `refit_ridges`, the users'
    `ridges` (users,) are only a first guess.
    """
    design = make_design(problem, ridges)
    if problem.is_total and not problem.has_rate_thresholds:
        rounds = max(rounds, _WATER_FILLING_ROUNDS)
    missed, emphases = np.zeros(design.beams.shape), np.ones(len(problem.min_fractions))
    is_met = _run(design, missed, emphases, np.empty(len(design.links)), rounds, refit_ridges)
    return to_beamformers(design.beams if is_met else missed, problem.n_beams)


@compiled
def _run(
    design: Design,
    missed: FloatArray,
    emphases: FloatArray,
    strengths: FloatArray,
    rounds: int,
    refit_ridges: bool,
) -> bool:
    """Return whether the design's beams meet the thresholds.

    `missed` gets the least infeasible beams.
    """
    first_amplitudes(design)
    least_lacking, margin = np.inf, 0.0
    for done in range(1, rounds + _SPARE_ROUNDS + 1):
        _filter(design, strengths)
        form_parts(design)
        mix(design, find_share(design, margin), margin)
        _scale_to_limit(design)
        settling = done >= rounds  # From here on only the unit weights and the share matter.
        refit_target_mixes(design, emphases, settling)
        refit_clutter_ridges(design)
        if design.has_rate_thresholds or not settling:
            refit_demands(design)
        if refit_ridges and not settling:
            refit_user_ridges(design, strengths)
        _scale_to_caps(design)
        if not settling:
            continue
        # Until the unit weights converge, they waste some power, so a threshold may be violated.
        lacking = _worst_shortfall(design)
        if lacking <= _ROUNDING:
            if done > rounds:
                _move_back(design, missed)
            return True
        if lacking < least_lacking:
            _average(missed, design.beams, design.beams)
            least_lacking = lacking
        if (done - rounds) % _ROUNDS_PER_MARGIN == 0:  # Each new margin disturbs the weights.
            margin = 2.0 * margin + 0.3 * lacking + 3.0 * SHARE_TOLERANCE
    return False


@kernel
def _filter(design: Design, strengths: FloatArray) -> None:
    """Form the filters, with each link's strength b^H D b raised by its ridge."""
    filters, n_users, n_links = design.filters, design.per_user.shape[1], len(design.links)
    write_gram(filters, design.links, design.per_unit[0], n_links)
    for link in range(n_links):
        strengths[link] = filters.matrix[link, link].real + TINY
        filters.matrix[link, link] = strengths[link] * (1.0 + design.ridges[link])
    form_filters(filters, n_users, n_users + len(design.target_mixes), n_links)


@kernel
def _scale_to_limit(design: Design) -> None:
    """Scale the most loaded unit to its limit, write what links receive, and refit the units."""
    beams, used = design.beams, design.per_unit[1]
    row_powers(used, beams, len(beams), 0.0)
    pool(used, design.is_total)
    hottest = max(largest(used), TINY)
    rescale(beams, 1.0 / math.sqrt(hottest))
    for user in range(design.per_user.shape[1]):
        design.per_user[AMPLITUDE, user] /= math.sqrt(hottest)
    for unit in range(len(used)):
        used[unit] /= hottest
    receive(design.received, design.links, beams)
    refit_units(design.per_unit[0], used)


@kernel
def _scale_to_caps(design: Design) -> None:
    for link in range(design.per_user.shape[1] + len(design.target_mixes), len(design.links)):
        leak = row_power(design.received, link)
        if leak > design.levels[link]:
            rescale(design.beams, math.sqrt(design.levels[link] / leak))
            receive(design.received, design.links, design.beams)


@kernel
def _worst_shortfall(design: Design) -> float:
    """Return the worst relative shortfall of a SINR or a gain, from what the links received."""
    received, n_users, worst = design.received, design.per_user.shape[1], 0.0
    for user in range(n_users if design.has_rate_thresholds else 0):
        sinr = power(received[user, user]) / disturbance_at(received, user)
        worst = max(worst, shortfall(sinr, design.levels[user]))
    for link in range(n_users, n_users + len(design.target_mixes)):
        worst = max(worst, shortfall(row_power(received, link), design.levels[link]))
    return worst


@kernel
def _move_back(design: Design, missed: FloatArray) -> None:
    """Move the feasible beams toward `missed` as far as the thresholds allow.

    Every point between the two keeps their nulls, the unit limits and the caps.
    """
    middle = design.to_targets  # The rounds are over, so it is free.
    for _ in range(_HALVINGS):
        _average(middle, design.beams, missed)
        receive(design.received, design.links, middle)
        _average(design.beams if _worst_shortfall(design) <= _ROUNDING else missed, middle, middle)


@kernel
def _average(out: FloatArray, one: FloatArray, other: FloatArray) -> None:
    for beam in range(len(out)):
        assign(out[beam], 0.5 + 0j, one[beam])
        add(out[beam], 0.5 + 0j, other[beam])
