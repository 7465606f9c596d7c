"""One local search for the `sum_rate` problem: BFGS, inside the method of multipliers."""

import math

import numpy as np

from tris_baselines.oracle.curvature import Curvature, descend, learn, make_curvature
from tris_baselines.oracle.landscape import MARGIN, Landscape, Work, lagrangian, project
from tris_baselines.oracle.linalg import dot
from tris_gym.arrays import ComplexArray, FloatArray, compiled, kernel

MAX_ROUNDS = 30
NOISE_STEP = 10.0
WORTHWHILE = 2e-6  # A search that promises a smaller relative gain than this is dropped.


@compiled
def ascend(
    beams: ComplexArray, start: FloatArray, land: Landscape, noises: FloatArray, to_beat: float
) -> FloatArray:
    """Search from the planar `start`, write `beams` (units, beams), and return the row norms.

    The users' `noises` start high, which widens the valleys that nulls make, and fall to 1. Once
    it is clear that the scaled objective will not pass `to_beat`, the search returns no norms.
    """
    n_units, n_limits = start.shape[2], len(land.limits)
    work = Work(
        np.zeros(start.shape),
        np.zeros(start.shape),
        np.zeros((2, n_units)),
        np.zeros(len(start), np.complex128),
        noises,
        np.zeros(n_limits),
        np.zeros(n_limits),
    )
    vectors = np.zeros((5, 2 * len(start) * len(land.basis)))
    _load(vectors[0], start, land.basis)
    if not _run_rounds(vectors, land, work, make_curvature(vectors.shape[1]), to_beat):
        return np.zeros(0)
    norms = np.zeros(n_units)
    for unit in range(n_units):
        norms[unit] = 1.0 / work.scales[0, unit]
        for beam in range(land.n_radiated):
            beams[unit, beam] = complex(work.beams[beam, 0, unit], work.beams[beam, 1, unit])
    return norms


@kernel
def _load(point: FloatArray, start: FloatArray, basis: FloatArray) -> None:
    """Write the coefficients of `start` on the basis, with a norm of 1."""
    for beam in range(len(start)):
        for row in range(len(basis)):
            at, coefficient = 2 * (beam * len(basis) + row), project(basis, row, start, beam)
            point[at], point[at + 1] = coefficient.real, coefficient.imag
    scale = 1.0 / math.sqrt(max(dot(point, point, len(point)), 1e-300))
    for entry in range(len(point)):
        point[entry] *= scale


@kernel
def _run_rounds(
    vectors: FloatArray, land: Landscape, work: Work, curvature: Curvature, to_beat: float
) -> bool:
    multipliers, slacks, noises = work.multipliers, work.slacks, work.noises
    penalty, tolerance, last_error = land.first_penalty, 1e-5, np.inf
    for _ in range(MAX_ROUNDS):
        # Minus the Lagrangian overestimates the value at the limits, whatever the violation.
        value = -_minimise(vectors, land, work, curvature, penalty, tolerance)
        if tolerance < 1e-7 and value < to_beat * (1.0 + WORTHWHILE):
            return False
        error, loudest = 0.0, 1.0
        for index in range(len(slacks)):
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
    return True


@kernel
def _minimise(
    vectors: FloatArray,
    land: Landscape,
    work: Work,
    curvature: Curvature,
    penalty: float,
    tolerance: float,
) -> float:
    """Run BFGS on `vectors[0]` in place, and return the loss. The other rows are scratch."""
    point, slope, trial, trial_slope = vectors[0], vectors[1], vectors[2], vectors[3]
    direction, size = vectors[4], len(point)
    loss, n_evaluations, n_quiet = lagrangian(slope, point, land, work, penalty), 1, 0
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
            trial_loss = lagrangian(trial_slope, trial, land, work, penalty)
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
    return lagrangian(slope, point, land, work, penalty)
