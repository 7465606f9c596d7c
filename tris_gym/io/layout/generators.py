"""How the usual channel generators lay out their arrays.

Both put the panel in their y-z plane, facing +x, with the response exp(+j k.r) and y = h^T x.
Turning that frame a quarter about z gives ours: their azimuth plus 90 degrees. Their +y is then
our -x, so their columns run against ours.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tris_gym.io.arrays.stored import Stored
from tris_gym.utils.arrays import IntArray
from tris_gym.utils.errors import InputError


@dataclass(frozen=True)
class Generator:
    """How a generator stores a frequency response.

    Attributes:
        source: what returns that response, for messages.
        layouts: the axes that it can have.
        unit_order: its index of each of our units, for a panel of (horizontal, vertical).
        pair_layouts: the axes that a real array of both parts can have.
        has_paths_for_time: its impulse response fits the same layouts, with paths for time.
    """

    name: str
    source: str
    layouts: tuple[str, ...]
    unit_order: Callable[[int, int], IntArray]
    pair_layouts: tuple[str, ...] = ()
    has_paths_for_time: bool = False
    convention: str = "plain"

    def axes(self, stored: Stored, n_units: int) -> str:
        """Return the one layout that `stored` can have."""
        pairs = [] if stored.is_complex else _fitting(self.pair_layouts, stored, n_units)
        fitting = pairs or _fitting(self.layouts, stored, n_units)
        if len(fitting) != 1:
            layouts = " or ".join(fitting or self.layouts)
            raise InputError(
                f"{stored} cannot be identified as {self.name}'s {layouts} with {n_units} units. "
                f"Save {self.source}, and check --set array=HxV or name its axes with --axes."
            )
        return fitting[0]


def _fitting(layouts: tuple[str, ...], stored: Stored, n_units: int) -> list[str]:
    """Return the layouts that `stored` fits, each of which reads it differently."""
    fitting = {}
    for layout in layouts:
        names, n_axes = layout.split(","), len(stored.shape)
        has_rank = n_axes == len(names) or (stored.from_matlab and n_axes < len(names))
        lengths = dict(zip(names, stored.shape, strict=False))
        if has_rank and lengths.get("unit") == n_units and lengths.get("part", 2) == 2:
            fitting[tuple(names[:n_axes])] = layout
    return list(fitting.values())


def _rows_upward(horizontal: int, vertical: int) -> IntArray:
    return np.arange(horizontal * vertical).reshape(vertical, horizontal).T[::-1]


def _columns_downward(horizontal: int, vertical: int) -> IntArray:
    return np.arange(horizontal * vertical).reshape(horizontal, vertical)[::-1, ::-1]


_DEEPMIMO = "user,rx_antenna,unit,subcarrier"
_SIONNA = "user,rx_antenna,tx,unit,time,subcarrier"
GENERATORS = {
    "deepmimo": Generator(
        "DeepMIMO", "its frequency response", (_DEEPMIMO, f"{_DEEPMIMO},time"), _rows_upward
    ),
    "sionna": Generator(
        "Sionna",
        "the frequency response from cfr(), not paths or taps",
        (_SIONNA, f"batch,{_SIONNA}"),
        _columns_downward,
        pair_layouts=(f"part,{_SIONNA}", f"batch,part,{_SIONNA}", f"part,batch,{_SIONNA}"),
        has_paths_for_time=True,
    ),
}
