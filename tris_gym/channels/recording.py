"""Channels that were measured or ray-traced, ready to be replayed."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tris_gym.channels.splits import split_blocks, split_name
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.errors import InputError

_ARRAYS = ("channels", "targets", "target_angles_deg", "clutter")


@dataclass(frozen=True, eq=False)
class Recording:
    """The users' channels for each block, with y = h^H x. Targets are simulated unless given.

    Attributes:
        channels: (blocks, units, users).
        targets: (blocks, units, targets), the targets' channels in the same convention.
        target_angles_deg: (blocks, targets, 2), zenith and azimuth, in place of `targets`. Either
            array may hold a single block, which is then used for every block.
        instants: (blocks,), the time of each block, in any unit. Blocks with the same time, such as
            different subcarriers, stay in the same split. If None, the blocks are consecutive in
            time.
        split_warning: a warning that the splits may share data, or an empty string.
        clutter: (blocks, units, clutter), like `targets`. It is simulated unless given.
    """

    channels: ComplexArray
    targets: ComplexArray | None = None
    target_angles_deg: FloatArray | None = None
    instants: IntArray | FloatArray | None = None
    split_warning: str = ""
    clutter: ComplexArray | None = None

    def __post_init__(self) -> None:
        channels = _blocks("channels", self.channels, complex, "(blocks, units, users)")
        object.__setattr__(self, "channels", channels)
        if self.instants is not None:
            object.__setattr__(self, "instants", _instants(self.instants, len(channels)))
        if self.targets is not None and self.target_angles_deg is not None:
            raise InputError("Both targets and target_angles_deg were given. Give only one.")
        if self.targets is not None:
            self._check_links("targets", "Target")
        if self.clutter is not None:
            self._check_links("clutter", "Clutter direction")
        if self.target_angles_deg is not None:
            angles = self._beside("target_angles_deg", float, "(blocks, targets, 2)")
            if angles.shape[2] != 2:
                raise InputError("target_angles_deg needs a last axis of 2: zenith and azimuth.")

    @property
    def n_targets(self) -> int | None:
        """The number of recorded targets, or None if the targets are simulated."""
        if self.targets is not None:
            return self.targets.shape[2]
        return None if self.target_angles_deg is None else self.target_angles_deg.shape[1]

    @property
    def n_clutter(self) -> int | None:
        """The number of recorded clutter directions, or None if the clutter is simulated."""
        return None if self.clutter is None else self.clutter.shape[2]

    @property
    def n_instants(self) -> int:
        """The number of distinct times at which blocks were recorded."""
        return len(self.channels if self.instants is None else np.unique(self.instants))

    def blocks_of(self, split: str) -> IntArray:
        """Return the indices of the blocks in `split`: "train", "validation", "test" or "all"."""
        wanted = split_blocks(self.n_instants, split)
        if self.instants is None:
            return np.arange(wanted.start, wanted.stop)
        places = np.unique(self.instants, return_inverse=True)[1]
        return np.flatnonzero((wanted.start <= places) & (places < wanted.stop))

    def part(self, split: str) -> "Recording":
        """Return the blocks of `split`, in their order."""
        if (split := split_name(split)) == "all":
            return self
        if split not in self._parts:
            self._parts[split] = self._cut(self.blocks_of(split))
        return self._parts[split]

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the channels, and the targets, their angles and the clutter if recorded."""
        found = {name: getattr(self, name) for name in _ARRAYS}
        return {name: values for name, values in found.items() if values is not None}

    def digest(self) -> str:
        """Return a short hash that identifies the contents of this recording."""
        return self._digest

    @cached_property
    def _digest(self) -> str:
        hashed = hashlib.sha256(repr(self.channels.shape).encode())
        for values in (self.channels, self.targets, self.target_angles_deg):
            hashed.update(b"none" if values is None else np.ascontiguousarray(values).data)
        if self.clutter is not None:
            hashed.update(np.ascontiguousarray(self.clutter).data)
        return hashed.hexdigest()[:16]

    def __deepcopy__(self, memo: dict[int, object]) -> "Recording":
        return self  # Gymnasium copies an environment's arguments, and these never change.

    @cached_property
    def _parts(self) -> dict[str, "Recording"]:
        return {}  # A split with non-adjacent blocks is a copy. Cache it for all environments.

    def _cut(self, blocks: IntArray) -> "Recording":
        is_run = blocks[-1] - blocks[0] + 1 == len(blocks)
        chosen = slice(blocks[0], blocks[-1] + 1) if is_run else blocks
        arrays: dict[str, Any] = self.arrays() | {"instants": self.instants}
        varying = {name: each for name, each in arrays.items() if np.shape(each)[:1] > (1,)}
        return replace(self, **{name: each[chosen] for name, each in varying.items()})

    def _check_links(self, name: str, noun: str) -> None:
        layout, n_units = f"(blocks, units, {name})", self.channels.shape[1]
        links = self._beside(name, complex, layout)
        if links.shape[1] != n_units:
            raise InputError(
                f"{name} has {links.shape[1]} units but channels has {n_units}. "
                f"Give {name} as {layout}."
            )
        for block, link in np.argwhere(~links.any(axis=1))[:1]:
            raise InputError(f"{noun} {link} is all zero in block {block}. Give a nonzero channel.")

    def _beside(self, name: str, dtype: type, layout: str) -> np.ndarray:
        values = _blocks(name, getattr(self, name), dtype, layout)
        if len(values) not in (1, len(self.channels)):
            raise InputError(
                f"{name} has {len(values)} blocks but channels has {len(self.channels)}. Give the "
                "same number of blocks, or a single block."
            )
        object.__setattr__(self, name, values)
        return values


def _instants(values: ArrayLike, n_blocks: int) -> np.ndarray:
    array = np.array(values)
    if array.shape != (n_blocks,) or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"instants must be {n_blocks} finite numbers. Give one for each block.")
    return array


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
        raise InputError(
            f"{name} has a NaN or an infinity in block {block}, {where}. Remove that block."
        )
    return array
