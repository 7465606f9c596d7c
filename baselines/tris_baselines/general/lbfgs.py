"""L-BFGS on the augmented Lagrangian, with one evaluation for each run in each iteration.

A run whose trial point fails Armijo's test shortens its own step, and the other runs go on. A
*round* is the steps between two updates of the multipliers. The pairs are kept between rounds.
"""

import math

import numpy as np

from tris_baselines.general.lagrangian import (
    RESIDUAL,
    add_transmitter_gradient,
    dual_gain,
    update_group,
)
from tris_baselines.general.preconditioner import factorise, precondition
from tris_baselines.general.state import CONVERGED, FAILED, MEMORY, RUNNING, Runs, Shared
from tris_gym.utils.arrays import FloatArray, IntArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.linalg import add_scaled, dot, fill, largest

ARMIJO, DAMPING = 1e-4, 0.2
FIRST_STEP, LONGEST_STEP = 0.05, 0.3  # relative to ||W||
LEAST_STEPS, MOST_STEPS = 3, 30  # in a round
INEXACTNESS = 0.03  # A round ends when a step gains this share of what new multipliers would.
QUIET = 1e-10  # A converged run's steps lower the merit by less than this.
ROUNDING = 1e-15  # A smaller change in the merit cannot be seen.
NEARLY_FEASIBLE = 1e-3  # the largest residual with which a run can lead
HORIZON = 30.0  # A run may still gain this many times its recent progress in a step.
NEW_LOW = 0.7  # A round stalls unless its residual is under this share of the least so far,
SOLVED_NOISE, UNSOLVED_NOISE = 1e-6, 1e-4  # or under what an inexact round leaves anyway.
MOST_PENALTY = 1e9  # A run that needs more has failed.


@compiled
def advance(
    runs: Runs,
    active: IntArray,
    gradients: FloatArray,
    by_noise: FloatArray,
    weights: FloatArray,
    shared: Shared,
) -> None:
    """Accept or reject each `active` run's trial point, and write its next one.

    `gradients` and `by_noise` are the derivatives of the measures, summed with these `weights`.
    """
    for place in range(len(active)):
        run, gradient = active[place], gradients[place]
        own, size = runs.scalars[run], len(gradient)
        if own.status != RUNNING:
            continue
        own.n_evaluations += 1
        add_transmitter_gradient(gradient, runs, run, shared)
        is_finite = math.isfinite(own.trial_merit + dot(gradient, gradient, size))
        wanted = own.merit + ARMIJO * own.length * own.slope
        if is_finite and (not own.n_steps or own.trial_merit <= wanted):
            factorise(runs, run, by_noise[place], weights[place], shared)
            _accept(runs, run, gradient, shared)
            _find_direction(runs, run, shared)
            is_over = _is_round_over(runs, run, shared)
        elif own.n_steps:
            is_over = _shorten(runs, run, is_finite)
        else:
            own.status, own.upper, is_over = FAILED, np.inf, False
        if is_over:
            _end_round(runs, run, shared)
        _copy(runs.trial[run], runs.point[run])
        add_scaled(runs.trial[run], own.length, runs.direction[run])


@kernel
def _accept(runs: Runs, run: int, gradient: FloatArray, shared: Shared) -> None:
    own = runs.scalars[run]
    if own.n_steps:
        _remember(runs, run, gradient, shared)
        decrease = own.merit - own.trial_merit
        own.progress = decrease if own.n_steps == 1 else 0.7 * own.progress + 0.3 * decrease
    own.merit, own.n_steps = own.trial_merit, own.n_steps + 1
    _copy(runs.point[run], runs.trial[run])
    _copy(runs.gradient[run], gradient)
    _copy(runs.prices[run], runs.trial_prices[run])


@kernel
def _remember(runs: Runs, run: int, gradient: FloatArray, shared: Shared) -> None:
    """Store s and y. Powell's damping moves y toward B s until s . y >= DAMPING s . B s."""
    own, old, size = runs.scalars[run], runs.gradient[run], len(gradient)
    slot, direction = own.n_pairs % MEMORY, runs.direction[run]
    step, change = runs.pairs[run, slot, 0], runs.pairs[run, slot, 1]
    expected = -own.length * own.slope  # B s = -length * old, as direction = -B^-1 old.
    found = dot(gradient, direction, size) - own.slope
    mix = 1.0 if found >= DAMPING * expected else (1.0 - DAMPING) * expected / (expected - found)
    length = own.length
    for entry in range(size):
        step[entry] = length * direction[entry]
        change[entry] = mix * (gradient[entry] - old[entry]) - (1.0 - mix) * length * old[entry]
    runs.curvatures[run, slot] = dot(step, change, size)
    _copy(direction, change)
    precondition(runs, run, shared)
    own.scale = runs.curvatures[run, slot] / dot(direction, change, size)
    own.n_pairs = own.n_pairs + 1 if 0.0 < own.scale < math.inf else 0


