"""What every observation adds for traffic, and for a threshold on the mean gain.

A user has, for each s up to the longest deadline, ln(1 + q / 10) of the amount q that is due within
s blocks. Then come the chance that its source is on in the next block, and the log of its deadline.
A target has 10 (J - tau) and tau, for its mean gain J and its threshold tau.
"""

from typing import Any, NamedTuple

import numpy as np

from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import Float32Array, FloatArray

_TYPICAL_AMOUNT, _SLACK_SCALE, _BOUND = 10.0, 10.0, 10.0


class Backlog(NamedTuple):
    """What an observation tells. Without a mean gain, `slack` and `limits` have no columns."""

    amounts: FloatArray  # (batch, users, slots), as `Queues.backlog`
    burst_chances: FloatArray  # (batch, users)
    slack: FloatArray  # (batch, targets), J - tau
    limits: FloatArray  # (batch, targets), tau


class BacklogFeatures:
    """Reads those entries, which end the observation `channels`."""

    def __init__(self, scenario: Scenario) -> None:
        self._n_users, self.user_size = scenario.n_users, scenario.longest_deadline + 2
        self.shared_size = 2 * scenario.n_targets * scenario.averages_gain
        self.size = self._n_users * self.user_size + self.shared_size

    def read_end(self, observations: Float32Array) -> Backlog:
        own = observations[:, -self.size :].astype(float)
        users, shared = np.split(own, [self.size - self.shared_size], axis=1)
        users = users.reshape(len(own), self._n_users, self.user_size)
        due = _TYPICAL_AMOUNT * np.expm1(users[..., :-2])
        slack, limits = np.split(shared, 2, axis=1)
        return Backlog(np.diff(due, prepend=0.0), users[..., -2], slack / _SLACK_SCALE, limits)


def write_queues(
    scenario: Scenario, knowledge: Any, users: Float32Array, shared: Float32Array
) -> None:
    due = knowledge.backlog.cumsum(axis=2)
    users[..., :-2] = np.minimum(np.log1p(due / _TYPICAL_AMOUNT), _BOUND)
    users[..., -2], users[..., -1] = knowledge.burst_chances, knowledge.log_deadlines


def write_mean_gain(
    scenario: Scenario, knowledge: Any, users: Float32Array, shared: Float32Array
) -> None:
    half = shared.shape[2] // 2
    shared[..., :half] = _SLACK_SCALE * knowledge.gain_slack[:, None]
    shared[..., half:] = knowledge.gain_limits[:, None]
