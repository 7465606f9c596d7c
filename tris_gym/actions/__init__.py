"""Action modes: how a vector in [-1, 1] becomes beamformers."""

from collections.abc import Callable
from typing import Protocol

from tris_gym._support.arrays import ComplexArray, FloatArray
from tris_gym.actions.aim import AimAction
from tris_gym.actions.beamformers import BeamformerAction
from tris_gym.estimation.knowledge import Knowledge
from tris_gym.model.scenario import Scenario


class ActionMode(Protocol):
    size: int
    default_observation: str

    def basis(self, knowledge: Knowledge) -> ComplexArray:
        """Return the links that `decode` is to be given."""

    def decode(
        self, actions: FloatArray, links: ComplexArray, out: ComplexArray | None = None
    ) -> ComplexArray:
        """Return beamformers (batch, units, beams) [sqrt(W)] that keep every unit's limit.

        `actions` is (batch, size) and finite. `links` (batch, links, units) come from `basis`.
        `out` is zeros or an earlier result, to be reused: fresh memory is slow for large batches.
        """


ACTIONS: dict[str, Callable[[Scenario], ActionMode]] = {
    "beamformers": BeamformerAction,
    "aim": AimAction,
}
