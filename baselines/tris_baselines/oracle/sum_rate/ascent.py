"""Finishing a run of the priced iteration that will not settle: BFGS, in the method of multipliers.

The iteration circles where the optimum is a saddle of the plain Lagrangian, crawls along flat
ridges, and cannot leave a unit under its limit. This search only ever descends.
"""

import math

import numpy as np

from tris_baselines.oracle.gain.linalg import dot
from tris_baselines.oracle.sum_rate.curvature import Curvature, descend, learn, make_curvature
from tris_baselines.oracle.sum_rate.lagrangian import Work, lagrangian
from tris_gym._support.arrays import FloatArray, compiled, internal, merged
from tris_gym.beamforming.planar import add, add_products, assign, inner, peak_power, weigh
from tris_gym.beamforming.state import MARGIN, State

MAX_ROUNDS = 30
NOISE_STEP = 10.0
SOFT, STIFF = 300, 3000  # first penalties. A soft one is quicker, but slides out of shallow optima.
WORTHWHILE = 2e-6  # A search that promises a smaller relative gain than this is dropped.
HOPELESS = 0.97  # of the value to beat, after a round at the true noise
SLACK_PRICE = 0.05  # of the mean. Under it, a unit may want less than full power.


@compiled
def ascend(state: State, scale: float, to_beat: float, first_snr: float, penalty: float) -> float:
    """Search on from `state`, and leave the beams and the units' prices there. Return the value.

    `scale` is about 1 over that value. It is -inf if the beams are infeasible, or once it is clear
    that they will not pass `to_beat`. The noise starts high enough that no user's peak SNR is above
    `first_snr`, which widens the valleys that nulls make.
    """
    n_links, n_sent = state.counts[1] + state.counts[2], state.counts[0] + state.counts[2]
    basis, may_be_slack = _basis(state)
    shape = (n_sent + may_be_slack, 2, basis.shape[2])
    work = Work(
        basis,
        np.zeros(shape),
        np.zeros(shape),
        np.zeros((2, shape[2])),
        np.zeros(n_sent, np.complex128),
        np.zeros(n_links),
        np.zeros(n_links),
        np.ones(state.counts[0]),
        scale,
    )
    for user in range(len(work.noises)):
        work.noises[user] = max(1.0, peak_power(state.links[user]) / first_snr)
    vectors = np.zeros((5, 2 * shape[0] * len(basis)))
    _load(vectors[0], state, work)
    # With slack units, a second search on a better basis may still gain a little.
    bar = scale * to_beat * (0.99 if may_be_slack else 1.0)
    value = _run_rounds(vectors, state, work, make_curvature(vectors.shape[1]), bar, penalty)
    for beam in range(n_sent):
        assign(state.beams[beam], 1.0 + 0j, work.beams[beam])
    for unit in range(shape[2]):
        state.unit_prices[unit] /= work.per_unit[0, unit]
    return value / scale


@internal
def has_slack(state: State) -> bool:
    return state.unit_prices.min() < SLACK_PRICE * state.unit_prices.mean()


@internal
def has_units_to_spare(state: State) -> bool:
    return len(state.unit_prices) > state.counts[1] + state.counts[2] + 1


@compiled
def _basis(state: State) -> tuple[FloatArray, bool]:
    """Return orthonormal rows that span each slack unit, diag(d)^-1 times the links, and the beams.

    Also return whether any unit may be slack.
    """
    n_links, n_units = state.counts[1] + state.counts[2], len(state.unit_prices)
    n_sent = state.counts[0] + state.counts[2]
    basis, count = np.zeros((2 * n_links + n_sent + 1, 2, n_units)), 0
    slack_price = SLACK_PRICE * state.unit_prices.mean() if has_units_to_spare(state) else np.inf
    for unit in range(n_units):
        state.per_unit[0, unit] = 1.0 / state.unit_prices[unit]
        if state.unit_prices[unit] < slack_price and count <= n_links:
            basis[count, 0, unit], count = 1.0, count + 1
    may_be_slack = count > 0
    for link in range(n_links):
        weigh(basis[count], state.per_unit[0], state.links[link])
        count += _orthonormalise(basis, count, 1e-22)
    for beam in range(n_sent):
        assign(basis[count], 1.0 + 0j, state.beams[beam])
        count += _orthonormalise(basis, count, 1e-12)
    return basis[:count], may_be_slack


@internal
def _orthonormalise(basis: FloatArray, count: int, least: float) -> bool:
    """Make row `count` orthonormal to those before, if over `least` of its power is new."""
    row = basis[count]
    before = inner(row, row).real
    for other in range(2 * count):  # A second pass removes what rounding left after the first.
        add(row, -inner(basis[other % count], row), basis[other % count])
    after = inner(row, row).real
    if not after > least * before + 1e-200:
        return False
    assign(row, complex(1.0 / math.sqrt(after)), row)
    return True


