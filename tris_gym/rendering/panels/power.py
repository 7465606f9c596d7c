"""Each unit's power against its limit, stacked by beam."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from tris_gym.model.scenario import Scenario
from tris_gym.rendering.beams import BeamGroup
from tris_gym.rendering.panels.panel import View
from tris_gym.rendering.style import INK, MUTED, WELL, Box, add_axes, add_card, add_text, tint
from tris_gym.utils.arrays import FloatArray

_MOST_SET_APART = 64
_SHARED_HEIGHT = 4  # Where units share their power, one may take several times the mean.


class UnitPower:
    def __init__(
        self, figure: Figure, box: Box, scenario: Scenario, groups: list[BeamGroup]
    ) -> None:
        self._height = min(_SHARED_HEIGHT, scenario.power.sharing(scenario.n_units))  # in limits
        limit = f"by beam; {'mean ' * (self._height > 1)}limit {scenario.unit_power_dbm:.4g} dBm"
        room, n_units = add_card(figure, box, "Power per unit", limit), scenario.n_units
        plot = room._replace(height=room.height - 16)
        axes = add_axes(figure, plot, xlim=(0, n_units), ylim=(0, 1.03))
        gap = 0.1 if n_units <= _MOST_SET_APART else 0.0
        self._edges = (np.arange(n_units)[:, None] + [gap, gap, 1 - gap, 1 - gap]).ravel()
        axes.add_collection(PolyCollection([self._outline(np.ones(n_units))], fc=WELL, lw=0))
        colours = [group.colour for group in groups[::-1]]
        self._stacks = PolyCollection([], fc=[tint(colour, 0.62) for colour in colours], lw=0)
        axes.add_collection(self._stacks)
        self._limit = axes.axhline(1 / self._height, color=INK, lw=1.6)
        y, label = room.top + room.height - 4, {"size": 9, "color": MUTED}
        add_text(figure, room.left, y, "unit 0", **label)
        if n_units > 1:
            add_text(figure, room.left + room.width, y, str(n_units - 1), ha="right", **label)

    def update(self, view: View) -> list[Artist]:
        stacked = view.loads.cumsum(axis=0)[::-1] / self._height
        self._stacks.set_verts([self._outline(tops) for tops in stacked])
        return [self._stacks, self._limit]

    def _outline(self, heights: FloatArray) -> FloatArray:
        """Return all the bars as one polygon, which draws faster than a thousand."""
        return np.column_stack([self._edges, np.outer(heights, [0, 1, 1, 0]).ravel()])
