"""Limits on measures, and the three constraints that have their own arguments and settings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tris_gym.measures.base import Array, find_measure, is_in_decibels, measure_name
from tris_gym.model.fields import FrozenMapping, plain

# Programs and pickles of earlier releases look for the transmitters here.
from tris_gym.model.transmitter import TotalPowerLimit, UnitPowerLimit  # noqa: F401
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.errors import InputError

SIDES = {"at_least": 1, "at_most": -1}  # the settings that hold limits, and the sign of each
Bounds = float | tuple[float, ...]  # one for all entries of a measure, or one for each


class Limit(NamedTuple):
    """sign (value - bound) >= 0, for every entry of a measure. It is never in decibels."""

    measure: str
    sign: int
    bounds: FloatArray  # (1 or batch, 1 or entries)

    def slack(self, values: Array) -> Array:
        """Return sign (value / bound - 1) for `values` (batch, entries).

        It is negative if the limit is violated.

        For a bound of zero, the result is sign * value. `bounds` must be of the same library as
        `values`.
        """
        return self.sign * (values - self.bounds) / (self.bounds + (self.bounds == 0))

    def shortfall(self, values: FloatArray) -> FloatArray:
        """Return the cost (batch,) in [0, 1]: 1 - value / bound, or 1 - bound / value for a cap."""
        miss = np.maximum(-self.slack(values).min(axis=1), 0.0)
        return np.minimum(miss, 1.0) if self.sign > 0 else 1.0 - 1.0 / (1.0 + miss)


def make_limit(key: str, bounds: Any) -> Limit:
    """Return the limit that a `key` such as "at_least.rate" or "at_most.power_db" names."""
    side, _, name = key.partition(".")
    values = np.atleast_2d(np.asarray(bounds, float))
    linear = 10.0 ** (values / 10.0) if is_in_decibels(name) else values
    return Limit(find_measure(name).name, SIDES[side], linear)


def limit_keys(posed: Any) -> dict[str, Bounds]:
    """Return the limits of a `Problem` or a `Scenario`, under keys such as "at_least.rate"."""
    return {f"{s}.{name}": each for s in SIDES for name, each in (getattr(posed, s) or {}).items()}


def by_side(limits: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `limit_keys`: return the arguments `at_least` and `at_most`."""
    split = [(*key.partition(".")[::2], bounds) for key, bounds in limits.items()]
    return {side: {name: each for s, name, each in split if s == side} or None for side in SIDES}


def is_limit_key(name: str) -> bool:
    side, _, measure = name.partition(".")
    return side in SIDES and bool(measure)


def tightened(key: str, bounds: Bounds, factor: float) -> FloatArray:
    """Return the `bounds` of the limit `key`, made harder by `factor`."""
    ratio = factor ** SIDES[key.partition(".")[0]]
    return (
        np.add(bounds, 10 * np.log10(ratio)) if is_in_decibels(key) else np.multiply(bounds, ratio)
    )


def check_limits(side: str, given: Any) -> Mapping[str, Bounds] | None:
    """Return the argument `at_least` or `at_most` in the form that is stored."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise InputError(
            f'{side} is {given!r}. Give a bound for each measure, as in {{"rate": 4}}.'
        )
    found = {measure_name(name): each for name, each in given.items() if each is not None}
    return FrozenMapping({n: _bounds(f"{side}.{n}", found[n]) for n in sorted(found)}) or None


def _bounds(key: str, given: Any) -> Bounds:
    values = np.asarray(plain(given), object)
    is_number = [isinstance(x, int | float) and not isinstance(x, bool) for x in values.flat]
    if values.ndim > 1 or not all(is_number or [False]) or not np.isfinite(values.tolist()).all():
        raise InputError(
            f"{key} is {given!r}. Give a finite number, or one number for each entry of the "
            "measure."
        )
    values = values.astype(float)
    if is_in_decibels(key):
        if np.abs(values).max() > 300:
            raise InputError(f"{key} is {given!r}. Give decibels from -300 to 300.")
    elif values.min() < 0 or (values.min() == 0 and key.startswith("at_most")):
        least = "above zero" if key.startswith("at_most") else "of zero or more"
        raise InputError(
            f"{key} is {given!r}. Give a bound {least}. For decibels, write {key}_db. If the "
            "measure can be negative, add a constant to it."
        )
    return tuple(map(float, values)) if values.ndim else float(values)


def check_report(given: Any) -> tuple[str, ...] | None:
    """Return the argument `report` in the form that is stored."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple | None):
        raise InputError(f'report is {given!r}. Give a list of measures, as in ["power"].')
    return tuple(dict.fromkeys(map(measure_name, names or ()))) or None


class Constraint(NamedTuple):
    """A limit that the compiled kernels and the special solvers know."""

    name: str  # the argument of `Problem` that holds its bounds
    settings: tuple[str, ...]  # the fields of `Scenario` that set them
    key: str  # the same limit, as `limit_keys` would name it


# ||h_t^H W||^2 >= min_gain for each target.
MIN_GAIN = Constraint("min_gain", ("min_gain_fraction", "min_gain_dbm"), "at_least.gain_fraction")
# log2(1 + SINR_k) >= min_rate for each user.
MIN_RATE = Constraint("min_rate", ("min_rate",), "at_least.rate")
# ||h_c^H W||^2 <= max_clutter_gain for each clutter direction.
MAX_CLUTTER_GAIN = Constraint(
    "max_clutter_gain", ("max_clutter_fraction",), "at_most.clutter_fraction"
)

CONSTRAINTS = {each.name: each for each in (MIN_GAIN, MIN_RATE, MAX_CLUTTER_GAIN)}
