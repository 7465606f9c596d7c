"""The setting `max_track_error_deg`: each target is tracked, and tracking needs a minimum gain."""

from typing import Any

import numpy as np

from tris_gym.channels.motion import sight_lines
from tris_gym.estimation.parts import Layout, Part, register_part
from tris_gym.model.metrics import FIRST_LINK
from tris_gym.model.physics import steer
from tris_gym.model.scenario import Scenario
from tris_gym.tracking.tracker import TRACK_FEATURES, Tracker
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.saving import saved


@register_part
class Tracking(Part):
    name, stage, SAVED = "tracking", 2, saved("tracker")

    def __init__(self, scenario: Scenario, world: Any, knowledge: Any, earlier: Any) -> None:
        super().__init__(scenario, world, knowledge, earlier)
        self.tracker = knowledge.tracker = Tracker(scenario, len(world.links))
        self._normals = earlier["normals"].values[:, : scenario.n_targets]
        knowledge.track = np.zeros((len(world.links), self.layout(scenario).track))

    @staticmethod
    def applies(scenario: Scenario) -> bool:
        return scenario.tracks_targets

    @staticmethod
    def layout(scenario: Scenario) -> Layout:
        return Layout(track=TRACK_FEATURES * scenario.n_targets)

    def restart(self, copies: IntArray) -> None:
        self.tracker.restart(copies, *self._echo(copies, 1.0))

    def warm_up(self, copies: IntArray) -> None:
        self.tracker.update(copies, *self._echo(copies, 1.0))

    def advance(self, copies: IntArray, beams: ComplexArray, outcomes: FloatArray) -> None:
        fractions = outcomes[copies, FIRST_LINK:][:, self.scenario.target_rows]
        self.tracker.update(copies, *self._echo(copies, fractions))

    def perceive(self, copies: IntArray) -> None:
        """A track predicts the current block, so it skips any delay."""
        scenario, knowledge = self.scenario, self.knowledge
        predicted = steer(scenario.array, self.tracker.means[copies, :, :, 0], scenario.spacing)
        tracked = self._amplitudes(copies)[..., None] * predicted
        knowledge.links[copies, scenario.target_rows] = tracked
        knowledge.track[copies] = self.tracker.features(copies).reshape(len(copies), -1)

    def thresholds(self, copies: IntArray, fractions: FloatArray) -> FloatArray:
        return np.maximum(fractions, self.tracker.needed_gains(copies) / self._peak_gains(copies))

    def _echo(
        self, copies: IntArray, gain_fractions: FloatArray | float
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        positions = self.world.positions(copies)[:, self.scenario.target_rows]
        cosines, distances = sight_lines(positions, self.scenario.tris_height)
        return cosines, distances, gain_fractions * self._peak_gains(copies), self._normals[copies]

    def _peak_gains(self, copies: IntArray) -> FloatArray:
        return self.scenario.unit_power * (self.scenario.n_units * self._amplitudes(copies)) ** 2

    def _amplitudes(self, copies: IntArray) -> FloatArray:
        """Return the targets' path amplitudes, which are known from the delays of their echoes."""
        return np.abs(self.world.links[copies, self.scenario.target_rows, 0])
