"""Observation modes: how the transmitter's knowledge becomes a flat float32 vector."""

from collections.abc import Callable
from typing import Protocol

from tris_gym._support.arrays import Float32Array
from tris_gym.estimation.knowledge import Knowledge
from tris_gym.model.scenario import Scenario
from tris_gym.observations.channels import ChannelObservation
from tris_gym.observations.features import FeatureObservation


class ObservationMode(Protocol):
    size: int
    bound: float  # Every entry lies within plus or minus this.

    def observe(self, knowledge: Knowledge) -> Float32Array:
        """Return a new array (copies, size)."""


OBSERVATIONS: dict[str, Callable[[Scenario], ObservationMode]] = {
    "channels": ChannelObservation,
    "features": FeatureObservation,
}
