"""One array from several in a file: entries stacked, or a real and an imaginary part joined."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from tris_gym.io.arrays.stored import Stored, Window, as_numbers, join_parts
from tris_gym.utils.errors import InputError


def stacked(name: str, entry_names: np.ndarray, arrays: Mapping[str, Stored], flag: str) -> Stored:
    """Return the named `arrays` along the axes of `entry_names`. One that is absent is NaN."""
    entries = [arrays[each] for each in entry_names.flat if each in arrays]
    first, n_axes = entries[0], entry_names.ndim
    for other in entries:
        if other.shape != first.shape:
            raise InputError(
                f"{name} cannot be stacked: {first} and {other} differ in shape. Choose one of "
                f"them with {flag}."
            )
        is_alike = (other.axes, other.convention) == (first.axes, first.convention)
        if not is_alike or _are_transposed(first.dimensions, other.dimensions):
            raise InputError(
                f"{first} and {other} state different axes or conventions. Save both with the same "
                "axes and convention."
            )

    def read_entry(entry: str, window: Window) -> np.ndarray:
        if entry in arrays:
            return as_numbers(arrays[entry].read(window))
        return np.broadcast_to(np.nan, first.shape)[window]

    def read(window: Window) -> np.ndarray:
        chosen = entry_names[window[:n_axes]]
        values = np.stack([read_entry(entry, window[n_axes:]) for entry in chosen.flat])
        return values.reshape(chosen.shape + values.shape[1:])

    shape, is_complex = entry_names.shape + first.shape, any(each.is_complex for each in entries)
    return dataclasses.replace(first, name=name, shape=shape, read=read, is_complex=is_complex)


def listed(entries: Sequence[Stored], flag: str) -> Stored:
    """Return `entries`, one for each user or target, along a new first axis."""
    names = [each.name for each in entries]
    arrays = dict(zip(names, entries, strict=True))
    stack = stacked(",".join(names), np.array(names, object), arrays, flag)
    return dataclasses.replace(stack, is_list=True)


def joined(real: Stored, imaginary: Stored | None) -> Stored:
    """Return the complex array with these parts."""
    name = f"{real.name},{imaginary.name if imaginary else 0}"
    if imaginary and imaginary.shape != real.shape:
        raise InputError(
            f"{real} and {imaginary} differ in shape. Give the real and imaginary parts of the "
            "same array."
        )
    if imaginary and _are_transposed(real.dimensions, imaginary.dimensions):
        raise InputError(
            f"{real} is stored as {','.join(real.dimensions)} but {imaginary} as "
            f"{','.join(imaginary.dimensions)}. Save both with the same axis order."
        )

    def read(window: Window) -> np.ndarray:
        parts = [as_numbers(each.read(window)) for each in (real, imaginary) if each]
        if any(map(np.iscomplexobj, parts)):
            raise InputError(
                f'A part of {name} is already complex. Remove the ",0" from the variable name.'
            )
        return join_parts(*parts) if imaginary else parts[0].astype(complex)

    # `H,0` stays marked as real, so that a generator's real and imaginary pair is recognised, and
    # is not read as two drops.
    is_pair = imaginary is not None
    return dataclasses.replace(real, name=name, read=read, is_complex=is_pair, is_pair=is_pair)


def _are_transposed(one: tuple[str, ...], other: tuple[str, ...]) -> bool:
    return one != other and sorted(one) == sorted(other)