@internal
def _load(point: FloatArray, state: State, work: Work) -> None:
    """Write the coefficients of the state's beams, with a norm of 1, and its multipliers."""
    unused, n_sent = work.per_unit[1], len(work.amplitudes)
    for beam in range(n_sent):
        assign(work.beams[beam], 1.0 + 0j, state.beams[beam])
        add_products(unused, work.beams[beam], work.beams[beam])
    for unit in range(len(unused) if len(work.beams) > n_sent else 0):
        # Exactly zero, this beam would have no gradient.
        work.beams[n_sent, 0, unit] = math.sqrt(max(1.0 - unused[unit], 1e-4))
    for beam in range(len(work.beams)):
        for row in range(len(work.basis)):
            at = 2 * (beam * len(work.basis) + row)
            coefficient = inner(work.basis[row], work.beams[beam]) / math.sqrt(len(unused))
            point[at], point[at + 1] = coefficient.real, coefficient.imag
    for link in range(state.counts[0], len(work.multipliers)):
        work.multipliers[link] = min(work.scale * state.prices[link] * state.goals[link], 100.0)


@merged
def _run_rounds(
    vectors: FloatArray,
    state: State,
    work: Work,
    curvature: Curvature,
    to_beat: float,
    penalty: float,
) -> float:
    multipliers, slacks = work.multipliers, work.slacks
    tolerance, last_error = 1e-6, np.inf
    for _ in range(MAX_ROUNDS):
        # Minus the Lagrangian overestimates the value at the limits, whatever the violation.
        value = -_minimise(vectors, state, work, curvature, penalty, tolerance)
        if tolerance < 1e-7 and value < to_beat * (1.0 + WORTHWHILE):
            return -np.inf
        if value < HOPELESS * to_beat and work.noises.max() == 1.0:
            return -np.inf
        error = 0.0
        for link in range(state.counts[0], len(slacks)):
            error = max(error, abs(min(slacks[link], multipliers[link] / penalty)))
            multipliers[link] = max(0.0, multipliers[link] - penalty * slacks[link])
            state.prices[link] = multipliers[link] / (work.scale * state.goals[link])
        if _lower_noises(work.noises):
            continue
        if error < MARGIN and tolerance < 1e-10:
            break
        if error > 0.1 * last_error and error > MARGIN:
            penalty = min(5.0 * penalty, 1e8)
        tolerance, last_error = max(1e-3 * tolerance, 1e-14), error
    for slack in slacks:
        value = value if slack > -MARGIN else -np.inf
    return value


@internal
def _lower_noises(noises: FloatArray) -> bool:
    """Take each a step toward 1, and return whether any was above it."""
    was_raised = False
    for user in range(len(noises)):
        was_raised |= noises[user] > 1.0
        noises[user] = max(1.0, noises[user] / NOISE_STEP)
    return was_raised


@merged
def _minimise(
    vectors: FloatArray,
    state: State,
    work: Work,
    curvature: Curvature,
    penalty: float,
    tolerance: float,
) -> float:
    """Run BFGS on `vectors[0]` in place, and return the loss. The other rows are scratch."""
    point, slope, trial, trial_slope = vectors[0], vectors[1], vectors[2], vectors[3]
    direction, size = vectors[4], len(point)
    loss, n_evaluations, n_quiet = lagrangian(slope, point, state, work, penalty), 1, 0
    while n_evaluations < 300 + 4 * size and n_quiet < 3:
        descend(direction, curvature, slope)
        promised = dot(slope, direction, size)
        if not promised < -1e-17:
            break
        length = min(
            1.0, 0.3 * math.sqrt(dot(point, point, size) / dot(direction, direction, size))
        )
        trial_loss = np.inf
        for _ in range(25):
            for entry in range(size):
                trial[entry] = point[entry] + length * direction[entry]
            trial_loss = lagrangian(trial_slope, trial, state, work, penalty)
            n_evaluations += 1
            if trial_loss <= loss + 1e-4 * length * promised:
                break
            parabola = -0.5 * length * promised / (trial_loss - loss - length * promised)
            length *= min(0.5, parabola) if parabola > 0.1 else 0.1
        if not trial_loss < loss:
            break
        n_quiet = n_quiet + 1 if loss - trial_loss < tolerance else 0
        is_convex = dot(trial_slope, direction, size) > 0.999 * promised
        for entry in range(size):  # `direction` becomes the move, and `trial_slope` the turn.
            direction[entry], point[entry] = length * direction[entry], trial[entry]
            slope[entry], trial_slope[entry] = trial_slope[entry], trial_slope[entry] - slope[entry]
        if is_convex:
            learn(curvature, direction, trial_slope)
        loss = trial_loss
    return lagrangian(slope, point, state, work, penalty)
