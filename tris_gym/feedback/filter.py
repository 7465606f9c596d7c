"""An extended Kalman filter on each user's channel, fed by that user's reports.

Channels are g = h sqrt(unit power / noise), and beams have rows of norm 1 or less. The state is
z = (s, x, e), with g = s + U x:

    s <- rho s + white noise of variance q      the scatter; q is estimated from the innovations
    x <- exp(e) x                               the line of sight, in a basis U of its directions
    e = j omega, which drifts                   the Doppler shift per block
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tris_gym.channels.simulator import Simulator
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.linalg import add_scaled, fill, inner_product, phase_of, power, times

# U keeps this share of the power of the sampled lines of sight.
PRIOR_SAMPLES, KEPT_POWER = 256, 0.998
FIRST_GUESS = 0.1  # of the prior's size. Users get different guesses, so that beams can differ.
SIGHT_DRIFT = 0.01  # the variance that x gains in a block as the user moves, over q
MOST_DOUBT = 0.02  # a cap on the variance of omega, where it adds noise to x
FADING_MEMORY, LARGEST_SURPRISE = 0.98, 6.0  # in the estimate of q
# The prior is rescaled if the first reports' power over the expected one is outside this range.
# Its lower end is far, because reports may be weak by chance.
WEAKEST, STRONGEST = 0.01, 10.0
# Columns of a user's `levels`: q, the information on ln q, the variance of s, and whether the
# user has reported on any beam.
FRESH, INFORMATION, SCATTER, SEEN = range(4)


class Prior(NamedTuple):
    basis: ComplexArray  # (directions, units), the rows U^T
    means: ComplexArray  # (users, state)
    covariances: ComplexArray  # (users, state, state), each the conjugate of P
    levels: FloatArray  # (users, 4)
    drift: float  # the variance that omega gains in a block
    fastest: float  # the largest omega


@lru_cache(maxsize=8)
def make_prior(scenario: Scenario) -> Prior:
    """Return what the settings tell of the users, before any report.

    A setting that varies counts as the middle of its range. The caller scales for power and noise.
    """
    varied = scenario.ranges.keys() - {"unit_power_dbm", "noise_dbm"}
    scenario = scenario.drawn({name: sum(scenario.ranges[name]) / 2.0 for name in varied})
    n_users, n_units, kappa = scenario.n_users, scenario.n_units, scenario.rician_factor
    snr_scales = scenario.unit_power / scenario.rules().noise_powers
    sights = _lines_of_sight(scenario) * np.sqrt(snr_scales)[:, None]
    strengths = np.mean(abs(sights) ** 2, axis=(0, 2))
    rows = (sights / np.sqrt(strengths)[:, None]).reshape(-1, n_units)
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    basis = basis[: 1 + np.searchsorted(np.cumsum(sizes**2), KEPT_POWER * np.sum(sizes**2))]
    mixes = sights @ basis.conj().T * math.sqrt(kappa / (1.0 + kappa))

    turns = np.linspace(*scenario.user_speed, 33) * scenario.block_duration / scenario.wavelength
    squared_turn = np.mean(np.minimum(2.0 * math.pi * turns, math.pi) ** 2)
    levels = np.zeros((n_users, 4))
    levels[:, SCATTER], levels[:, INFORMATION] = strengths * (1.0 / (1.0 + kappa) + 1e-3), 1.0
    levels[:, FRESH] = levels[:, SCATTER] * np.clip(squared_turn / 2.0, 1e-4, 1.0)
    size, sight = n_units + len(basis) + 1, slice(n_units, -1)
    covariances = np.zeros((n_users, size, size), complex)
    covariances[:, :n_units, :n_units] = levels[:, SCATTER, None, None] * np.eye(n_units)
    covariances[:, sight, sight] = np.einsum("ski,skj->kij", mixes.conj(), mixes) / len(mixes)
    covariances[:, -1, -1] = squared_turn / 2.0
    means = np.zeros((n_users, size), complex)
    means[:, :n_units] = FIRST_GUESS * sights[np.arange(n_users), np.arange(n_users)]
    drift = squared_turn / 2.0 * scenario.heading_drift**2 * scenario.block_duration
    fastest = min(2.0 * math.pi * turns[-1], math.pi)
    return Prior(np.ascontiguousarray(basis), means, covariances, levels, float(drift), fastest)


def _lines_of_sight(scenario: Scenario) -> ComplexArray:
    """Return (samples, users, units) for places that the settings allow. No episode enters it."""
    simulator = Simulator(scenario.model_copy(update={"rician_factor": 1e12}))
    links = np.empty((PRIOR_SAMPLES, 1, scenario.n_links, scenario.n_units), complex)
    rng, positions = np.random.default_rng(0), np.empty((1, scenario.n_links, 3))
    for block in links:
        simulator.start(rng, 0).fill(block, positions)
    return links[:, 0, : scenario.n_users]


@compiled(allocates=True)
def update(
    means: ComplexArray,
    covariances: ComplexArray,
    levels: FloatArray,
    beams: ComplexArray,
    reports: ComplexArray,
    copies: IntArray,
    basis: ComplexArray,
    error: float,
    drift: float,
    fastest: float,
) -> None:
    """Update the filter with the `reports` (copies, users, beams), and predict the next block."""
    n_units, n_beams = beams.shape[1:]
    probes = np.zeros((n_beams, means.shape[2]), np.complex128)
    gains = np.empty(means.shape[2], np.complex128)
    for copy in copies:
        for beam in range(n_beams):
            for unit in range(n_units):
                probes[beam, unit] = beams[copy, unit, beam]
            for direction in range(len(basis)):
                probes[beam, n_units + direction] = inner_product(basis[direction], probes[beam])
        for user in range(means.shape[1]):
            mean, covariance, own = means[copy, user], covariances[copy, user], levels[copy, user]
            if not own[SEEN]:
                _fit_scale(mean, covariance, own, probes, reports[copy, user], gains)
            own[INFORMATION] = 1.0 + FADING_MEMORY * (own[INFORMATION] - 1.0)
            for beam in range(n_beams):
                report = reports[copy, user, beam]
                noise = 1.0 + error * power(report)
                _correct(mean, covariance, own, probes[beam], n_units, report, noise, gains)
            _predict(mean, covariance, own, n_units, drift, fastest, gains)


@kernel
def _project(gains: ComplexArray, covariance: ComplexArray, probe: ComplexArray) -> float:
    """Write P v, and return v^H P v. Row i of `covariance` holds the conjugate of row i of P."""
    for row in range(len(gains)):
        gains[row] = inner_product(covariance[row], probe)
    return max(inner_product(probe, gains).real, 0.0)


@kernel
def _fit_scale(
    mean: ComplexArray,
    covariance: ComplexArray,
    levels: FloatArray,
    probes: ComplexArray,
    reports: ComplexArray,
    gains: ComplexArray,
) -> None:
    """Rescale a prior that the first reports contradict, as those of a channel file may."""
    expected, found = 0.0, 0.0
    for beam in range(len(probes)):
        expected += _project(gains, covariance, probes[beam])
        found += power(reports[beam])
    ratio = found / (expected + len(probes))
    levels[SEEN] = expected
    if expected and not WEAKEST < ratio < STRONGEST:
        levels[FRESH], levels[SCATTER] = ratio * levels[FRESH], ratio * levels[SCATTER]
        for row in range(len(mean) - 1):
            mean[row] = times(mean[row], math.sqrt(ratio))
            for column in range(len(mean) - 1):
                covariance[row, column] = times(covariance[row, column], ratio)


@kernel
def _correct(
    mean: ComplexArray,
    covariance: ComplexArray,
    levels: FloatArray,
    probe: ComplexArray,
    n_units: int,
    report: complex,
    noise: float,
    gains: ComplexArray,
) -> None:
    """Kalman's update for r = v^H z + noise, and a scoring step on ln q.

    With S the innovation's variance and c = q ||w||^2 / S, that step is c (|r - v^H z|^2 / S - 1)
    over the sum of c^2 so far.
    """
    variance = _project(gains, covariance, probe) + noise
    innovation = report - inner_product(probe, mean)
    add_scaled(mean, times(innovation, 1.0 / variance), gains)
    for row in range(len(gains)):
        add_scaled(covariance[row], times(gains[row].conjugate(), -1.0 / variance), gains)
    share = min(levels[FRESH] * inner_product(probe[:n_units], probe).real / variance, 1.0)
    levels[INFORMATION] += share * share
    surprise = min(power(innovation) / variance, LARGEST_SURPRISE) - 1.0
    fresh = levels[FRESH] * math.exp(share * surprise / levels[INFORMATION])
    levels[FRESH] = min(max(fresh, 1e-6 * levels[SCATTER]), levels[SCATTER])


@kernel
def _predict(
    mean: ComplexArray,
    covariance: ComplexArray,
    levels: FloatArray,
    n_units: int,
    drift: float,
    fastest: float,
    factors: ComplexArray,
) -> None:
    """z <- f(z) and P <- F P F^H + Q, where F is diagonal but for dx/de = x."""
    last = len(mean) - 1
    omega = min(max(mean[last].imag, -fastest), fastest)
    mean[last], doubt = complex(0.0, omega), covariance[last, last].real
    fill(factors[:n_units], math.sqrt(1.0 - levels[FRESH] / levels[SCATTER]))
    fill(factors[n_units:], complex(math.cos(omega), math.sin(omega)))
    factors[last] = 1.0
    for row in range(last + 1):
        mean[row] *= factors[row]
        for column in range(last + 1):
            covariance[row, column] *= factors[row].conjugate() * factors[column]
    for row in range(n_units, last):  # The product of the errors in x and e adds noise.
        for column in range(n_units, last):
            covariance[row, column] = times(covariance[row, column], 1.0 + min(doubt, MOST_DOUBT))
        covariance[row, row] += SIGHT_DRIFT * levels[FRESH]
    for row in range(n_units, last):
        add_scaled(covariance[row], mean[row].conjugate(), covariance[last])
    for row in range(last + 1):
        add_scaled(covariance[row, n_units:last], covariance[row, last], mean[n_units:last])
    for unit in range(n_units):
        covariance[unit, unit] += levels[FRESH]
    covariance[last, last] = doubt + drift
    for row in range(last + 1):  # Rounding must not build up a part that is not Hermitian.
        for column in range(row + 1):
            middle = times(covariance[row, column] + covariance[column, row].conjugate(), 0.5)
            covariance[row, column], covariance[column, row] = middle, middle.conjugate()


@compiled(allocates=True)
def summarise(
    channels: ComplexArray,
    errors: FloatArray,
    probes: ComplexArray,
    means: ComplexArray,
    covariances: ComplexArray,
    copies: IntArray,
    basis: ComplexArray,
) -> None:
    """Write each user's mean g and mean error variance, and the direction that is least known.

    That direction is the leading eigenvector of the users' summed covariances of g, by three power
    iterations from the least known unit, with each entry then set to a size of 1.
    """
    n_units, size = basis.shape[1], means.shape[2]
    total = np.empty((n_units, n_units), np.complex128)
    mixed = np.empty((size, n_units), np.complex128)
    vector, row = np.empty(n_units, np.complex128), np.empty(n_units, np.complex128)
    for copy in copies:
        fill(total.ravel(), 0.0)
        for user in range(means.shape[1]):
            _to_channel(channels[copy, user], means[copy, user], basis)
            for entry in range(size - 1):
                _to_channel(mixed[entry], covariances[copy, user, entry], basis)
            errors[copy, user] = 0.0
            for unit in range(n_units):
                fill(row, 0.0)
                add_scaled(row, 1.0, mixed[unit])
                for direction in range(len(basis)):
                    add_scaled(row, basis[direction, unit].conjugate(), mixed[n_units + direction])
                add_scaled(total[unit], 1.0, row)
                errors[copy, user] += row[unit].real / n_units
        _leading_phases(probes[copy], total, vector)


@kernel
def _to_channel(channel: ComplexArray, state: ComplexArray, basis: ComplexArray) -> None:
    """Write s + U x."""
    for unit in range(len(channel)):
        channel[unit] = state[unit]
    for direction in range(len(basis)):
        add_scaled(channel, state[len(channel) + direction], basis[direction])


@kernel
def _leading_phases(out: ComplexArray, conjugate: ComplexArray, vector: ComplexArray) -> None:
    first = 0
    for unit in range(len(out)):
        first = unit if conjugate[unit, unit].real > conjugate[first, first].real else first
    scale = 1.0 / (conjugate[first, first].real + 1e-300)
    for unit in range(len(out)):
        out[unit] = times(conjugate[first, unit], scale)
    for _ in range(3):
        for unit in range(len(out)):
            vector[unit] = times(inner_product(conjugate[unit], out), scale)
        for unit in range(len(out)):
            out[unit] = vector[unit]
    for unit in range(len(out)):
        out[unit] = phase_of(out[unit])
