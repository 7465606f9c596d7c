"""A Kalman filter on each target's direction cosines, fed by echoes. See docs/tasks/tracking.md."""

import math

import numpy as np

from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import FloatArray, IntArray
from tris_gym.utils.saving import saved

TRACK_FEATURES = 6  # per target


class Tracker:
    """Per copy, target and axis: the cosine and its change per block, with their covariance.

    Between steps, `means` (copies, targets, 2 axes, 2) and `covariances` (..., 2, 2) hold the
    prediction for the block that the next action is for.
    """

    SAVED = saved("means", "covariances")

    def __init__(self, scenario: Scenario, n_copies: int) -> None:
        self.limit = math.radians(scenario.max_track_error_deg or 0.0) ** 2
        self.information = echo_information(scenario)
        self._resolved = self.information > 0  # A linear array resolves only one axis.
        kept = math.exp(-_velocity_decay(scenario) * scenario.block_duration)
        self._transition = np.array([[1.0, 1.0], [0.0, kept]])
        self._step_variance = _speed_moment(scenario, 2) / 2 * scenario.block_duration**2
        self.means = np.zeros((n_copies, scenario.n_targets, 2, 2))
        self.covariances = np.zeros((n_copies, scenario.n_targets, 2, 2, 2))

    def restart(
        self,
        copies: IntArray,
        cosines: FloatArray,
        distances: FloatArray,
        gains: FloatArray,
        normals: FloatArray,
    ) -> None:
        """Start from one echo, and no knowledge of the velocity. Arguments are as in `update`."""
        variances = self._resolved / np.where(
            self._resolved, gains[..., None] * self.information, 1
        )
        self.means[copies] = 0.0
        self.means[copies, :, :, 0] = (cosines + np.sqrt(variances) * normals) * self._resolved
        self.covariances[copies] = 0.0
        self.covariances[copies, :, :, 0, 0] = variances
        self.covariances[copies, :, :, 1, 1] = self._velocity_variance(copies, distances)

    def update(
        self,
        copies: IntArray,
        cosines: FloatArray,
        distances: FloatArray,
        gains: FloatArray,
        normals: FloatArray,
    ) -> None:
        """Update the filter with this block's echo, and predict the next block.

        The true `cosines` and standard `normals`, both (copies, targets, 2), make the measurement.
        `gains` [W] were delivered to targets at `distances` [m], both (copies, targets).
        """
        means, covariances = self.means[copies], self.covariances[copies]
        # Multiplying by the precision, and not dividing by it, avoids infinities when the gain is
        # zero.
        precision = gains[..., None] * self.information
        innovation = precision * (cosines - means[..., 0]) + np.sqrt(precision) * normals
        spread = covariances[..., 0]
        weight = spread / (1.0 + precision * spread[..., 0])[..., None]
        means += weight * innovation[..., None]
        covariances -= (weight * precision[..., None])[..., :, None] * spread[..., None, :]

        self.means[copies] = means @ self._transition.T
        covariances = self._transition @ covariances @ self._transition.T
        renewed = 1.0 - self._transition[1, 1] ** 2
        covariances[..., 1, 1] += renewed * self._velocity_variance(copies, distances)
        self.covariances[copies] = covariances

    def needed_gains(self, copies: IntArray) -> FloatArray:
        """Return the least gain g (copies, targets) [W] that keeps the error within its limit.

        With prior variances p, q and information a, b on the two axes, it solves
        p / (1 + g a p) + q / (1 + g b q) = limit, a quadratic in g.
        """
        priors = self.covariances[copies, :, :, 0, 0]
        p, q = priors[..., 0], priors[..., 1]
        ap, bq = p * self.information[0], q * self.information[1]
        excess = np.maximum(p + q - self.limit, 0.0)
        linear = self.limit * (ap + bq) - p * bq - q * ap
        root = np.sqrt(linear**2 + 4.0 * self.limit * ap * bq * excess)
        return np.divide(2.0 * excess, linear + root, out=np.zeros_like(p), where=excess > 0)

    def features(self, copies: IntArray) -> FloatArray:
        """Return the covariances against the limit, scaled to order 1, (copies, targets, 6)."""
        entries = self.covariances[copies][..., [0, 0, 1], [0, 1, 1]] / self.limit
        return np.log1p(np.abs(entries) * [2.0, 30.0, 200.0]).reshape(*entries.shape[:2], -1)

    def _velocity_variance(self, copies: IntArray, distances: FloatArray) -> FloatArray:
        """Return how much the cosines change per block under level flight in any heading."""
        squares = np.minimum(self.means[copies, :, :, 0] ** 2, 1.0)
        across, up = squares[..., 0], squares[..., 1]
        shares = np.stack([np.maximum(1.0 - across * (1.0 + up), 0.01), up * (1.0 - up)], axis=-1)
        return self._step_variance * shares * self._resolved / distances[..., None] ** 2


def echo_information(scenario: Scenario) -> FloatArray:
    """Return the Fisher information on each direction cosine, per watt of gain delivered."""
    snr_per_watt = 10 ** (scenario.echo_gain_db / 10) / scenario.rules().noise_powers.mean()
    spreads = scenario.n_units * (np.array(scenario.array) ** 2 - 1) / 12  # sum of (i - mean)^2
    return 2.0 * snr_per_watt * (2.0 * math.pi * scenario.spacing) ** 2 * spreads


def _speed_moment(scenario: Scenario, order: int) -> float:
    slowest, fastest = scenario.target_speed
    return sum(slowest**k * fastest ** (order - k) for k in range(order + 1)) / (order + 1)


def _velocity_decay(scenario: Scenario) -> float:
    """Return how fast [1/s] a target forgets its velocity, by drift and by turning back."""
    nearest, farthest = scenario.target_distance
    angle = math.radians(scenario.sector_deg[1] - scenario.sector_deg[0])
    perimeter = angle * (nearest + farthest) + 2.0 * (farthest - nearest)
    area = angle * (farthest**2 - nearest**2) / 2.0
    if not area or not scenario.target_speed[1]:
        return math.inf
    typical_speed = _speed_moment(scenario, 3) / _speed_moment(scenario, 2)
    turns_per_second = typical_speed * perimeter / (math.pi * area)
    return scenario.heading_drift**2 / 2.0 + 2.0 * turns_per_second
