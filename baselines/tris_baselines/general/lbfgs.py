"""L-BFGS on the augmented Lagrangian, with one evaluation for each run in each iteration.

A run whose trial point fails Armijo's test shortens its own step, and the other runs go on.
"""

import math
from typing import NamedTuple

import numpy as np

from tris_baselines.general.lagrangian import dual_gain, update_multipliers
from tris_baselines.general.preconditioner import invert, precondition
from tris_baselines.general.state import MEMORY, Runs
from tris_gym._support.arrays import ComplexArray, FloatArray, IntArray
from tris_gym._support.compiling import compiled, kernel
from tris_gym._support.linalg import add_scaled, dot, fill

ARMIJO = 1e-4
DAMPING = 0.2
LONGEST_STEP, FIRST_STEP, SHORTEST_STEP = 0.3, 0.05, 1e-13  # relative to ||W||
LEAST_STEPS, MOST_STEPS = 3, 60  # in a round, between two updates of the multipliers
INEXACTNESS = 0.03  # A round ends when a step gains this share of what new multipliers would.


class Setting(NamedTuple):
    """What all runs share."""

    groups: IntArray  # (terms,), with the power limits
    n_users: int
    residual: float  # A run has converged when its constraints' residuals are under this,
    decrease: float  # and a step lowers the merit by less than this.
    inverse: ComplexArray  # (links, links), scratch
    room: ComplexArray  # (2, links), scratch
    shares: FloatArray  # (MEMORY,), scratch


@compiled
def advance(
    runs: Runs, active: IntArray, gradients: FloatArray, stiffness: FloatArray, setting: Setting
) -> None:
    """Accept or reject each `active` run's trial point, and write its next one."""
    for place in range(len(active)):
        run, gradient = active[place], gradients[place]
        own, size = runs.scalars[run], len(gradient)
        own.n_evaluations += 1
        is_finite = math.isfinite(own.trial_merit + dot(gradient, gradient, size))
        wanted = own.merit + ARMIJO * own.length * own.slope
        if is_finite and (not own.n_steps or own.trial_merit <= wanted):
            invert(setting.inverse, runs.gram[run], stiffness[place])
            _accept(runs, run, gradient, setting)
            _find_direction(runs, run, setting)
            is_over = _is_round_over(runs, run, setting)
        elif own.n_steps:
            is_over = _shorten(runs, run, is_finite)
        else:
            own.is_done, is_over = 1, False
        if is_over:
            is_quiet = own.progress <= setting.decrease
            is_stuck = update_multipliers(runs, run, setting.groups, setting.residual)
            own.is_done = is_stuck or (is_quiet and own.error <= setting.residual)
            own.n_steps, own.length = 0, 0.0
        point, trial, direction = runs.point[run], runs.trial[run], runs.direction[run]
        for entry in range(size):
            trial[entry] = point[entry] + own.length * direction[entry]


@kernel
def _accept(runs: Runs, run: int, gradient: FloatArray, setting: Setting) -> None:
    own = runs.scalars[run]
    if own.n_steps:
        _remember(runs, run, gradient, setting)
        decrease = own.merit - own.trial_merit
        own.progress = decrease if own.n_steps == 1 else 0.7 * own.progress + 0.3 * decrease
    own.merit, own.n_steps = own.trial_merit, own.n_steps + 1
    _copy(runs.point[run], runs.trial[run])
    _copy(runs.gradient[run], gradient)
    _copy(runs.prices[run], runs.trial_prices[run])


