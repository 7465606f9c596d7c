"""Which beams share a colour, and where they radiate."""

import math
from typing import NamedTuple

import numpy as np

from tris_gym.model.physics import steer
from tris_gym.model.scenario import Scenario
from tris_gym.rendering.style import MUTED, TARGET, user_colour
from tris_gym.utils.arrays import ComplexArray, FloatArray

MOST_GROUPS = 15
COSINES = np.linspace(-1.0, 1.0, 161)  # Of the pattern's rows along z, and its columns along x.


class BeamGroup(NamedTuple):
    """Columns of the beamformers that are drawn as one."""

    name: str
    columns: slice
    colour: str


def group_beams(scenario: Scenario) -> list[BeamGroup]:
    """Return a group per beam. Where they are too many, radar beams join, then the last users."""
    n_users, n_radar = scenario.n_users, scenario.n_beams - scenario.n_users
    radar = [BeamGroup("radar", slice(n_users, None), TARGET)] * bool(n_radar)
    if n_radar > 1 and scenario.n_beams <= MOST_GROUPS:
        radar = [
            BeamGroup(f"radar {beam}", slice(n_users + beam, n_users + beam + 1), TARGET)
            for beam in range(n_radar)
        ]
    users = [BeamGroup(f"user {k}", slice(k, k + 1), user_colour(k)) for k in range(n_users)]
    if n_users >= MOST_GROUPS:
        first = MOST_GROUPS - 2
        users[first:] = [BeamGroup(f"users {first}-{n_users - 1}", slice(first, n_users), MUTED)]
    return users + radar


class Radiation:
    """Gain fractions toward the grid `COSINES` x `COSINES`, one axis of the array at a time."""

    def __init__(self, scenario: Scenario) -> None:
        self._array = horizontal, vertical = scenario.array
        self._across = _line_responses(horizontal, scenario.spacing)
        self._up = _line_responses(vertical, scenario.spacing)
        self._peak = scenario.unit_power * scenario.n_units**2

    def pattern(self, beamformers: ComplexArray) -> FloatArray:
        """Return the gain fraction (up, across) of `beamformers` (units, beams) together."""
        up, across = (each.reshape(-1, each.shape[-1]) for each in (self._up, self._across))
        rows = np.tensordot(up, beamformers.T.reshape(-1, *self._array), (1, 2))
        if rows.shape[1] > rows.shape[2]:  # Fewer beams with the same covariance radiate the same.
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        gains = np.zeros((len(up), len(across)))
        for beam in rows.swapaxes(0, 1):
            gains += np.abs(beam @ across.T) ** 2
        cells = gains.reshape(*self._up.shape[:2], *self._across.shape[:2])
        return cells.max(axis=(1, 3)) / self._peak


def _line_responses(n_units: int, spacing: float) -> ComplexArray:
    """Return a^H (cells, samples, units) of a line. Several samples catch lobes within a cell."""
    samples = math.ceil(2 * n_units / len(COSINES))
    offsets = (np.arange(samples) - (samples - 1) / 2) / samples * (COSINES[1] - COSINES[0])
    along = COSINES[:, None] + offsets
    return steer((n_units, 1), np.stack([along, 0 * along], axis=-1), spacing).conj()
