"""Checks on users' code. `who` names that code, as the subject of an error message."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np

from tris_gym.utils.errors import InputError


def require_callable(who: str, given: object, cure: str) -> None:
    if not callable(given):
        raise InputError(f"{who} is a {type(given).__name__}, which cannot be called. {cure}")


def require_size(who: str, mode: object) -> int:
    size: Any = getattr(mode, "size", None)
    if not isinstance(size, Integral) or int(size) < 1:
        raise InputError(f"{who} has size={size!r}. Set size to a whole number of 1 or more.")
    return int(size)


@contextmanager
def blaming(who: str) -> Iterator[None]:
    """Add `who` to any error. Its type and traceback stay, for the author to debug."""
    try:
        yield
    except Exception as error:
        if who not in str(error):
            error.add_note(f"{who} raised this error.")
        raise


def checked_array(
    who: str, what: str, values: Any, shape: tuple[int, ...], axes: str, dtype: type
) -> np.ndarray:
    """Return a copy of the `values` that `who` gave as `what`, if finite and of `shape`."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in ("biufc" if dtype is complex else "biuf"):
        kind = getattr(values, "dtype", type(values).__name__)
        numbers = "numbers" if dtype is complex else "real numbers"
        raise InputError(f"{who} gave {kind} as {what}. Give a NumPy array of {numbers}, {axes}.")
    if array.shape != shape:
        raise InputError(
            f"{who} gave {what} of shape {array.shape}. Give {axes}, which is {shape} here."
        )
    with np.errstate(over="ignore"):
        array = array.astype(dtype, order="C")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(
            f"{who} gave a NaN or an infinity in {what}, at {place}. Give finite numbers."
        )
    return array
