"""How the usual channel generators lay out their arrays.

Both put the panel in their y-z plane, facing +x, with the response exp(+j k.r) and y = h^T x.
Turning that frame a quarter about z gives ours: their azimuth plus 90 degrees. Their +y is then
our -x, so their columns run against ours.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tris_gym.arrays import IntArray
from tris_gym.errors import InputError
from tris_gym.files.stored import Stored


@dataclass(frozen=True)
class Generator:
    """A generator's `layouts`, and its `unit_order`: its index of each of our units (h, v)."""

    name: str
    layouts: tuple[str, ...]
    unit_order: Callable[[int, int], IntArray]
    convention: str = "plain"

    def axes(self, stored: Stored, n_units: int) -> str:
        """Return the one layout that `stored` can have."""
        fitting = {}
        for layout in self.layouts:
            names, n_axes = layout.split(","), len(stored.shape)
            has_rank = n_axes == len(names) or (stored.from_matlab and n_axes < len(names))
            if has_rank and dict(zip(names, stored.shape, strict=False)).get("unit") == n_units:
                fitting[tuple(names[:n_axes])] = layout
        if len(fitting) != 1:
            raise InputError(
                f"{stored} is not clearly {self.name}'s {' or '.join(self.layouts)} with "
                f"{n_units} units. Check --set array=HxV, or name its axes with --axes."
            )
        return fitting.popitem()[1]


def _rows_upward(horizontal: int, vertical: int) -> IntArray:
    return np.arange(horizontal * vertical).reshape(vertical, horizontal).T[::-1]


def _columns_downward(horizontal: int, vertical: int) -> IntArray:
    return np.arange(horizontal * vertical).reshape(horizontal, vertical)[::-1, ::-1]


_DEEPMIMO = "user,rx_antenna,unit,subcarrier"
_SIONNA = "user,rx_antenna,tx,unit,time,subcarrier"
GENERATORS = {
    "deepmimo": Generator("DeepMIMO", (_DEEPMIMO, f"{_DEEPMIMO},time"), _rows_upward),
    "sionna": Generator("Sionna", (_SIONNA, f"batch,{_SIONNA}"), _columns_downward),
}
