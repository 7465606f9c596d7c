"""The setting `vary`: ranges from which other settings are drawn, anew for each episode."""

from collections.abc import Mapping
from typing import Annotated, Any, NoReturn

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from tris_gym._support.errors import InputError, suggest
from tris_gym._support.seeds import state_hash
from tris_gym.model.fields import Number, plain

VARIABLE = (
    "unit_power_dbm",
    "noise_dbm",
    "min_gain_fraction",
    "min_gain_dbm",
    "min_rate",
    "rician_factor",
    "reference_loss_db",
    "user_path_loss_exponent",
    "target_path_loss_exponent",
    "user_height",
    "target_height",
)


class FrozenRanges(dict[str, tuple[float, float]]):
    """A mapping that cannot change, so that a `Scenario` stays frozen and can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> Any:
        return FrozenRanges, (dict(self),)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError('vary cannot change in place. Use env.reset(options={"vary": ...}).')

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def draw_settings(
    ranges: Mapping[str, tuple[float, float]], rng: np.random.Generator
) -> dict[str, float]:
    """Return one uniform draw from each range, by name.

    Each is a hash of its name and of the generator's state. So it takes nothing from the draws of
    the channels, and is the same whatever else varies.
    """
    return {
        name: lowest + (highest - lowest) * state_hash(rng, name, 6) / 2**48
        for name, (lowest, highest) in ranges.items()
    }


def _as_ranges(value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise ValueError('give a range for each name, as in {"unit_power_dbm": [-20, 20]}')
    ranges = {str(name).strip().lower().replace("-", "_"): plain(value[name]) for name in value}
    if len(ranges) < len(value):
        raise ValueError("it names a setting twice. Keep one")
    for name, ends in ranges.items():
        if name not in VARIABLE:
            raise ValueError(f"{name} cannot vary. {suggest(name, VARIABLE).rstrip('.')}")
        if not isinstance(ends, list) or len(ends) != 2:
            raise ValueError(f"give [lowest, highest] for {name}")
    return ranges


def _freeze(ranges: dict[str, tuple[float, float]]) -> FrozenRanges | None:
    for name in (name for name, (lowest, highest) in ranges.items() if lowest > highest):
        raise ValueError(f"give the lower end of {name} first")
    return FrozenRanges({name: ranges[name] for name in VARIABLE if name in ranges}) or None


Ranges = Annotated[
    dict[str, tuple[Number, Number]], BeforeValidator(_as_ranges), AfterValidator(_freeze)
]
