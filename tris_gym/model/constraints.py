"""What beamformers must keep to: the limit on their power, and the constraints of a problem."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from tris_gym._support.arrays import ComplexArray, FloatArray
from tris_gym.model.physics import coherent_gains, project_unit_power


class UnitPowerLimit(NamedTuple):
    """Every row of W has a squared norm of at most `unit_power` [W]."""

    unit_power: float

    def project(self, beamformers: ArrayLike) -> ComplexArray:
        """Return the nearest beamformers (..., units, beams) that keep the limit."""
        return project_unit_power(beamformers, self.unit_power)

    def max_gains(self, links: ComplexArray) -> FloatArray:
        """Return P (sum_n |h_n|)^2, the most [W] that each of `links` (..., units) can receive."""
        return self.unit_power * coherent_gains(links)


class Constraint(NamedTuple):
    name: str  # the argument of `Problem` that holds its limits
    settings: tuple[str, ...]  # the fields of `Scenario` that set them


# ||h_t^H W||^2 >= min_gain for each target.
MIN_GAIN = Constraint("min_gain", ("min_gain_fraction", "min_gain_dbm"))
# log2(1 + SINR_k) >= min_rate for each user.
MIN_RATE = Constraint("min_rate", ("min_rate",))
# ||h_c^H W||^2 <= max_clutter_gain for each clutter direction.
MAX_CLUTTER_GAIN = Constraint("max_clutter_gain", ("max_clutter_fraction",))

CONSTRAINTS = {each.name: each for each in (MIN_GAIN, MIN_RATE, MAX_CLUTTER_GAIN)}