@kernel
def _find_direction(runs: Runs, run: int, shared: Shared) -> None:
    """Write -B^-1 gradient, by the two-loop recursion, and the length of the first trial."""
    own, direction, pairs = runs.scalars[run], runs.direction[run], runs.pairs[run]
    size, oldest = len(direction), max(own.n_pairs - MEMORY, 0)
    fill(direction, 0.0)
    add_scaled(direction, -1.0, runs.gradient[run])
    for pair in range(own.n_pairs - 1, oldest - 1, -1):
        slot = pair % MEMORY
        shared.shares[slot] = dot(pairs[slot, 0], direction, size) / runs.curvatures[run, slot]
        add_scaled(direction, -shared.shares[slot], pairs[slot, 1])
    precondition(runs, run, shared)
    norm, scale = math.sqrt(dot(runs.point[run], runs.point[run], size)), own.scale
    if not own.n_pairs:
        scale = FIRST_STEP * norm / math.sqrt(dot(direction, direction, size))
    for entry in range(size):
        direction[entry] *= scale
    for pair in range(oldest, own.n_pairs):
        slot = pair % MEMORY
        back = dot(pairs[slot, 1], direction, size) / runs.curvatures[run, slot]
        add_scaled(direction, shared.shares[slot] - back, pairs[slot, 0])
    own.slope = dot(runs.gradient[run], direction, size)
    own.length = min(1.0, LONGEST_STEP * norm / math.sqrt(dot(direction, direction, size)))
    if not -math.inf < own.slope < 0.0:  # The gradient is zero, or rounding has spoilt the pairs.
        own.n_pairs, own.slope, own.length = 0, 0.0, 0.0
        fill(direction, 0.0)


@kernel
def _shorten(runs: Runs, run: int, is_finite: bool) -> bool:
    """Move the trial to the minimum of a parabola. Return whether the step has vanished."""
    own = runs.scalars[run]
    linear = own.length * own.slope
    share = 0.5 * linear / (linear + own.merit - own.trial_merit) if is_finite else 0.3
    own.length *= min(max(share, 0.1), 0.5)
    if linear < -ROUNDING:
        return False
    own.n_pairs, own.progress = 0, 0.0
    return True


@kernel
def _is_round_over(runs: Runs, run: int, shared: Shared) -> bool:
    own = runs.scalars[run]
    if own.n_steps <= LEAST_STEPS:
        return False
    enough = max(INEXACTNESS * dual_gain(runs, run, shared.groups), QUIET)
    return max(own.progress, -0.5 * own.slope) <= enough or own.n_steps > MOST_STEPS


@kernel
def _end_round(runs: Runs, run: int, shared: Shared) -> None:
    """Update the multipliers, and judge the run. By duality, its merit rises toward the optimum."""
    own, residual = runs.scalars[run], 0.0
    is_solved = own.n_steps <= MOST_STEPS
    for group in range(runs.penalties.shape[1]):
        residual = max(residual, update_group(runs, run, shared.groups, group, is_solved))
    if residual < max(NEW_LOW * own.least_residual, SOLVED_NOISE if is_solved else UNSOLVED_NOISE):
        own.least_residual, own.n_stalls = residual, 0
    else:
        own.n_stalls += 1
    own.lower = own.merit - HORIZON * own.progress
    own.upper = own.merit + residual if residual <= NEARLY_FEASIBLE else np.inf
    if residual <= RESIDUAL and own.progress <= QUIET:
        own.status = CONVERGED
    elif largest(runs.penalties[run]) > MOST_PENALTY:
        own.status, own.upper = FAILED, np.inf
    own.n_steps, own.length = 0, 0.0


@kernel
def _copy(target: FloatArray, source: FloatArray) -> None:
    for entry in range(len(target)):
        target[entry] = source[entry]
