"""BFGS with the method of multipliers, for runs of the priced iteration that do not converge.

The priced iteration oscillates where the optimum is a saddle point of the plain Lagrangian,
converges slowly along flat ridges, and cannot leave a unit below its power limit. BFGS decreases
the loss in every step.
"""

import math
from typing import NamedTuple

import numpy as np

from tris_baselines.oracle.sum_rate.curvature import Curvature, descend, learn, make_curvature
from tris_baselines.oracle.sum_rate.lagrangian import MULTIPLIER, NOISE, SLACK, Lagrangian, evaluate
from tris_gym.beamforming.planar import (
    add,
    assign,
    clear,
    inner,
    peak_power,
    pool,
    row_powers,
    to_beamformers,
    to_planar,
    weigh,
)
from tris_gym.beamforming.state import (
    MARGIN,
    N_BEAMS,
    N_LINKS,
    N_SERVED,
    State,
    links_and_levels,
    load_block,
    make_state,
    select,
    store,
)
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.linalg import dot, largest

MAX_ROUNDS = 30
NOISE_STEP = 10.0
# Initial penalties. A small penalty is faster, but may miss a shallow optimum.
SOFT, STIFF = 300, 3000
WORTHWHILE = 2e-6  # A search that offers a smaller relative gain than this is dropped.
HOPELESS = 0.97  # of the value to beat, after a round at the true noise
SLACK_PRICE = 0.05  # of the mean. Under it, a unit may want less than full power.


class Workspace(NamedTuple):
    """Work arrays for the largest `Lagrangian` of a block."""

    basis: FloatArray
    beams: FloatArray
    slopes: FloatArray
    per_unit: FloatArray
    per_link: FloatArray
    vectors: FloatArray  # (5, room): the point C, and the scratch of BFGS
    curvature: Curvature


def make_workspace(state: State) -> Workspace:
    (n_links, _, n_units), n_beams = state.links.shape, len(state.beams) + 1
    size = min(2 * n_links + n_beams, n_units + 1)
    shapes = [(size, 2, n_units), *[(n_beams, 2, n_units)] * 2, (2, n_units), (3, n_links)]
    room = 2 * n_beams * size
    return Workspace._make([*map(np.empty, shapes), np.empty((5, room)), make_curvature(room)])


@kernel
def ascend(
    state: State, room: Workspace, scale: float, to_beat: float, first_snr: float, penalty: float
) -> float:
    """Continue the search from `state`, and write the beams and prices there. Return the value.

    `scale` is about 1 over that value. The value is -inf if the beams are infeasible, or once it is
    clear that they will not exceed `to_beat`. The noise starts high enough that no user's peak SNR
    is above `first_snr`, which widens the valleys that nulls make.
    """
    counts, prices, levels = state.counts, state.prices, state.levels
    n_served, n_sent, n_links = counts[N_SERVED], counts[N_BEAMS], counts[N_LINKS]
    size, may_be_slack = _write_basis(room.basis, state)
    terms = Lagrangian(
        state.links[:n_links],
        levels,
        room.basis[:size],
        room.beams[: n_sent + may_be_slack],
        room.slopes,
        room.per_unit,
        room.per_link,
        state.received[0, :n_sent],
        n_served,
        scale,
        state.is_total,
    )
    for link in range(n_links):
        peak = peak_power(state.links[link], state.is_total)
        room.per_link[NOISE, link] = max(1.0, peak / first_snr)
        room.per_link[MULTIPLIER, link] = min(scale * prices[link] * levels[link], 100.0)
    _write_point(room.vectors[0], terms, state.beams)
    # With slack units, a second search on a better basis may still gain a little.
    bar = scale * to_beat * (0.99 if may_be_slack else 1.0)
    value = _run_rounds(room.vectors, terms, room.curvature, prices, bar, penalty)
    for beam in range(n_sent):
        assign(state.beams[beam], 1.0 + 0j, room.beams[beam])
    for unit in range(len(state.unit_prices)):
        state.unit_prices[unit] /= room.per_unit[0, unit]
    return value / scale


