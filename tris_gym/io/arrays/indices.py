"""Indices as they are passed or typed: `0,1`, `0-3`, `subcarrier=0,time=2`. They count from 0."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tris_gym.io.arrays.axes import axis_name
from tris_gym.utils.arrays import IntArray
from tris_gym.utils.errors import InputError

Indices = str | int | Sequence[Any] | np.ndarray
Selection = str | Mapping[str, Indices]


def parse_indices(given: Indices, length: int, what: str) -> IntArray:
    """Return `given` as indices into an axis of `length`. `what` names the flag, for messages.

    Text is `all`, or numbers and inclusive ranges. Semicolons or nested lists make rows.
    """

    def check(lowest: int, highest: int) -> None:
        if lowest < 0 or highest >= length:
            raise InputError(
                f"{what} asks for index {lowest if lowest < 0 else highest}, but that axis has "
                f"length {length}. Give indices from 0 to {length - 1}."
            )

    def expand(item: str) -> range:
        if item == "all":
            return range(length)
        first, last = map(int, item.split("-") if "-" in item else (item, item))
        if last < first:
            raise ValueError(item)
        check(first, last)
        return range(first, last + 1)

    try:
        values: Any = given
        if isinstance(given, str):
            text = re.sub(r"\s*-\s*", "-", given.lower())
            items = [re.findall(r"[^\s,\[\]()]+", row) for row in text.split(";")]
            rows = [[index for item in row for index in expand(item)] for row in items]
            values = rows if len(rows) > 1 else rows[0]
        indices = np.atleast_1d(values)
        if (
            indices.dtype.kind not in "iuf"
            or not indices.size
            or (indices != indices.round()).any()
        ):
            raise ValueError(given)
        check(int(indices.min()), int(indices.max()))
    except InputError:
        raise
    except (ValueError, OverflowError):
        shown = " ".join(repr(given).split())
        raise InputError(f"{what} cannot be {shown}. Give indices like 0,1 or 0-3.") from None
    return indices.astype(np.int64)


def parse_selection(select: Selection | None) -> dict[str, Indices]:
    """Return the indices, still as they were given, that `select` has for each axis."""
    pairs: list[Any] = list(select.items()) if isinstance(select, Mapping) else []
    if select and not pairs:
        pairs = [item.split("=") for item in re.split(r",(?=[^,=]*=)", str(select))]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--select cannot be {select!r}. Write it like subcarrier=0,time=2.")
    selection = {axis_name(name): indices for name, indices in pairs}
    if len(selection) < len(pairs):
        raise InputError(f"--select {select} names an axis twice. Name each axis once.")
    return selection