@kernel
def _remember(runs: Runs, run: int, gradient: FloatArray, setting: Setting) -> None:
    """Store s and y. Powell's damping moves y toward B s until s . y >= DAMPING s . B s."""
    own, old, size = runs.scalars[run], runs.gradient[run], len(gradient)
    slot, direction = own.n_pairs % MEMORY, runs.direction[run]
    step, change = runs.pairs[run, slot, 0], runs.pairs[run, slot, 1]
    expected = -own.length * own.slope  # B s = -length * old, as direction = -B^-1 old.
    found = dot(gradient, direction, size) - own.slope
    mix = 1.0 if found >= DAMPING * expected else (1.0 - DAMPING) * expected / (expected - found)
    for entry in range(size):
        step[entry] = own.length * direction[entry]
        change[entry] = mix * (gradient[entry] - old[entry]) - (1.0 - mix) * own.length * old[entry]
    runs.curvatures[run, slot] = dot(step, change, size)
    _copy(direction, change)
    _precondition(runs, run, setting)
    own.scale = runs.curvatures[run, slot] / dot(direction, change, size)
    own.n_pairs = own.n_pairs + 1 if 0.0 < own.scale < math.inf else 0


@kernel
def _find_direction(runs: Runs, run: int, setting: Setting) -> None:
    """Write -B^-1 gradient, by the two-loop recursion, and the length of the first trial."""
    own, direction, pairs = runs.scalars[run], runs.direction[run], runs.pairs[run]
    size, oldest = len(direction), max(own.n_pairs - MEMORY, 0)
    for entry in range(size):
        direction[entry] = -runs.gradient[run, entry]
    for pair in range(own.n_pairs - 1, oldest - 1, -1):
        slot = pair % MEMORY
        setting.shares[slot] = dot(pairs[slot, 0], direction, size) / runs.curvatures[run, slot]
        add_scaled(direction, -setting.shares[slot], pairs[slot, 1])
    _precondition(runs, run, setting)
    reach = math.sqrt(dot(runs.point[run], runs.point[run], size))
    if not own.n_pairs:
        own.scale = FIRST_STEP * reach / math.sqrt(dot(direction, direction, size) + 1e-200)
    for entry in range(size):
        direction[entry] *= own.scale
    for pair in range(oldest, own.n_pairs):
        slot = pair % MEMORY
        back = dot(pairs[slot, 1], direction, size) / runs.curvatures[run, slot]
        add_scaled(direction, setting.shares[slot] - back, pairs[slot, 0])
    own.slope = dot(runs.gradient[run], direction, size)
    own.length = min(1.0, LONGEST_STEP * reach / math.sqrt(dot(direction, direction, size)))
    if not -math.inf < own.slope < 0.0:  # The gradient is zero, or rounding has spoilt the pairs.
        own.n_pairs, own.slope = 0, 0.0
        fill(direction, 0.0)


@kernel
def _precondition(runs: Runs, run: int, setting: Setting) -> None:
    vector = runs.direction[run].view(np.complex128)
    precondition(vector, runs.links[run], setting.inverse, setting.n_users, setting.room)


@kernel
def _is_round_over(runs: Runs, run: int, setting: Setting) -> bool:
    own = runs.scalars[run]
    if own.n_steps <= LEAST_STEPS:
        return False
    enough = max(INEXACTNESS * dual_gain(runs, run, setting.groups), setting.decrease)
    return max(own.progress, -0.5 * own.slope) <= enough or own.n_steps > MOST_STEPS


@kernel
def _shorten(runs: Runs, run: int, is_finite: bool) -> bool:
    """Move the trial to the minimum of a parabola. Return whether the step has vanished."""
    own, direction, point = runs.scalars[run], runs.direction[run], runs.point[run]
    linear = own.length * own.slope
    share = 0.5 * linear / (linear + own.merit - own.trial_merit) if is_finite else 0.3
    own.length *= min(max(share, 0.1), 0.5)
    squared = own.length * own.length * dot(direction, direction, len(point))
    if squared > SHORTEST_STEP * SHORTEST_STEP * dot(point, point, len(point)) and linear < -1e-15:
        return False
    own.n_pairs, own.progress = 0, 0.0
    return True


@kernel
def _copy(target: FloatArray, source: FloatArray) -> None:
    for entry in range(len(target)):
        target[entry] = source[entry]
