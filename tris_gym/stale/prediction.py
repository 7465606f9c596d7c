"""Predicting the current block from late, noisy estimates. Leading axes are batches.

Old estimates average noise out, but they lag behind the motion. Each average therefore reads only a
window of the newest estimates, whose length follows from the scenario's speeds and errors.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import j0

from tris_gym.estimation.knowledge import Prediction
from tris_gym.model.physics import steer
from tris_gym.model.scenario import SHORTEST_WINDOW, Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray

GRID = 6  # directions per beamwidth, in the scan for a line of sight
SCAN_ENTRIES = 2**16  # of the scan that are held at once
MOST_SCATTER = 3.0  # times the share of the power that the Rician factor gives it
MOST_SMEAR = 0.01  # beamwidths that a user may cross within the window of its line of sight


def predict(scenario: Scenario, estimates: ComplexArray) -> Prediction:
    """Return the best guess from `estimates` (..., history, links, units), newest first."""
    by_age = np.moveaxis(estimates, -3, 0)
    links, users, targets = by_age[0].copy(), slice(scenario.n_users), scenario.target_rows
    errors = np.zeros(links[..., users, 0].shape)
    if scenario.has_stale_users:
        recent = by_age[: _sight_window(scenario), ..., users, :]
        links[..., users, :], errors = _predict_users(scenario, recent)
    if scenario.direction_error_deg:
        recent = by_age[: _target_window(scenario), ..., targets, :]
        mean = np.exp(1j * np.angle(recent.sum(axis=0)))
        links[..., targets, :] = np.abs(links[..., targets, :]) * mean
    return Prediction(links, errors)


def _predict_users(scenario: Scenario, estimates: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Split each channel into a line of sight that turns and scatter that fades."""
    delay, sights = scenario.csi_delay, _sight_lines(scenario.array, estimates)
    amplitudes = np.sum(sights.conj() * estimates, axis=-1)
    scatter = estimates - amplitudes[..., None] * sights
    spread = _mean_product(scatter, scatter) + 1e-300
    error_db = scenario.csi_error_db
    error_share = 0.0 if error_db is None else 1.0 / (1.0 + 10 ** (-error_db / 10))
    powers = _mean_product(estimates, estimates)
    fading = np.maximum(spread - error_share * powers, 1e-3 * spread)
    lowest, usual, highest = _scatter_correlations(scenario)
    kept = np.full(spread.shape, usual)
    if len(estimates) > 1:
        kept = np.clip(_mean_product(scatter[:-1], scatter[1:]) / fading, lowest, highest)
    recent = amplitudes[: _turn_window(scenario)]
    turn = np.exp(1j * np.angle(np.sum(recent[:-1] * recent[1:].conj(), axis=0)))
    # Power beyond what the Rician factor explains is line of sight that lies between the scan's
    # grid directions.
    faded = np.minimum(MOST_SCATTER * powers / (1.0 + scenario.rician_factor) / fading, 1.0)
    weights = (faded * kept**delay + (1.0 - faded) * turn**delay) * fading / spread
    channels = (amplitudes[0] * turn**delay)[..., None] * sights + weights[..., None] * scatter[0]
    return channels, np.maximum(fading - np.abs(weights) ** 2 * spread, 0.0)


@lru_cache(maxsize=16)
def _target_window(scenario: Scenario) -> int:
    """Return the n that minimises sigma^2 / n + (omega (delay + (n - 1) / 2))^2 / 4.

    That is the squared error of a mean of n direction cosines, each with the error sigma, if the
    target moves by omega per block. Half of omega^2 is across the line of sight, on two axes.
    """
    sizes = np.arange(1, scenario.history + 1)
    lags = _angular_speed(scenario, "target") * (scenario.csi_delay + (sizes - 1) / 2.0)
    return _best_window(math.radians(scenario.direction_error_deg) ** 2 / sizes + lags**2 / 4.0)