@kernel
def slack_price(unit_prices: FloatArray) -> float:
    """Return the price under which a unit may want less than full power."""
    total = 0.0
    for unit in range(len(unit_prices)):
        total += unit_prices[unit]
    return SLACK_PRICE * (total / len(unit_prices))


@kernel
def has_units_to_spare(unit_prices: FloatArray, counts: IntArray) -> bool:
    return len(unit_prices) > counts[N_LINKS] + 1


@kernel
def _write_basis(basis: FloatArray, state: State) -> tuple[int, bool]:
    """Write orthonormal rows that span each slack unit, diag(d)^-1 times the links, and the beams.

    Return their number, and whether any unit may be slack.
    """
    n_links, prices, count = state.counts[N_LINKS], state.unit_prices, 0
    least = slack_price(prices) if has_units_to_spare(prices, state.counts) else np.inf
    for unit in range(len(prices)):
        state.per_unit[0, unit] = 1.0 / prices[unit]
        if prices[unit] < least and count <= n_links:
            clear(basis[count])
            basis[count, 0, unit], count = 1.0, count + 1
    may_be_slack = count > 0
    for turn in range(n_links + state.counts[N_BEAMS]):
        if count == len(prices):
            break
        if turn < n_links:
            weigh(basis[count], state.per_unit[0], state.links[turn])
        else:
            assign(basis[count], 1.0 + 0j, state.beams[turn - n_links])
        count += _orthonormalise(basis, count, 1e-22 if turn < n_links else 1e-12)
    return count, may_be_slack


@kernel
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


@kernel
def _write_point(point: FloatArray, terms: Lagrangian, sent: FloatArray) -> None:
    """Write C = basis^H W / sqrt(N), for the beams that are `sent` and one for the unused power."""
    beams, basis, used, n_sent = terms.beams, terms.basis, terms.per_unit[1], len(terms.amplitudes)
    row_powers(used, sent, n_sent, 0.0)
    pool(used, terms.is_total)
    for unit in range(len(used) if len(beams) > n_sent else 0):
        # Exactly zero, this beam would have no gradient.
        beams[n_sent, 0, unit], beams[n_sent, 1, unit] = math.sqrt(max(1.0 - used[unit], 1e-4)), 0.0
    for beam in range(len(beams)):
        for row in range(len(basis)):
            product = inner(basis[row], sent[beam] if beam < n_sent else beams[beam])
            at, root = 2 * (beam * len(basis) + row), math.sqrt(len(used))
            point[at], point[at + 1] = product.real / root, product.imag / root


@kernel
def _run_rounds(
    vectors: FloatArray,
    terms: Lagrangian,
    curvature: Curvature,
    prices: FloatArray,
    to_beat: float,
    penalty: float,
) -> float:
    """Minimise the loss, set m <- max(0, m - penalty s), and repeat ever more exactly."""
    multipliers, slacks = terms.per_link[MULTIPLIER], terms.per_link[SLACK]
    noises = terms.per_link[NOISE, : terms.n_served]
    tolerance, last_error, n_learnt, value = 1e-6, np.inf, 0, -np.inf
    for _ in range(MAX_ROUNDS):
        loss, n_learnt = _minimise(vectors, terms, curvature, n_learnt, penalty, tolerance)
        # Minus the loss overestimates the value at the limits, whatever the violation.
        value, is_noisy = -loss, largest(noises) > 1.0
        if tolerance < 1e-7 and value < to_beat * (1.0 + WORTHWHILE):
            return -np.inf
        if value < HOPELESS * to_beat and not is_noisy:
            return -np.inf
        error = 0.0
        for link in range(terms.n_served, len(terms.links)):
            error = max(error, abs(min(slacks[link], multipliers[link] / penalty)))
            multipliers[link] = max(0.0, multipliers[link] - penalty * slacks[link])
            prices[link] = multipliers[link] / (terms.scale * terms.levels[link])
        for user in range(len(noises)):
            noises[user] = max(1.0, noises[user] / NOISE_STEP)
        if is_noisy:
            continue
        if error < MARGIN and tolerance < 1e-10:
            break
        if error > 0.1 * last_error and error > MARGIN:
            penalty = min(5.0 * penalty, 1e8)
        tolerance, last_error = max(1e-3 * tolerance, 1e-14), error
    for link in range(terms.n_served, len(terms.links)):
        value = value if slacks[link] > -MARGIN else -np.inf
    return value


