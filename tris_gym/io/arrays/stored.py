"""An array in a file, of which the shape is known before any of it is read."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tris_gym.io.arrays.subscripts import Container

Window = tuple[slice, ...]
COMPLEX_BYTES = 16
UNNAMED = "?"
DESCRIBING_ATTRIBUTES = ("axes", "convention", "coordinates", "bounds")
_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


@dataclass(frozen=True)
class Stored:
    """A numeric array in a file.

    Attributes:
        name: as `--variable` spells it.
        shape: as the program that saved it shows it.
        read: returns a window of the array, one slice per axis.
        is_complex: False if its numbers are known to be real.
        partial: whether a window is read without the rest of the array.
        from_matlab: MATLAB drops trailing axes of length 1.
        axes, convention: what the file itself states, if it does. An axis may be `UNNAMED`.
        dimensions: the file's own words for the axes, which need not mean what ours do.
        coordinates: further arrays that only label this one.
        ignored: the columns of a table that are no part of it.
        is_list: its first axis runs over listed variables, one for each user or target.
        is_pair: it joins two variables, as real and imaginary parts.
    """

    name: str
    shape: tuple[int, ...]
    read: Callable[[Window], np.ndarray]
    is_complex: bool
    partial: bool = False
    from_matlab: bool = False
    axes: str | None = None
    convention: str | None = None
    dimensions: tuple[str, ...] = ()
    coordinates: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    is_list: bool = False
    is_pair: bool = False

    def __str__(self) -> str:
        return f"{self.name} {self.shape}"


# Each top-level name, and what lists the arrays under it. Listing a cell means loading it.
Contents = Mapping[str, Callable[[], Iterable[Stored | Container]]]


def described(stored: Stored, attributes: Mapping[str, Any]) -> Stored:
    """Return `stored` with what its HDF5 or NetCDF attributes say of it."""
    axes, convention, *labels = (attribute_text(attributes, key) for key in DESCRIBING_ATTRIBUTES)
    coordinates = tuple(" ".join(filter(None, labels)).split())
    return replace(stored, axes=axes, convention=convention, coordinates=coordinates)


def attribute_text(attributes: Mapping[str, Any], key: str) -> str | None:
    """Return the attribute `key` if it is one text."""
    value = attributes.get(key)
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return value if isinstance(value, str) else None


def is_numeric(dtype: np.dtype) -> bool:
    """Whether `dtype` is a number, or a record of a real and an imaginary part."""
    return dtype.kind in "iuf" or is_complex(dtype)


def is_complex(dtype: np.dtype) -> bool:
    """Whether the numbers of `dtype` have two parts."""
    return dtype.kind == "c" or _part_fields(dtype) is not None


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Return `values`, with records of two parts turned into complex numbers."""
    fields = _part_fields(values.dtype)
    return values if fields is None else join_parts(values[fields[0]], values[fields[1]])


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Return real + j imaginary, without the product that would warn of an infinity."""
    joined = real.astype(complex)
    joined.imag = imaginary
    return joined


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in _PART_FIELDS:
        if fields.keys() == {real, imaginary}:
            return fields[real], fields[imaginary]
    return None
