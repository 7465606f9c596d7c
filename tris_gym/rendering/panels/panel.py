"""What a panel of the picture is given, and what it must do."""

import pkgutil
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from matplotlib.artist import Artist

from tris_gym.estimation.parts import parts_of
from tris_gym.model.scenario import Scenario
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


def part_panels(scenario: Scenario) -> list[Any]:
    """Return the classes of the parts' panels.

    `counted_by` names the setting that counts a panel's rows. A `headline` replaces the objective.
    """
    return [pkgutil.resolve_name(kind.panel) for kind in parts_of(scenario) if kind.panel]
