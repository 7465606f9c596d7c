"""A local search for the `sum_rate` problem over W = normalise_rows(basis C).

Where every unit's limit binds, a stationary W has this form with the links as the basis, so C is
small whatever the number of units. L-BFGS minimises an augmented Lagrangian in which each gain
constraint is sense * log(fraction / limit) >= 0.
"""

import math
from typing import NamedTuple

import numpy as np

from tris_baselines.oracle.linalg import add_scaled, dot
from tris_gym.arrays import ComplexArray, FloatArray, compiled, kernel, power
from tris_gym.physics import inner_product

MARGIN = 4e-7  # The search aims this far inside each limit, and ends within as much of its aim.
MAX_ROUNDS = 30
NOISE_STEP = 10.0


class Landscape(NamedTuple):
    links: ComplexArray  # (links, units): users, then the constrained directions
    basis: ComplexArray  # (size, units)
    weights: FloatArray  # (users,), scaled so that the objective is of order 1
    limits: FloatArray  # (constraints,)
    senses: FloatArray  # (constraints,), +1 for a floor and -1 for a cap
    n_radiated: int  # Beams past this count are not sent. They take up a unit's unused power.


class _Work(NamedTuple):
    beams: ComplexArray  # (beams, units)
    pulls: ComplexArray  # (beams, units), the gradient in the beams
    scales: FloatArray  # (units,), 1 over the row norms
    amplitudes: ComplexArray  # (radiated,)
    noises: FloatArray  # (users,)
    multipliers: FloatArray  # (constraints,)
    slacks: FloatArray  # (constraints,)


@kernel
def _expand(
    beams: ComplexArray, scales: FloatArray, coefficients: ComplexArray, basis: ComplexArray
) -> None:
    beams[:] = 0.0
    scales[:] = 1e-300
    for beam in range(len(beams)):
        for row in range(len(basis)):
            add_scaled(beams[beam], coefficients[beam, row], basis[row])
        for unit in range(len(scales)):
            scales[unit] += power(beams[beam, unit])
    for unit in range(len(scales)):
        scales[unit] = 1.0 / math.sqrt(scales[unit])
    for beam in range(len(beams)):
        for unit in range(len(scales)):
            beams[beam, unit] *= scales[unit]


@kernel
def _evaluate(
    gradient: ComplexArray, coefficients: ComplexArray, land: Landscape, work: _Work, penalty: float
) -> float:
    """Return the augmented Lagrangian to be minimised, and write its gradient in C."""
    beams, pulls, scales, amplitudes = work.beams, work.pulls, work.scales, work.amplitudes
    _expand(beams, scales, coefficients, land.basis)
    pulls[:] = 0.0
    loss, n_users = 0.0, len(land.weights)
    for link in range(len(land.links)):
        signal, others = 0.0, 1e-300
        for beam in range(land.n_radiated):
            amplitudes[beam] = inner_product(land.links[link], beams[beam])
            if beam == link and link < n_users:
                signal = power(amplitudes[beam])
            else:
                others += power(amplitudes[beam])
        if link < n_users:
            floor = others + work.noises[link]
            loss -= land.weights[link] * math.log1p(signal / floor)
            own_slope = -land.weights[link] / (signal + floor)
            slope = -own_slope * signal / floor
        else:
            index = link - n_users
            work.slacks[index] = land.senses[index] * math.log(others / land.limits[index]) - MARGIN
            force = max(0.0, work.multipliers[index] - penalty * work.slacks[index])
            loss += (force**2 - work.multipliers[index] ** 2) / (2.0 * penalty)
            own_slope = slope = -force * land.senses[index] / others
        for beam in range(land.n_radiated):
            factor = 2.0 * (own_slope if beam == link else slope) * amplitudes[beam]
            add_scaled(pulls[beam], factor, land.links[link])
    for unit in range(len(scales)):  # Normalising removes the pull along each row.
        along = inner_product(beams[:, unit], pulls[:, unit]).real
        for beam in range(len(beams)):
            pulls[beam, unit] = (pulls[beam, unit] - along * beams[beam, unit]) * scales[unit]
    for beam in range(len(beams)):
        for row in range(len(land.basis)):
            gradient[beam, row] = inner_product(land.basis[row], pulls[beam])
    return loss


@kernel
def _direct(
    direction: FloatArray, moves: FloatArray, turns: FloatArray, memory: FloatArray, count: int
) -> None:
    """Turn the negative gradient in `direction` into the L-BFGS step, from `count` past pairs."""
    size, depth = len(direction), len(moves)
    oldest = max(0, count - depth)
    for pair in range(count - 1, oldest - 1, -1):
        slot = pair % depth
        memory[1, slot] = dot(moves[slot], direction, size) / memory[0, slot]
        add_scaled(direction, -memory[1, slot], turns[slot])
    newest = (count - 1) % depth
    scale = memory[0, newest] / dot(turns[newest], turns[newest], size) if count else 1.0
    for entry in range(size):
        direction[entry] *= scale
    for pair in range(oldest, count):
        slot = pair % depth
        back = dot(turns[slot], direction, size) / memory[0, slot]
        add_scaled(direction, memory[1, slot] - back, moves[slot])