@lru_cache(maxsize=16)
def _turn_window(scenario: Scenario) -> int:
    """Return the n that minimises e / (N n^2) + (2 pi v T / lambda)^2 D^2 T n / 6.

    That is about the squared error of the phase's mean turn per block, where e is the estimates'
    relative error and D is the drift of the heading. D is at least 1, since users also turn back.
    """
    sizes, duration = np.arange(1, scenario.history + 1), scenario.block_duration
    error = 0.0 if scenario.csi_error_db is None else 10 ** (scenario.csi_error_db / 10)
    turn = 2.0 * math.pi * scenario.user_speed[1] * duration / scenario.wavelength
    drift = (turn * max(scenario.heading_drift, 1.0)) ** 2 * duration
    return _best_window(error / (scenario.n_units * sizes**2) + drift * sizes / 6.0)


@lru_cache(maxsize=16)
def _sight_window(scenario: Scenario) -> int:
    """Return the number of blocks in which a typical user crosses MOST_SMEAR beamwidths."""
    smear = _angular_speed(scenario, "user") * scenario.spacing * max(scenario.array)
    return max(int(MOST_SMEAR / max(smear, 1e-9)), SHORTEST_WINDOW)


def _best_window(errors: FloatArray) -> int:
    """Return the window of the least error, from the `errors` of 1, 2, ... estimates."""
    return max(int(errors.argmin()) + 1, SHORTEST_WINDOW)


def _angular_speed(scenario: Scenario, kind: str) -> float:
    """Return the typical step of a "user" or a "target" in a block, over its distance [rad]."""
    starts = getattr(scenario, f"{kind}_positions") or []
    typical = math.sqrt(math.prod(getattr(scenario, f"{kind}_distance")))
    distance = min([typical, *(math.hypot(*start[:2]) for start in starts)])
    return sum(getattr(scenario, f"{kind}_speed")) / 2.0 * scenario.block_duration / distance


@lru_cache(maxsize=16)
def _scatter_correlations(scenario: Scenario) -> tuple[float, float, float]:
    """Return the lowest, the mean and the highest credible correlation from block to block.

    It is J0(2 pi v T / lambda) at speed v. The limits leave a factor of 2 in 1 - J0 to spare.
    """
    speeds = np.linspace(*scenario.user_speed, 33)
    correlations = j0(2.0 * np.pi * speeds * scenario.block_duration / scenario.wavelength)
    lowest = max(1.0 - 2.0 * (1.0 - correlations.min()), -0.4)
    highest = max(1.0 - 0.5 * (1.0 - correlations.max()), 0.995)
    # Only an error in the estimates can make the scatter look steadier than it is.
    return lowest, correlations.mean(), 1.0 if scenario.csi_error_db is None else highest


def _mean_product(one: ComplexArray, other: ComplexArray) -> FloatArray:
    return np.vecdot(one, other).real.mean(axis=0) / one.shape[-1]


def _sight_lines(array: tuple[int, int], estimates: ComplexArray) -> ComplexArray:
    """Return, per user, the unit-norm steering vector that holds the most power."""
    grid = tuple(GRID * size if size > 1 else 1 for size in array)
    across, up = (
        np.fft.ifft(np.eye(size), count).T for size, count in zip(array, grid, strict=True)
    )
    panels = estimates.reshape(len(estimates), -1, *array)
    n_parts = 1 + panels[..., 0, 0].size * grid[0] * grid[1] // SCAN_ENTRIES
    peaks = []
    for part in np.array_split(panels, min(n_parts, panels.shape[1]), axis=1):
        spectrum = across @ (part @ up.T)
        powers = np.sum(spectrum.real**2 + spectrum.imag**2, axis=0)
        peaks.append(powers.reshape(len(powers), -1).argmax(axis=1))
    cycles = np.stack(np.unravel_index(np.concatenate(peaks), grid), axis=-1) / grid
    return steer(array, cycles, spacing=1.0).reshape(estimates.shape[1:]) / np.sqrt(
        estimates.shape[-1]
    )
