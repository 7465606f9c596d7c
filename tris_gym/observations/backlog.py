"""What every observation adds for traffic, and for a threshold on the mean gain.

A user has, for each s up to the longest deadline, ln(1 + q / 10) of the amount q that is due within
s blocks. Then come the chance that its source is on in the next block, and the log of its deadline.
A target has 10 (J - tau) and tau, for its mean gain J and its threshold tau.
"""

from typing import NamedTuple

import numpy as np

from tris_gym.estimation.knowledge import Knowledge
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
    def __init__(self, scenario: Scenario) -> None:
        self._n_users, self._log_deadlines = scenario.n_users, np.log(scenario.user_deadlines)
        self.user_size = scenario.longest_deadline + 2 * scenario.has_traffic
        self.shared_size = 2 * scenario.n_targets * scenario.averages_gain
        self.size = self._n_users * self.user_size + self.shared_size

    def write_rows(self, rows: Float32Array, knowledge: Knowledge) -> None:
        """Fill the end of each user's row in `rows` (copies, users, size), with both parts."""
        end = rows.shape[2] - self.shared_size
        self._write(rows[..., end - self.user_size : end], rows[..., end:], knowledge)

    def write_end(self, observations: Float32Array, knowledge: Knowledge) -> None:
        """Fill the last `size` entries: those of each user, and then those of the targets."""
        self._write(*self._split(observations), knowledge)

    def read_end(self, observations: Float32Array) -> Backlog:
        users, shared = (part.astype(float) for part in self._split(observations))
        due = _TYPICAL_AMOUNT * np.expm1(users[..., :-2])
        slack, limits = np.split(shared[:, 0], 2, axis=1)
        return Backlog(np.diff(due, prepend=0.0), users[..., -2], slack / _SLACK_SCALE, limits)

    def _split(self, observations: Float32Array) -> tuple[Float32Array, Float32Array]:
        own = observations[:, observations.shape[1] - self.size :]
        n_own = self.size - self.shared_size
        users = own[:, :n_own].reshape(len(own), self._n_users, self.user_size)
        return users, own[:, None, n_own:]

    def _write(self, users: Float32Array, shared: Float32Array, knowledge: Knowledge) -> None:
        if queues := knowledge.queues:
            due = queues.backlog.cumsum(axis=2)
            users[..., :-2] = np.minimum(np.log1p(due / _TYPICAL_AMOUNT), _BOUND)
            users[..., -2], users[..., -1] = queues.arrivals.burst_chances, self._log_deadlines
        if mean_gain := knowledge.mean_gain:
            half = self.shared_size // 2
            shared[..., :half] = _SLACK_SCALE * mean_gain.slack[:, None]
            shared[..., half:] = mean_gain.limits[:, None]


def backlog_features(scenario: Scenario) -> BacklogFeatures | None:
    return BacklogFeatures(scenario) if scenario.has_traffic or scenario.averages_gain else None
