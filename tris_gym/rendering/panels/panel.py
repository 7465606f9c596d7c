"""What a panel of the picture is given, and what it must do."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from matplotlib.artist import Artist

from tris_gym.rendering.snapshot import Snapshot
from tris_gym.utils.arrays import FloatArray


class View(NamedTuple):
    """A snapshot, with what several panels derive from it."""

    snapshot: Snapshot
    patterns: FloatArray  # (groups, up, across) gain fractions, on the grid of `beams.COSINES`
    loads: FloatArray  # (groups, units) power over the unit's limit
    cosines: FloatArray  # (links, 2) along x and z; NaN where a position is not known


class Panel(Protocol):
    """Its constructor adds every artist to the figure. Those that never change are drawn once."""

    def update(self, view: View) -> Sequence[Artist]:
        """Change the other artists to show `view`, and return them all, the lowest first."""
