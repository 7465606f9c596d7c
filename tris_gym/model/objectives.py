"""What a problem optimises: the worst entry of one measure."""

from typing import NamedTuple

import numpy as np

from tris_gym.measures.base import MEASURES, find_measure, measure_name, unit_of
from tris_gym.model.constraints import MIN_GAIN, MIN_RATE, Constraint
from tris_gym.registry import PLUGIN_HINT
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.errors import InputError, suggest

WEIGHTED_SUM_RATE, LOWEST_GAIN_FRACTION, LOWEST_RATE = range(3)


class Objective(NamedTuple):
    name: str
    measure: str
    title: str  # of a picture
    quantity: str  # the heading of a column
    unit: str  # of the measure
    sign: int = 1  # -1 where lower is better
    code: int | None = None  # of its formula in the compiled kernels, if they have one
    decimals: int | None = None  # that a table shows; by default, four significant figures
    threshold: Constraint = MIN_GAIN  # what it is traded against
    unread: Constraint = MIN_RATE  # the other threshold, which has no effect
    is_in_watts: bool = False  # If true, `value` is the measure times `Problem.max_gain`.

    @property
    def value_unit(self) -> str:
        """The unit of `Metrics.value`."""
        return "W" if self.is_in_watts else self.unit

    def scored(self, earned: FloatArray, best: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return what blocks add to a score's numerator and denominator, where `best` is 100 %.

        The three compiled objectives are summed as they are. Any other objective may span orders of
        magnitude, so each block counts as earned / best, and a block whose reference value is zero
        is ignored.
        """
        if self.code is not None:
            return earned, best
        return earned * (best > 0) / np.where(best > 0, best, 1.0), (best > 0).astype(float)


def _rate_objective(name: str, title: str, code: int, decimals: int) -> Objective:
    return Objective(name, name, title, f"{title} [bit/s/Hz]", "bit/s/Hz", 1, code, decimals)


OBJECTIVES = {
    # sum_k c_k log2(1 + SINR_k): the paper's problem P0.
    "sum_rate": _rate_objective("sum_rate", "sum rate", WEIGHTED_SUM_RATE, 2),
    # min_t ||h_t^H W||^2 over its maximum: the paper's problem P1.
    "gain": Objective(
        name="gain",
        measure="gain_fraction",
        title="sensing gain",
        quantity="gain fraction",
        unit="",
        code=LOWEST_GAIN_FRACTION,
        decimals=4,
        threshold=MIN_RATE,
        unread=MIN_GAIN,
        is_in_watts=True,
    ),
    # min_k log2(1 + SINR_k) / c_k, over the users with a weight c_k.
    "max_min_rate": _rate_objective("max_min_rate", "lowest rate", LOWEST_RATE, 3),
}


def find_objective(name: object) -> Objective:
    """Return the objective "gain", or that of any registered measure."""
    if isinstance(name, str) and name in OBJECTIVES:
        return OBJECTIVES[name]
    if callable(name):
        raise InputError(
            "objective must be a name, not a function. Register the function with "
            "register_measure, and give that name."
        )
    if (key := MEASURES.key(name)).replace("-", "_") in OBJECTIVES:
        return OBJECTIVES[key.replace("-", "_")]
    try:
        key = measure_name(key)
    except InputError:
        if MEASURES.failures:
            raise
        hint = suggest(key, {**OBJECTIVES, **MEASURES})
        raise InputError(f"Unknown objective {name!r}. {hint} {PLUGIN_HINT}") from None
    unit = unit_of(key)
    return Objective(key, key, key, with_unit(key, unit), unit, find_measure(key).sign)


def with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name
