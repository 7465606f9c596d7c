"""A gain threshold on a running mean, so that extra gain now allows less gain later.

J <- m J + (1 - m) gain fraction,    from J = tau,    and J >= tau after every block
"""

import numpy as np

from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import FloatArray, IntArray
from tris_gym.utils.saving import saved


class MeanGain:
    """`limits` holds tau and `slack` holds J - tau, both as (copies, targets)."""

    SAVED = saved("limits", "slack")

    def __init__(self, scenario: Scenario, n_copies: int) -> None:
        self._memory = scenario.gain_memory
        self.limits = np.zeros((n_copies, scenario.n_targets))
        self.slack = self.limits.copy()

    def restart(self, copies: IntArray, limits: FloatArray) -> None:
        self.limits[copies], self.slack[copies] = limits, 0.0

    def advance(self, copies: IntArray, gains: FloatArray) -> None:
        self.slack[copies] = next_slack(self.slack, gains, self.limits, self._memory)[copies]

    def needed(self, copies: IntArray) -> FloatArray:
        """Return the gain fractions that keep J >= tau.

        A value above 1 means that J needs several blocks to recover.
        """
        return least_gain(self.slack, self.limits, self._memory)[copies]


def next_slack(
    slack: FloatArray, gains: FloatArray, limits: FloatArray, memory: float
) -> FloatArray:
    """Return J - tau after a block: m (J - tau) + (1 - m) (gain - tau)."""
    return memory * slack + (1.0 - memory) * (gains - limits)


def least_gain(slack: FloatArray, limits: FloatArray, memory: float) -> FloatArray:
    """Return max(tau - m (J - tau) / (1 - m), 0)."""
    return np.maximum(limits - memory / (1.0 - memory) * slack, 0.0)