@compiled
def _minimise(
    point: ComplexArray,
    land: Landscape,
    work: _Work,
    penalty: float,
    tolerance: float,
    pairs: tuple[FloatArray, FloatArray, FloatArray],
    count: int,
) -> tuple[int, int]:
    """Run L-BFGS on `point` in place. Return the count of pairs kept and of evaluations."""
    moves, turns, memory = pairs
    trial, slope, trial_slope = point.copy(), np.empty_like(point), np.empty_like(point)
    x, g = point.reshape(-1).view(np.float64), slope.reshape(-1).view(np.float64)
    trial_x, trial_g = trial.reshape(-1).view(np.float64), trial_slope.reshape(-1).view(np.float64)
    size = len(x)
    direction = np.empty(size)
    loss, n_evaluations, n_quiet = _evaluate(slope, point, land, work, penalty), 1, 0
    while n_evaluations < 300 + 4 * size and n_quiet < 3:
        for entry in range(size):
            direction[entry] = -g[entry]
        _direct(direction, moves, turns, memory, count)
        promised = dot(g, direction, size)
        if not promised < -1e-17:
            break
        length = min(1.0, 0.3 * math.sqrt(dot(x, x, size) / dot(direction, direction, size)))
        trial_loss = np.inf
        for _ in range(25):
            for entry in range(size):
                trial_x[entry] = x[entry] + length * direction[entry]
            trial_loss = _evaluate(trial_slope, trial, land, work, penalty)
            n_evaluations += 1
            if trial_loss <= loss + 1e-4 * length * promised:
                break
            parabola = -0.5 * length * promised / (trial_loss - loss - length * promised)
            length *= min(0.5, parabola) if parabola > 0.1 else 0.1
        if not trial_loss < loss:
            break
        n_quiet = n_quiet + 1 if loss - trial_loss < tolerance else 0
        curvature = length * (dot(trial_g, direction, size) - promised)
        if curvature > -1e-3 * length * promised:
            slot = count % len(moves)
            for entry in range(size):
                moves[slot, entry] = length * direction[entry]
                turns[slot, entry] = trial_g[entry] - g[entry]
            memory[0, slot], count = curvature, count + 1
        for entry in range(size):
            x[entry], g[entry] = trial_x[entry], trial_g[entry]
        loss = trial_loss
    _evaluate(slope, point, land, work, penalty)
    return count, n_evaluations


@compiled
def ascend(
    coefficients: ComplexArray, land: Landscape, noises: FloatArray, to_beat: float
) -> tuple[ComplexArray, FloatArray, int]:
    """Improve `coefficients` (beams, size) in place. Return the beams, row norms and evaluations.

    The users' `noises` start high, which widens the valleys that nulls make, and fall to 1. The
    search gives up once it is clear that the scaled objective will stay under `to_beat`.
    """
    n_beams, n_units, n_limits = len(coefficients), land.basis.shape[1], len(land.limits)
    beams, amplitudes = (
        np.empty((n_beams, n_units), np.complex128),
        np.empty(n_beams, np.complex128),
    )
    multipliers, slacks = np.zeros(n_limits), np.zeros(n_limits)
    work = _Work(
        beams, np.empty_like(beams), np.empty(n_units), amplitudes, noises, multipliers, slacks
    )
    size = 2 * coefficients.size
    depth = min(max(size, 24), 160)
    pairs = np.empty((depth, size)), np.empty((depth, size)), np.empty((2, depth))
    penalty, tolerance, last_error, count, n_evaluations = 10.0, 1e-5, np.inf, 0, 0
    for _ in range(MAX_ROUNDS):
        count, used = _minimise(coefficients, land, work, penalty, tolerance, pairs, count)
        n_evaluations += used
        if tolerance < 1e-7:
            # The Lagrangian estimates the value at the limits, whatever the present violation.
            value = -_evaluate(np.empty_like(coefficients), coefficients, land, work, penalty)
            if value < to_beat * (1.0 - 2e-3):
                break
        error, loudest = 0.0, 1.0
        for index in range(n_limits):
            error = max(error, abs(min(slacks[index], multipliers[index] / penalty)))
            multipliers[index] = max(0.0, multipliers[index] - penalty * slacks[index])
        for user in range(len(noises)):
            loudest = max(loudest, noises[user])
            noises[user] = max(1.0, noises[user] / NOISE_STEP)
        if loudest > 1.0:
            continue
        if error < MARGIN and tolerance < 1e-10:
            break
        if error > 0.1 * last_error and error > MARGIN:
            penalty = min(5.0 * penalty, 1e8)
        tolerance, last_error = max(1e-3 * tolerance, 1e-14), error
    return beams, 1.0 / work.scales, n_evaluations
