"""Channels that were measured or ray-traced, ready to be replayed."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tris_gym.arrays import ComplexArray, FloatArray
from tris_gym.channels.splits import split_blocks
from tris_gym.errors import InputError


@dataclass(frozen=True, eq=False)
class Recording:
    """Users' channels block by block, with y = h^H x. Targets are simulated unless given.

    Attributes:
        channels: (blocks, units, users).
        targets: (blocks, units, targets), the targets' channels in the same convention.
        target_angles_deg: (blocks, targets, 2), zenith and azimuth, in place of `targets`.
            Either may hold one block, which then serves for all.
    """

    channels: ComplexArray
    targets: ComplexArray | None = None
    target_angles_deg: FloatArray | None = None

    def __post_init__(self) -> None:
        channels = _blocks("channels", self.channels, complex, "(blocks, units, users)")
        object.__setattr__(self, "channels", channels)
        if self.targets is not None and self.target_angles_deg is not None:
            raise InputError("Give the targets' channels or their angles, not both.")
        if self.targets is not None:
            targets = self._beside("targets", complex, "(blocks, units, targets)")
            if targets.shape[1] != channels.shape[1]:
                raise InputError(
                    f"targets has {targets.shape[1]} units but channels has {channels.shape[1]}. "
                    "Give targets as (blocks, units, targets)."
                )
            for block, target in np.argwhere(~targets.any(axis=1))[:1]:
                raise InputError(f"Target {target} is all zero in block {block}. Give its channel.")
        if self.target_angles_deg is not None:
            angles = self._beside("target_angles_deg", float, "(blocks, targets, 2)")
            if angles.shape[2] != 2:
                raise InputError("target_angles_deg needs a last axis of 2: zenith and azimuth.")

    @property
    def n_targets(self) -> int | None:
        """How many targets were recorded, or None where they are to be simulated."""
        if self.targets is not None:
            return self.targets.shape[2]
        return None if self.target_angles_deg is None else self.target_angles_deg.shape[1]

    def part(self, split: str) -> "Recording":
        """Return the blocks of `split`: "train", "validation", "test" or "all"."""
        blocks = split_blocks(len(self.channels), split)
        if len(blocks) == len(self.channels):
            return self

        def cut(values: Any) -> Any:
            is_fixed = values is None or len(values) == 1
            return values if is_fixed else values[blocks.start : blocks.stop]

        return Recording(cut(self.channels), cut(self.targets), cut(self.target_angles_deg))

    def digest(self) -> str:
        """Return a short text that differs between recordings."""
        hashed = hashlib.sha256(repr(self.channels.shape).encode())
        for values in (self.channels, self.targets, self.target_angles_deg):
            hashed.update(b"none" if values is None else np.ascontiguousarray(values).data)
        return hashed.hexdigest()[:16]

    def __deepcopy__(self, memo: dict[int, object]) -> "Recording":
        return self  # Gymnasium copies an environment's arguments, and these never change.

    def _beside(self, name: str, dtype: type, layout: str) -> np.ndarray:
        values = _blocks(name, getattr(self, name), dtype, layout)
        if len(values) not in (1, len(self.channels)):
            raise InputError(
                f"{name} has {len(values)} blocks but channels has {len(self.channels)}. "
                "Give as many, or one."
            )
        object.__setattr__(self, name, values)
        return values


def _blocks(name: str, values: ArrayLike, dtype: type, layout: str) -> np.ndarray:
    """Return `values` with a leading block axis, checked to be finite, as a read-only view."""
    try:
        array: np.ndarray = np.asarray(values, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, {layout}: {error}") from None
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(f"{name} has shape {array.shape}. Give {layout}.")
    array = array[None] if array.ndim == 2 else array.view()
    array.flags.writeable = False  # Environments share a recording.
    for block, row, column in np.argwhere(~np.isfinite(array))[:1]:
        where = f"user {column}" if name == "channels" else f"entry ({row}, {column})"
        raise InputError(f"{name} has a NaN or an infinity in block {block}, {where}. Drop it.")
    return array
