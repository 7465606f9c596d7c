"""The transmitter's belief: late and noisy estimates, with tracked directions where set."""

import math
from functools import cached_property

import numpy as np

from tris_gym.channels.motion import sight_lines
from tris_gym.channels.world import World
from tris_gym.estimation.prediction import Prediction, predict
from tris_gym.estimation.tracker import TRACK_FEATURES, Tracker
from tris_gym.model.metrics import FIRST_LINK
from tris_gym.model.physics import steer
from tris_gym.model.scenario import Scenario
from tris_gym.traffic.mean_gain import MeanGain
from tris_gym.traffic.queues import Queues
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.saving import saved


def n_track_features(scenario: Scenario) -> int:
    return TRACK_FEATURES * scenario.n_targets * scenario.tracks_targets


def n_shared_features(scenario: Scenario) -> int:
    """Return the width of `Knowledge.shared_features`."""
    return n_track_features(scenario) + len(scenario.shown_ranges)


class Knowledge:
    """Perfect knowledge of the current block. Observations and actions read only this.

    Attributes:
        links: (copies, links, units), the block as it is believed to be.
        history: (copies, history - 1, links, units), earlier estimates, newest first.
        min_fractions: (copies, targets), the gain thresholds as they are believed to be.
        track: (copies, n_track_features), the uncertainty of the tracks.
        true_min_fractions: the thresholds that the reward applies. No policy sees them.
        queues, mean_gain: where the scenario has them. Both are known exactly.
    """

    SAVED = saved("links", "history", "min_fractions", "true_min_fractions", "track")
    SAVED |= saved("queues", "mean_gain")

    def __init__(self, scenario: Scenario, world: World) -> None:
        self._scenario, self._world, self._shown_ranges = scenario, world, scenario.shown_ranges
        self.links = world.links
        n_copies = len(world.links)
        self.history = np.zeros((n_copies, scenario.history - 1, *world.links.shape[1:]), complex)
        self.min_fractions = np.full((n_copies, scenario.n_targets), 0.0)
        self.true_min_fractions = self.min_fractions
        self.track = np.zeros((n_copies, n_track_features(scenario)))
        self.queues = Queues(scenario, n_copies) if scenario.has_traffic else None
        self.mean_gain = MeanGain(scenario, n_copies) if scenario.averages_gain else None
        is_absolute = scenario.min_gain_dbm is not None
        if world.variation:
            is_absolute = world.variation.has_absolute_threshold
        self._thresholds_vary = is_absolute or scenario.averages_gain

    @cached_property
    def min_rates(self) -> FloatArray:
        """(copies, users), the rate thresholds [bit/s/Hz]. They are zero where there are none."""
        if self._world.variation:
            return self._world.variation.min_rates
        return np.tile(self._scenario.rules().min_rates, (len(self.links), 1))

    @property
    def drawn(self) -> dict[str, FloatArray]:
        """The values (copies,) of `Scenario.shown_ranges`, by name."""
        variation, value_of = self._world.variation, self._scenario.value_of
        varied = variation.shown if variation else {}
        return {
            name: varied[name] if name in varied else np.full(len(self.links), value_of(name))
            for name in self._shown_ranges
        }

    @property
    def shared_features(self) -> FloatArray:
        """`track`, and then where each of `drawn` lies in its range, from 0 to 1."""
        if not self._shown_ranges:
            return self.track
        lowest, highest = np.transpose([*self._shown_ranges.values()])
        above = np.column_stack([*self.drawn.values()]) - lowest
        return np.hstack([self.track, above / np.maximum(highest - lowest, 1e-300)])

    @cached_property
    def prediction(self) -> Prediction:
        """The best guess of the current block from `links` and `history`, and nothing else."""
        if not (self._scenario.estimates_users or self._scenario.direction_error_deg):
            return Prediction(self.links, np.zeros((len(self.links), self._scenario.n_users)))
        return predict(self._scenario, np.concatenate([self.links[:, None], self.history], axis=1))

    def forget_prediction(self) -> None:
        self.__dict__.pop("prediction", None)

    def assume(self, other: "Knowledge") -> None:
        """Believe what `other` does of the current block, and make that this world's truth."""
        self._world.assume(other._world, other.links)
        self.links[:] = other.links
        self.true_min_fractions[:] = self.min_fractions[:] = other.min_fractions
        self.history[:], self.track[:] = other.history, other.track
        if self.queues and other.queues:
            self.queues.assume(other.queues)
        if self.mean_gain and other.mean_gain:
            self.mean_gain.assume(other.mean_gain)
        self.forget_prediction()

    def restart(self, copies: IntArray, rngs: list[np.random.Generator]) -> None:
        """Begin an episode in `copies`, whose world has just restarted."""
        self._restart_traffic(copies)
        self.min_fractions[copies] = self.thresholds(self.links, copies)

    def advance(self, copies: IntArray, outcomes: FloatArray) -> None:
        """Move the world of `copies` on, after a block whose table of metrics is `outcomes`."""
        self._advance_traffic(copies, outcomes)
        self._world.advance(copies)
        if self._thresholds_vary:
            self.min_fractions[copies] = self.thresholds(self.links, copies)

    def thresholds(self, links: ComplexArray, copies: IntArray) -> FloatArray:
        """Return the gain thresholds (copies, targets), tracks aside, from the `links` of all."""
        return self.mean_gain.needed(copies) if self.mean_gain else self._limits(links, copies)

    def _restart_traffic(self, copies: IntArray) -> None:
        if self.queues:
            self.queues.restart(copies)
        if self.mean_gain:
            self.mean_gain.restart(copies, self._limits(self._world.links, copies))

    def _advance_traffic(self, copies: IntArray, outcomes: FloatArray) -> None:
        if self.queues:
            self.queues.advance(copies, outcomes)
        if self.mean_gain:
            self.mean_gain.advance(copies, outcomes[:, FIRST_LINK:][:, self._scenario.target_rows])

    def _limits(self, links: ComplexArray, copies: IntArray) -> FloatArray:
        if self._world.variation:
            return self._world.variation.min_fractions(links[copies], copies)
        return self._scenario.min_fractions(links[copies])


