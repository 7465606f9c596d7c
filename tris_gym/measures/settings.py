"""The settings that measures read: those of the array, and those that a measure declares."""

import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

from tris_gym.utils.errors import InputError

USUAL_SPACING, USUAL_ECHO_GAIN_DB = 0.5, -50.0
GEOMETRY = ("array", "spacing", "echo_gain_db")  # fields of `Scenario` that any measure may read
TAKEN_NAMES = set(GEOMETRY)  # The modules that have keywords of their own add them.


class Setting(NamedTuple):
    """Declares a number that a measure reads from `block.settings`.

    A valid value satisfies above < value <= at_most.
    """

    default: float
    description: str = ""
    above: float = -math.inf
    at_most: float = math.inf

    def check(self, name: str, value: object) -> float:
        """Return `value` as a float, or raise an `InputError` if it is not valid."""
        number = math.nan
        if isinstance(value, Real | str) and not isinstance(value, bool):
            with suppress(ValueError):  # A file may quote its numbers.
                number = float(value)
        if not (math.isfinite(number) and self.above < number <= self.at_most):
            ends = {"above": self.above, "at most": self.at_most}
            words = [f" {side} {end:g}" for side, end in ends.items() if math.isfinite(end)]
            raise InputError(f"{name} cannot be {value!r}. Give a number{' and'.join(words)}.")
        return number


def as_settings(who: str, given: Any, others: Mapping[str, Setting]) -> dict[str, Setting]:
    """Return the settings that the measure `who` declares, beside those of the `others`."""
    if not isinstance(given, Mapping):
        raise InputError(f'{who} has settings={given!r}. Give defaults, as in {{"width": 2.0}}.')
    found = {}
    for name, each in given.items():
        setting = found[name] = each if isinstance(each, Setting) else Setting(each)
        if not (isinstance(name, str) and name.isidentifier() and name.islower()):
            raise InputError(
                f"{who} cannot name a setting {name!r}. Use a lower-case Python identifier."
            )
        if name in TAKEN_NAMES or others.get(name, setting) != setting:
            is_readable = name in GEOMETRY or name in others
            raise InputError(
                f"{who} cannot declare the setting {name}, because that name is taken. Choose "
                f"another name{', or read it without declaring it' * is_readable}."
            )
        setting.check(f"The default of {name}", setting.default)
    return found
