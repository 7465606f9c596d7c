"""The `beamformers` action: the normalised W, with all real parts and then all imaginary parts.

W is divided by the largest magnitude that an entry can have. That is sqrt(unit_power), or the
square root of the total power if the units share their power.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from tris_gym.estimation.knowledge import Knowledge
from tris_gym.model.physics import project_unit_power, shrink_rows
from tris_gym.model.problem import check_beamformers
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray
from tris_gym.utils.compiling import compiled


class BeamformerAction:
    """Can express every W within the power limit. Beams that exceed the limit are scaled down."""

    default_observation = "channels"
    _sharing = 1  # units under one limit

    def __init__(self, scenario: Scenario) -> None:
        self._shape = (scenario.n_units, scenario.n_beams)
        self._sharing = scenario.power.sharing(scenario.n_units)
        self._amplitude = math.sqrt(self._sharing * scenario.unit_power)
        self.size = 2 * math.prod(self._shape)

    def basis(self, knowledge: Knowledge) -> ComplexArray:
        return knowledge.links

    def decode(
        self, actions: FloatArray, links: ComplexArray, out: ComplexArray | None = None
    ) -> ComplexArray:
        beamformers = np.empty((len(actions), *self._shape), complex) if out is None else out
        rows = beamformers if self._sharing == 1 else beamformers.reshape(len(actions), 1, -1)
        _decode(rows, actions, self._amplitude)
        return beamformers

    def encode(self, beamformers: ArrayLike) -> Float32Array:
        """Return the action (..., size) for `beamformers` (..., units, beams) [sqrt(W)]."""
        leading = np.shape(beamformers)[:-2]
        beams = check_beamformers(beamformers, (*leading, *self._shape)) / self._amplitude
        flat = project_unit_power(beams.reshape(-1, self._sharing * self._shape[1]), 1.0)
        flat = flat.reshape(*leading, -1)
        return np.concatenate([flat.real, flat.imag], axis=-1).astype(np.float32)


@compiled
def _decode(beamformers: ComplexArray, actions: FloatArray, amplitude: float) -> None:
    _, n_units, n_beams = beamformers.shape
    for item in range(len(actions)):
        for unit in range(n_units):
            for beam in range(n_beams):
                entry = unit * n_beams + beam
                real, imag = actions[item, entry], actions[item, n_units * n_beams + entry]
                beamformers[item, unit, beam] = complex(amplitude * real, amplitude * imag)
        shrink_rows(beamformers[item], amplitude * amplitude)