class EstimatedKnowledge(Knowledge):
    """Knowledge through estimates, and through tracks where the scenario has them."""

    SAVED = Knowledge.SAVED | saved("tracker", "_estimates", "_rngs")

    def __init__(self, scenario: Scenario, world: World) -> None:
        super().__init__(scenario, world)
        n_copies, *block_shape = world.links.shape
        self.links, self.true_min_fractions = world.links.copy(), self.min_fractions.copy()
        self.tracker = Tracker(scenario, n_copies) if scenario.tracks_targets else None
        depth = scenario.csi_delay + scenario.history
        self._estimates = np.zeros((n_copies, depth, *block_shape), complex)
        self._rngs: dict[int, np.random.Generator] = {}
        noisy_entries = scenario.n_users * scenario.n_units * (scenario.csi_error_db is not None)
        self._normals = np.zeros((n_copies, scenario.n_targets + noisy_entries, 2))

    def restart(self, copies: IntArray, rngs: list[np.random.Generator]) -> None:
        # A child generator leaves the world's draws alone, so errors do not change the channels.
        self._rngs.update(zip(copies.tolist(), (rng.spawn(1)[0] for rng in rngs), strict=True))
        self._draw(copies)
        if self.tracker:
            self.tracker.restart(copies, *self._echo(copies, 1.0))
        self._estimate(copies)
        for _ in range(self._scenario.warm_up_blocks):
            self._step(copies, 1.0)
        self._restart_traffic(copies)
        self._believe(copies)

    def advance(self, copies: IntArray, outcomes: FloatArray) -> None:
        self._advance_traffic(copies, outcomes)
        self._step(copies, outcomes[copies, FIRST_LINK:][:, self._scenario.target_rows])
        self._believe(copies)

    def _step(self, copies: IntArray, gain_fractions: FloatArray | float) -> None:
        self._draw(copies)
        if self.tracker:
            self.tracker.update(copies, *self._echo(copies, gain_fractions))
        self._world.advance(copies)
        self._estimate(copies)

    def _draw(self, copies: IntArray) -> None:
        for copy in copies.tolist():
            self._rngs[copy].standard_normal(out=self._normals[copy])

    def _echo(
        self, copies: IntArray, gain_fractions: FloatArray | float
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        scenario = self._scenario
        positions = self._world.positions(copies)[:, scenario.target_rows]
        cosines, distances = sight_lines(positions, scenario.tris_height)
        gains = gain_fractions * self._peak_gains(copies)
        return cosines, distances, gains, self._normals[copies, : scenario.n_targets]

    def _peak_gains(self, copies: IntArray) -> FloatArray:
        scenario = self._scenario
        return scenario.unit_power * (scenario.n_units * self._amplitudes(copies)) ** 2

    def _amplitudes(self, copies: IntArray) -> FloatArray:
        """Return the targets' path amplitudes, which their echoes' delays give away."""
        return np.abs(self._world.links[copies, self._scenario.target_rows, 0])

    def _estimate(self, copies: IntArray) -> None:
        """Put an estimate of the current block at the head of the queue."""
        scenario, normals = self._scenario, self._normals[copies]
        links, targets = self._world.links[copies], scenario.target_rows
        if scenario.csi_error_db is not None:
            users = links[:, : scenario.n_users]
            users += _channel_errors(users, normals[:, scenario.n_targets :], scenario.csi_error_db)
        if scenario.direction_error_deg:
            offsets = math.radians(scenario.direction_error_deg) * normals[:, : scenario.n_targets]
            links[:, targets] *= steer(scenario.array, offsets, scenario.spacing)
        self._estimates[copies, 1:] = self._estimates[copies, :-1]
        self._estimates[copies, 0] = links
        if self.tracker:
            # A track predicts the current block, so it skips the delay.
            predicted = steer(scenario.array, self.tracker.means[copies, :, :, 0], scenario.spacing)
            tracked = self._amplitudes(copies)[..., None] * predicted
            self._estimates[copies, scenario.csi_delay, targets] = tracked

    def _believe(self, copies: IntArray) -> None:
        scenario = self._scenario
        self.links[copies] = self._estimates[copies, scenario.csi_delay]
        self.history[copies] = self._estimates[copies, scenario.csi_delay + 1 :]
        self.forget_prediction()
        needed: FloatArray | float = 0.0
        if self.tracker:
            needed = self.tracker.needed_gains(copies) / self._peak_gains(copies)
            self.track[copies] = self.tracker.features(copies).reshape(len(copies), -1)
        believed = self.thresholds(self.links, copies)
        true = self.thresholds(self._world.links, copies)
        self.min_fractions[copies] = np.maximum(believed, needed)
        self.true_min_fractions[copies] = np.maximum(true, needed)


class KnowledgeCopy:
    """What a plug-in sees of `Knowledge`: copies, since its arrays may be the true block's."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.links, self.history = knowledge.links.copy(), knowledge.history.copy()
        self.min_fractions, self.track = knowledge.min_fractions.copy(), knowledge.track.copy()
        self.min_rates = knowledge.min_rates.copy()
        self.drawn = {name: each.copy() for name, each in knowledge.drawn.items()}
        self.shared_features = knowledge.shared_features.copy()
        queues, mean_gain = knowledge.queues, knowledge.mean_gain
        self.backlog = queues.backlog.copy() if queues else None
        self.burst_chances = queues.arrivals.burst_chances.copy() if queues else None
        self.mean_gains = mean_gain.limits + mean_gain.slack if mean_gain else None
        self._predict = lambda: knowledge.prediction

    @cached_property
    def prediction(self) -> Prediction:
        links, errors = self._predict()
        return Prediction(links.copy(), errors.copy())


def _channel_errors(channels: ComplexArray, normals: FloatArray, error_db: float) -> ComplexArray:
    """Return white errors whose power is `error_db` relative to each user's channel."""
    variances = 10 ** (error_db / 10) * np.mean(np.abs(channels) ** 2, axis=-1, keepdims=True)
    white = (normals[..., 0] + 1j * normals[..., 1]).reshape(channels.shape)
    return np.sqrt(variances / 2.0) * white


def make_knowledge(scenario: Scenario, world: World) -> Knowledge:
    exact = scenario.knows_truth and scenario.history == 1
    return Knowledge(scenario, world) if exact else EstimatedKnowledge(scenario, world)
