"""Predicting the current block from late, noisy estimates. Leading axes are batches."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from tris_gym._support.arrays import ComplexArray, FloatArray
from tris_gym.model.physics import steer
from tris_gym.model.scenario import Scenario

GRID = 6  # directions per beamwidth, in the scan for a line of sight
SCAN_ENTRIES = 2**16  # of the scan that are held at once
MOST_SCATTER = 3.0  # times the share of the power that the Rician factor gives it


class Prediction(NamedTuple):
    links: ComplexArray  # (..., links, units)
    errors: FloatArray  # (..., users), the variance of a user's error at each unit


def predict(scenario: Scenario, estimates: ComplexArray) -> Prediction:
    """Return the best guess from `estimates` (..., history, links, units), newest first."""
    by_age = np.moveaxis(estimates, -3, 0)
    links, users, targets = by_age[0].copy(), slice(scenario.n_users), scenario.target_rows
    errors = np.zeros(links[..., users, 0].shape)
    if scenario.estimates_users:
        links[..., users, :], errors = _predict_users(scenario, by_age[..., users, :])
    if scenario.direction_error_deg:  # Targets turn slowly, so averaging beats the lag.
        mean = np.exp(1j * np.angle(by_age[..., targets, :].sum(axis=0)))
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
    turn = np.exp(1j * np.angle(np.sum(amplitudes[:-1] * amplitudes[1:].conj(), axis=0)))
    # More than the Rician factor explains is line of sight between the scan's directions.
    faded = np.minimum(MOST_SCATTER * powers / (1.0 + scenario.rician_factor) / fading, 1.0)
    weights = (faded * kept**delay + (1.0 - faded) * turn**delay) * fading / spread
    channels = (amplitudes[0] * turn**delay)[..., None] * sights + weights[..., None] * scatter[0]
    return channels, np.maximum(fading - np.abs(weights) ** 2 * spread, 0.0)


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
