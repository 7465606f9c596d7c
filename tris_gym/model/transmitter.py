"""The power limits of the transmitter. Both kinds have the same interface."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tris_gym.model.physics import coherent_gains, project_total_power, project_unit_power
from tris_gym.utils.arrays import ComplexArray, FloatArray

PowerLimitName = Literal["unit", "total"]


class UnitPowerLimit(NamedTuple):
    """A TRIS: every row of W has a squared norm of at most P = `unit_power` [W]."""

    unit_power: float

    @property
    def name(self) -> PowerLimitName:
        return "unit"

    @property
    def title(self) -> str:
        return "transmissive RIS"

    def sharing(self, n_units: int) -> int:
        """Return how many of the `n_units` share one power limit."""
        return 1

    def keywords(self, n_units: int) -> dict[str, float]:
        """Return the argument of `Problem` that gives this transmitter."""
        return {"unit_power": self.unit_power}

    def project(self, beamformers: ArrayLike) -> ComplexArray:
        """Return the nearest beamformers (..., units, beams) that satisfy the limit."""
        return project_unit_power(beamformers, self.unit_power)

    def max_gains(self, links: ComplexArray) -> FloatArray:
        """Return P (sum_n |h_n|)^2, the maximum gain [W] of each of `links` (..., units)."""
        return self.unit_power * coherent_gains(links)

    def strongest_beams(self, columns: ComplexArray) -> ComplexArray:
        """Return the beam that achieves the maximum gain for each of `columns` (units, links)."""
        return math.sqrt(self.unit_power) * np.exp(1j * np.angle(columns))

    def loads(self, row_powers: FloatArray) -> FloatArray:
        """Return how much of its limit each unit uses, from `row_powers` (..., units) [W]."""
        return row_powers / self.unit_power


class TotalPowerLimit(NamedTuple):
    """The units share their power: ||W||_F^2 <= N P. The methods are those of `UnitPowerLimit`."""

    unit_power: float  # P, the mean

    @property
    def name(self) -> PowerLimitName:
        return "total"

    @property
    def title(self) -> str:
        return "array with shared power"

    def sharing(self, n_units: int) -> int:
        return n_units

    def keywords(self, n_units: int) -> dict[str, float]:
        return {"total_power": n_units * self.unit_power}

    def project(self, beamformers: ArrayLike) -> ComplexArray:
        return project_total_power(beamformers, np.shape(beamformers)[-2] * self.unit_power)

    def max_gains(self, links: ComplexArray) -> FloatArray:
        """Return N P ||h||^2."""
        squares = np.ascontiguousarray(links.real**2 + links.imag**2)
        return links.shape[-1] * self.unit_power * squares.sum(axis=-1)

    def strongest_beams(self, columns: ComplexArray) -> ComplexArray:
        norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-150)
        return math.sqrt(len(columns) * self.unit_power) * columns / norms

    def loads(self, row_powers: FloatArray) -> FloatArray:
        return np.full(row_powers.shape, row_powers.mean(axis=-1, keepdims=True) / self.unit_power)


Transmitter = UnitPowerLimit | TotalPowerLimit
TRANSMITTERS: dict[str, type[Transmitter]] = {"unit": UnitPowerLimit, "total": TotalPowerLimit}
