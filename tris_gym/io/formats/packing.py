"""NetCDF's attributes that say what stored numbers mean: a scale, an offset, and missing values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tris_gym.io.arrays.stored import as_numbers, attribute_text
from tris_gym.utils.arrays import BoolArray
from tris_gym.utils.errors import InputError

PACKING_ATTRIBUTES = (
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "_Unsigned",
    "valid_range",
    "valid_min",
    "valid_max",
)
# NetCDF's default fill values for unwritten data. Byte types have none.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}
_KINDS = {("i", "true"): "u", ("u", "false"): "i"}  # By the stored kind and `_Unsigned`.


def unpack(
    name: str, raw: np.ndarray, attributes: Mapping[str, Any], is_netcdf: bool
) -> np.ndarray:
    """Return raw * scale_factor + add_offset, with NaN wherever a value is marked as missing."""
    packed = as_numbers(raw.view(_intended_type(raw.dtype, attributes)))
    scale = _coefficient(name, attributes, "scale_factor", 1)
    offset = _coefficient(name, attributes, "add_offset", 0)
    if offset and np.iscomplexobj(packed):
        raise InputError(
            f"{name} is complex and has an add_offset, which may apply to one part or to both. "
            "Save the parts as two variables, or save the unpacked values."
        )
    values = packed.astype(np.result_type(packed, float))
    with np.errstate(invalid="ignore", over="ignore"):  # Infinities are reported by block later.
        values *= scale
        values += offset
        values[_is_marked(packed, raw.dtype, attributes, is_netcdf)] = np.nan
        values[_is_out_of_range(packed, values, attributes)] = np.nan
    return values


def _intended_type(stored: np.dtype, attributes: Mapping[str, Any]) -> np.dtype:
    kind = _KINDS.get((stored.kind, (attribute_text(attributes, "_Unsigned") or "").lower()))
    return np.dtype(stored.str.replace(stored.kind, kind)) if kind else stored


def _numbers(attributes: Mapping[str, Any], key: str) -> np.ndarray:
    """Return the numbers of an attribute: none if it is absent, or a word."""
    values = as_numbers(np.ravel(attributes.get(key, ())))
    try:
        return values if values.dtype.kind in "iufc" else values.astype(float)
    except (TypeError, ValueError):
        return np.empty(0)


def _coefficient(name: str, attributes: Mapping[str, Any], key: str, default: float) -> float:
    numbers = _numbers(attributes, key) if key in attributes else np.array([default])
    if numbers.size != 1 or np.iscomplexobj(numbers) or not np.isfinite(numbers[0]):
        raise InputError(
            f"The {key} of {name} is not a single real number. Fix that attribute, or save the "
            "unpacked values."
        )
    return float(numbers[0])


def _as_packed(numbers: np.ndarray, packed: np.dtype) -> np.ndarray:
    """Return an attribute's `numbers` with the rounding, or the sign, that the data has."""
    if packed.kind == "f":
        return numbers.astype(packed)
    has_data_width = numbers.dtype.kind in "iu" and numbers.itemsize == packed.itemsize
    return numbers.astype(packed) if has_data_width and packed.kind in "iu" else numbers


def _is_marked(
    packed: np.ndarray, stored: np.dtype, attributes: Mapping[str, Any], is_netcdf: bool
) -> BoolArray:
    markers = [_numbers(attributes, key) for key in ("_FillValue", "missing_value")]
    if is_netcdf and "_FillValue" not in attributes and stored.str[1:] in _DEFAULT_FILLS:
        markers.append(np.array([_DEFAULT_FILLS[stored.str[1:]]], stored))
    is_marked = np.zeros(packed.shape, bool)
    for numbers in markers:
        for marker in _as_packed(numbers, packed.dtype):
            is_marked |= (packed if np.iscomplexobj(marker) else packed.real) == marker
    return is_marked


def _is_out_of_range(
    packed: np.ndarray, values: np.ndarray, attributes: Mapping[str, Any]
) -> BoolArray:
    is_outside = np.zeros(packed.shape, bool)
    if np.iscomplexobj(packed):
        return is_outside
    both = _numbers(attributes, "valid_range")
    limits = [_numbers(attributes, key)[:1] for key in ("valid_min", "valid_max")]
    limits = np.split(both, 2) if both.size == 2 else limits
    # Limits are in packed units. Fractions cannot limit integers, so those mean unpacked units.
    are_unpacked = packed.dtype.kind in "iu" and (np.concatenate(limits) % 1 > 0).any()
    for numbers, exceeds in zip(limits, (np.less, np.greater), strict=True):
        for limit in _as_packed(numbers, packed.dtype):
            is_outside |= exceeds(values if are_unpacked else packed, limit)
    return is_outside
