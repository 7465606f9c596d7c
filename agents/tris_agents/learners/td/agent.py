"""The agent `lookahead`, for traffic: the rules' search, with a learnt value for their guess.

It plays the action with the highest

    sum_k r_k + gamma V_k(what the block leaves),    r_k = DELIVERY_WORTH delivered_k - dropped_k

V_k is what `drift-plus-penalty` guesses for user k, plus a correction by a graph network. That
reads the `pairs` observation of the channels, and the queues and the mean gain after the block.
"""

import numpy as np

from tris_agents.networks.graph import graph_shapes, run_graph
from tris_agents.networks.layers import check_shapes
from tris_agents.storage.card import Weights
from tris_baselines.scheduling.rules import TIE_BREAK, DriftPlusPenalty, Seen
from tris_baselines.scheduling.search import Trials, Utility
from tris_gym import Scenario
from tris_gym.observations.pairs import PairObservation
from tris_gym.traffic.features import Backlog
from tris_gym.utils.arrays import Float32Array, FloatArray

# Around a share s of 97 %, the score grows with (1 - s) delivered - s dropped.
DELIVERY_WORTH = 0.03
VALUE_SCALE = 10.0  # The network's outputs are of order 1.
HORIZONS = np.array([1, 2, 3, 4, 5, 7, 1000])  # It reads what is due within each [blocks].
RULE = "rule"  # among the weights: the patience, price and scale of the guess


class ValueAgent(DriftPlusPenalty):
    def __init__(
        self, weights: Weights, scenario: Scenario, depth: int, width: int, gamma: float
    ) -> None:
        layers = dict(weights)
        patience, price, scale = layers.pop(RULE).tolist()
        super().__init__(scenario, patience, early=1.0)
        self.price, self.scale, self.gamma = price, scale, gamma
        self._pairs = _channel_reader(scenario)
        self.weights = check_shapes(layers, graph_shapes(row_size(scenario), depth, width))
        self._horizons = np.minimum(HORIZONS, scenario.longest_deadline - 1)
        self._log_deadlines = np.log(scenario.user_deadlines) - 1.5

    def utility(self, seen: Seen) -> Utility:
        channels, queued = self.describe_channels(seen), seen.backlog.amounts.sum(axis=(1, 2))

        def value(trials: Trials) -> FloatArray:
            after = self.after(seen, trials)
            inputs = self.inputs(channels[trials.blocks], after)
            learnt = VALUE_SCALE * run_graph(self.weights, inputs, self.scenario.n_users)[0]
            future = self.gamma * (self.guess(after) + learnt) - after.amounts[..., 0]
            delivered = queued[trials.blocks] - after.amounts.sum(axis=(1, 2))
            now = DELIVERY_WORTH * delivered + TIE_BREAK * trials.gains.sum(axis=1)
            return now + future.sum(axis=1)

        return value

    def guess(self, after: Backlog) -> FloatArray:
        """Return the rule's value (trials, users) of later blocks."""
        return after.amounts[..., 0] - self.costs(after)

    def describe_channels(self, seen: Seen) -> Float32Array:
        limits = seen.backlog.limits if self.scenario.averages_gain else seen.needed
        no_rates, no_track = np.zeros_like(seen.prediction.errors), np.zeros((len(limits), 0))
        return self._pairs.describe(seen.prediction, limits.copy(), no_rates, no_track)

    def inputs(self, channels: Float32Array, after: Backlog) -> Float32Array:
        """Return `channels`, with what a trial leaves at the end of each user's row."""
        (n_trials, n_users, _), size = after.amounts.shape, self._pairs.user_size
        due = after.amounts.cumsum(axis=2)
        rows = np.empty((n_trials, n_users, size + len(HORIZONS) + 3), np.float32)
        rows[..., :size] = channels[:, : n_users * size].reshape(n_trials, n_users, size)
        rows[..., size:-3] = np.minimum((due[..., self._horizons] - due[..., :1]) / 10.0, 20.0)
        rows[..., -3] = 2.0 * after.burst_chances - 1.0
        rows[..., -2] = self._log_deadlines
        slack = after.slack.min(axis=1, keepdims=True) if after.slack.size else 0.0
        rows[..., -1] = np.maximum(40.0 * slack, -1.0) - 1.0
        return np.hstack([rows.reshape(n_trials, -1), channels[:, n_users * size :]])


def row_size(scenario: Scenario) -> int:
    return _channel_reader(scenario).user_size + len(HORIZONS) + 3


def _channel_reader(scenario: Scenario) -> PairObservation:
    """Its rows have one size, however the channels are known."""
    exact = {"csi_delay": 0, "csi_error_db": None, "max_track_error_deg": None}
    exact["feedback_error_db"] = None
    return PairObservation(scenario.replace(traffic_load=None, gain_memory=0.0, **exact))
