"""Types for scenario fields. Each accepts the ways in which people write such a value."""

import re
from collections.abc import Callable
from typing import Annotated, Any, NoReturn

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, Field

from tris_gym.utils.errors import InputError


def plain(value: Any) -> Any:
    """Return `value` with NumPy scalars and arrays turned into Python's own types."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def _refuse_truth_values(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


def split_shape(value: Any) -> Any:
    if isinstance(value, str):
        value = re.split(r"\s*[x\u00d7*,]\s*", value.strip(" []()").lower())
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(
            "give the numbers of horizontal and vertical units, such as 4x4, or 16x1 for a line"
        )
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_interval(value: Any) -> Any:
    if len(ends := _as_list(value)) not in (1, 2):
        raise ValueError("give one value, or [lowest, highest]")
    return [ends[0], ends[-1]]


def _check_order(interval: tuple[float, float]) -> tuple[float, float]:
    if interval[0] > interval[1]:
        raise ValueError("give the lower end first")
    return interval


def _as_points(value: Any) -> Any:
    points = _as_list(value)
    if points and not isinstance(points[0], list | tuple):
        points = [points]
    if any(not isinstance(point, list | tuple) or len(point) not in (2, 3) for point in points):
        raise ValueError("give [x, y] or [x, y, z] in metres for each position")
    return points


def _choice(value: Any) -> Any:
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


def _name_or_function(value: Any) -> Any:
    if not (isinstance(value, str) or callable(value)):
        raise ValueError("give a registered name, or a generator function")
    return value.strip().lower() if isinstance(value, str) else value


NameOrFunction = Annotated[str | Callable[..., Any], BeforeValidator(_name_or_function)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_refuse_truth_values)]
Whole = Annotated[int, BeforeValidator(_refuse_truth_values)]
Count = Annotated[Whole, Field(ge=1)]
Deadline = Annotated[Count, Field(le=1000)]
Amount = Annotated[Number, Field(ge=0, le=1e15)]
Positive = Annotated[Number, Field(gt=0, le=1e15)]
Decibels = Annotated[Number, Field(ge=-300, le=300)]
Shape = Annotated[tuple[Count, Count], BeforeValidator(split_shape)]
Points = Annotated[tuple[tuple[Number, ...], ...], BeforeValidator(_as_points)]
Interval = Annotated[
    tuple[Amount, Amount], BeforeValidator(_as_interval), AfterValidator(_check_order)
]
AnyCase = BeforeValidator(_choice)


class FrozenMapping(dict[str, Any]):
    """A mapping that cannot change, so that a `Scenario` stays frozen and can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> Any:
        return FrozenMapping, (dict(self),)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(
            "A setting cannot be changed in place. Use env.reset(options=...) or Scenario.replace."
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


class GrowingModel(BaseModel):
    """A model to which releases add fields. An older pickle gets the defaults of the new fields."""

    def __setstate__(self, state: dict[Any, Any]) -> None:
        fields = type(self).model_fields
        defaults = {name: each.default for name, each in fields.items() if not each.is_required()}
        stored = defaults | state["__dict__"]
        super().__setstate__(state | {"__dict__": {name: stored[name] for name in fields}})