@kernel
def _minimise(
    vectors: FloatArray,
    terms: Lagrangian,
    curvature: Curvature,
    n_learnt: int,
    penalty: float,
    tolerance: float,
) -> tuple[float, int]:
    """Run BFGS on `vectors[0]` in place. Return the loss, and the updates of H so far."""
    size = 2 * len(terms.beams) * len(terms.basis)
    point, slope, direction = vectors[0, :size], vectors[1, :size], vectors[4, :size]
    trial, trial_slope = vectors[2, :size], vectors[3, :size]
    loss, n_evaluations, n_quiet = evaluate(slope, point, terms, penalty), 1, 0
    while n_evaluations < 300 + 4 * size and n_quiet < 3:
        descend(direction, curvature, n_learnt, slope)
        derivative = dot(slope, direction, size)
        if not derivative < -1e-17:
            break
        longest = 0.3 * math.sqrt(dot(point, point, size) / dot(direction, direction, size))
        length, trial_loss = min(1.0, longest), np.inf
        for _ in range(25):
            for entry in range(size):
                trial[entry] = point[entry] + length * direction[entry]
            trial_loss = evaluate(trial_slope, trial, terms, penalty)
            n_evaluations += 1
            if trial_loss <= loss + 1e-4 * length * derivative:
                break
            parabola = -0.5 * length * derivative / (trial_loss - loss - length * derivative)
            length *= min(0.5, parabola) if parabola > 0.1 else 0.1
        if not trial_loss < loss:
            break
        n_quiet = n_quiet + 1 if loss - trial_loss < tolerance else 0
        is_convex = dot(trial_slope, direction, size) > 0.999 * derivative
        for entry in range(size):  # `direction` becomes the move, and `trial_slope` the turn.
            direction[entry], point[entry] = length * direction[entry], trial[entry]
            slope[entry], trial_slope[entry] = trial_slope[entry], trial_slope[entry] - slope[entry]
        if is_convex:
            learn(curvature, n_learnt, direction, trial_slope)
            n_learnt += 1
        loss = trial_loss
    return evaluate(slope, point, terms, penalty), n_learnt


def refined(problem: ScaledProblem, beams: ComplexArray) -> ComplexArray:
    """Return the local optimum that BFGS reaches from `beams`. It may be infeasible."""
    state, (links, levels) = make_state(problem), links_and_levels(problem)
    planar = to_planar(beams[:, : len(state.beams)].T)
    peaks = levels[: len(problem.weights)] * np.log1p(problem.power.max_gains(problem.channels.T))
    if peaks.any():
        served = sum(1 << user for user in np.flatnonzero(peaks).tolist())
        _refine(planar, links, levels, state, make_workspace(state), served, 1.0 / peaks.max())
    return to_beamformers(np.nan_to_num(planar), problem.n_beams)


@compiled
def _refine(
    beams: FloatArray,
    links: FloatArray,
    levels: FloatArray,
    state: State,
    room: Workspace,
    served: int,
    scale: float,
) -> None:
    load_block(state, links, levels)
    select(state, served)
    for beam in range(state.counts[N_BEAMS]):
        assign(state.beams[beam], 1.0 + 0j, beams[state.rows[beam]])
    for _ in range(2):  # The first finds the slack units.
        ascend(state, room, scale, -np.inf, np.inf, float(SOFT))
    store(beams, state)
