"""The setting `vary`: ranges from which other settings are drawn, anew for each episode."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from tris_gym.measures.base import measure_name
from tris_gym.model.constraints import SIDES, is_limit_key
from tris_gym.model.fields import FrozenMapping, Number, plain
from tris_gym.utils.errors import suggest
from tris_gym.utils.seeds import state_hash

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


FrozenRanges = FrozenMapping  # Older pickles name it.


def draw_settings(
    ranges: Mapping[str, tuple[float, float]], rng: np.random.Generator
) -> dict[str, float]:
    """Return one uniform draw from each range, by name.

    Each draw is a hash of the setting's name and of the generator's state. It therefore consumes
    none of the random numbers for the channels, and does not depend on which other settings vary.
    """
    return {
        name: lowest + (highest - lowest) * state_hash(rng, name, 6) / 2**48
        for name, (lowest, highest) in ranges.items()
    }


def flat_ranges(value: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    """Return the names and ranges in `value`, where TOML nests those of `at_least.rate`."""
    found: list[tuple[str, Any]] = []
    for key, ends in value.items():
        name = setting_name(key)
        if name in SIDES and isinstance(ends, Mapping):
            found += [(setting_name(f"{name}.{inner}"), ends[inner]) for inner in ends]
        else:
            found.append((name, ends))
    return found


def setting_name(key: object) -> str:
    """Return a setting's name as it is stored. That of a measure keeps its hyphens."""
    field, dot, measure = str(key).strip().lower().partition(".")
    return re.sub(r"[-\s]", "_", field) + dot + measure


def _as_ranges(value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise ValueError('give a range for each name, as in {"unit_power_dbm": [-20, 20]}')
    ranges = {}
    for name, ends in flat_ranges(value):
        if is_limit_key(name):
            side, _, measure = name.partition(".")
            name = f"{side}.{measure_name(measure)}"
        elif name not in VARIABLE:
            hint = suggest(name, [*VARIABLE, "at_least.MEASURE", "at_most.MEASURE"])
            raise ValueError(f"{name} cannot vary. {hint.rstrip('.')}")
        if name in ranges:
            raise ValueError("it names a setting twice. Remove one of the two")
        if not isinstance(ends := plain(ends), list) or len(ends) != 2:
            raise ValueError(f"give [lowest, highest] for {name}")
        ranges[name] = ends
    return ranges


def _freeze(ranges: dict[str, tuple[float, float]]) -> FrozenMapping | None:
    for name in (name for name, (lowest, highest) in ranges.items() if lowest > highest):
        raise ValueError(f"give the lower end of {name} first")
    order = [*VARIABLE, *sorted(ranges)]
    return FrozenMapping({name: ranges[name] for name in order if name in ranges}) or None


Ranges = Annotated[
    dict[str, tuple[Number, Number]], BeforeValidator(_as_ranges), AfterValidator(_freeze)
]
