"""The settings `csi_delay`, `csi_error_db` and `direction_error_deg`."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from tris_gym.estimation.knowledge import Knowledge, Prediction
from tris_gym.estimation.parts import Layout, Part, register_part
from tris_gym.model.physics import steer
from tris_gym.model.scenario import Scenario
from tris_gym.stale.prediction import predict
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.saving import saved


@register_part
class Normals(Part):
    """The standard normal draws of a block, which estimates and echoes take from one stream.

    `values` is (copies, targets and then the users' noisy entries, 2).
    """

    name, stage, SAVED = "normals", 0, saved("_rngs")

    def __init__(self, scenario: Scenario, *others: Any) -> None:
        super().__init__(scenario, *others)
        noisy_entries = scenario.n_users * scenario.n_units * (scenario.csi_error_db is not None)
        self.values = np.zeros((len(self.world.links), scenario.n_targets + noisy_entries, 2))
        self._rngs: dict[int, np.random.Generator] = {}

    @staticmethod
    def applies(scenario: Scenario) -> bool:
        return Stale.applies(scenario) or scenario.tracks_targets

    def seed(self, copies: IntArray, rngs: Sequence[np.random.Generator]) -> None:
        # A child generator leaves the world's draws alone, so errors do not change the channels.
        self._rngs.update(zip(copies.tolist(), (rng.spawn(1)[0] for rng in rngs), strict=True))

    def advance(self, copies: IntArray, *played: Any) -> None:
        for copy in copies.tolist():
            self._rngs[copy].standard_normal(out=self.values[copy])

    restart = warm_up = advance


@register_part
class Stale(Part):
    name, stage, SAVED = "stale", 1, saved("_estimates")

    def __init__(self, scenario: Scenario, world: Any, knowledge: Knowledge, earlier: Any) -> None:
        super().__init__(scenario, world, knowledge, earlier)
        n_copies, *shape = world.links.shape
        self._estimates = np.zeros((n_copies, scenario.csi_delay + 1, *shape), complex)
        self._normals = earlier["normals"].values
        knowledge.predictor = partial(_predict, scenario)

    @staticmethod
    def applies(scenario: Scenario) -> bool:
        return scenario.has_stale_users or bool(scenario.n_targets and scenario.direction_error_deg)

    @staticmethod
    def layout(scenario: Scenario) -> Layout:
        return Layout(n_bytes=32 * scenario.n_links * scenario.n_units * scenario.csi_delay)

    def perceive(self, copies: IntArray) -> None:
        """Put an estimate of this block at the head of a queue, and show the one at its end."""
        scenario, normals = self.scenario, self._normals[copies]
        links, targets = self.knowledge.links[copies], scenario.target_rows
        if scenario.csi_error_db is not None:
            users = links[:, : scenario.n_users]
            users += _channel_errors(users, normals[:, scenario.n_targets :], scenario.csi_error_db)
        if scenario.direction_error_deg:
            offsets = math.radians(scenario.direction_error_deg) * normals[:, : scenario.n_targets]
            links[:, targets] *= steer(scenario.array, offsets, scenario.spacing)
        self._estimates[copies, 1:] = self._estimates[copies, :-1]
        self._estimates[copies, 0] = links
        self.knowledge.links[copies] = self._estimates[copies, -1]


def _predict(scenario: Scenario, knowledge: Knowledge) -> Prediction:
    estimates = np.concatenate([knowledge.links[:, None], knowledge.history], axis=1)
    links, errors = predict(scenario, estimates)
    return Prediction(links, errors + knowledge.errors)


def _channel_errors(channels: ComplexArray, normals: FloatArray, error_db: float) -> ComplexArray:
    """Return white errors whose power is `error_db` relative to each user's channel."""
    variances = 10 ** (error_db / 10) * np.mean(np.abs(channels) ** 2, axis=-1, keepdims=True)
    white = (normals[..., 0] + 1j * normals[..., 1]).reshape(channels.shape)
    return np.sqrt(variances / 2.0) * white
