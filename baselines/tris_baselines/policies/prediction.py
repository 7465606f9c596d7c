"""Predicting the current block from late, noisy estimates."""

import numpy as np

from tris_gym import Scenario
from tris_gym.arrays import ComplexArray, FloatArray
from tris_gym.physics import steer

GRID = 8  # directions per beamwidth, in the scan for a line of sight
USUAL_CORRELATION = 0.6  # of the scatter from block to block, where one estimate cannot tell


class Predictor:
    """Splits each user's channel into a line of sight that turns and scatter that fades."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        noise = scenario.csi_error_db
        self._error_share = 0.0 if noise is None else 1.0 / (1.0 + 10 ** (-noise / 10))

    def users(self, estimates: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        """Return the channels (users, units), and the variance of their error at each unit.

        `estimates` is (history, users, units), newest first.
        """
        delay, sights = self._scenario.csi_delay, self._sight_lines(estimates)
        amplitudes = np.sum(sights.conj() * estimates, axis=-1)
        scatter = estimates - amplitudes[..., None] * sights
        spread = np.mean(np.abs(scatter) ** 2, axis=(0, 2)) + 1e-300
        noise = self._error_share * np.mean(np.abs(estimates) ** 2, axis=(0, 2))
        fading = np.maximum(spread - noise, 1e-3 * spread)
        kept = np.full(len(spread), USUAL_CORRELATION)
        if len(estimates) > 1:
            lagged = np.mean(scatter[:-1] * scatter[1:].conj(), axis=(0, 2)).real
            kept = np.clip(lagged / fading, -0.4, 0.995)
        weights = kept**delay * fading / spread
        turn = np.exp(1j * np.angle(np.sum(amplitudes[:-1] * amplitudes[1:].conj(), axis=0)))
        channels = (amplitudes[0] * turn**delay)[:, None] * sights + weights[:, None] * scatter[0]
        return channels, fading - weights**2 * spread

    def targets(self, estimates: ComplexArray) -> ComplexArray:
        """Return the targets (targets, units). Averaging beats lag when directions are noisy."""
        if not self._scenario.direction_error_deg:
            return estimates[0]
        return np.abs(estimates[0]) * np.exp(1j * np.angle(estimates.sum(axis=0)))

    def _sight_lines(self, estimates: ComplexArray) -> ComplexArray:
        """Return, per user, the unit-norm steering vector that holds the most power."""
        array = self._scenario.array
        grid = (GRID * array[0], GRID * array[1])
        spectrum = np.fft.ifft2(estimates.reshape(*estimates.shape[:2], *array), grid)
        powers = np.sum(np.abs(spectrum) ** 2, axis=0).reshape(estimates.shape[1], -1)
        cycles = np.stack(np.unravel_index(powers.argmax(axis=1), grid), axis=-1) / grid
        return steer(array, cycles, spacing=1.0) / np.sqrt(estimates.shape[-1])
