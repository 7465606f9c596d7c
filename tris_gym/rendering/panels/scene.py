"""The scene from above: who is where, their trails, and the lobes of the beams."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Wedge
from matplotlib.ticker import MaxNLocator

from tris_gym.channels.motion import FARTHEST, plan_movers
from tris_gym.model.scenario import Scenario
from tris_gym.rendering.beams import COSINES, BeamGroup
from tris_gym.rendering.panels.markers import add_markers, link_colours, link_labels
from tris_gym.rendering.panels.panel import View
from tris_gym.rendering.style import INK, LINE, MUTED, WELL, Box, add_axes, add_card, add_text
from tris_gym.utils.arrays import FloatArray

_AZIMUTHS = np.linspace(0, np.pi, 361)
_BEARINGS = np.column_stack([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)])
_MOST_NAMED = 8


class Scene:
    def __init__(
        self, figure: Figure, box: Box, scenario: Scenario, groups: list[BeamGroup]
    ) -> None:
        room = add_card(figure, box, "From above", "beam amplitudes; the outer arc is the maximum")
        self._note = add_text(figure, room.left, room.top + 2, size=9.5, color=MUTED)
        room = room._replace(top=room.top - 28, height=room.height + 30)  # Between the headings.
        self._n_served = scenario.target_rows.stop
        self._radius = radius = float(plan_movers(scenario)[:, FARTHEST].max())
        bottom, top = -0.075 * radius, 1.07 * radius
        side = (top - bottom) * room.width / room.height / 2
        axes = add_axes(figure, room, xlim=(-side, side), ylim=(bottom, top))
        _draw_ground(axes, scenario, radius)

        tints, colours = [group.colour for group in groups], link_colours(scenario)
        self._lobes = PolyCollection([], fc=to_rgba_array(tints, 0.2), ec=tints, lw=1.3)
        self._sights = LineCollection([], colors=colours, lw=0.8, ls=(0, (2, 3)), alpha=0.6)
        self._trails = LineCollection([], colors=colours, lw=2.6, alpha=0.75, capstyle="round")
        for collection in (self._lobes, self._sights, self._trails):
            axes.add_collection(collection)
        (self._panel,) = axes.plot([-0.045 * radius, 0.045 * radius], [0, 0], color=INK, lw=4)
        few = scenario.n_links <= _MOST_NAMED
        self._markers = add_markers(axes, scenario, 10 if few else 7)
        self._sights.set_visible(few)
        plate = {"boxstyle": "round,pad=0.15", "fc": WELL, "ec": "none", "alpha": 0.6}
        self._names = [
            axes.text(0, 0, name, color=colour, ha="center", va="center", bbox=plate)
            for name, colour in link_labels(scenario)
            if few
        ]

    def update(self, view: View) -> list[Artist]:
        trails = view.snapshot.trails[..., :2]
        places = trails[-1]
        cuts = azimuth_cuts(view.patterns, view.cosines[: self._n_served, 1])
        radii = self._radius * np.sqrt(cuts)
        self._lobes.set_verts([np.vstack([[0, 0], each[:, None] * _BEARINGS]) for each in radii])
        self._sights.set_segments(list(np.stack([0 * places, places], axis=1)))
        self._trails.set_segments(list(trails.swapaxes(0, 1)))
        self._markers.set_offsets(places)
        is_known = np.isfinite(places).all(axis=1)
        self._note.set_text("" if is_known.all() else "Recorded links have no position")
        for name, spot, known in zip(self._names, self._name_spots(places), is_known, strict=False):
            name.set(position=tuple(np.nan_to_num(spot)), visible=known)
        lines = [self._lobes, self._sights, self._panel]
        return [*lines, *self._names, self._trails, self._markers, self._note]

    def _name_spots(self, places: FloatArray) -> FloatArray:
        """Return a spot above each place, or below it where a neighbour stands just above."""
        gaps = (places[None] - places[:, None]) / self._radius
        is_covered = (np.abs(gaps[..., 0]) < 0.22) & (gaps[..., 1] > 0) & (gaps[..., 1] < 0.13)
        lifts = np.where(is_covered.any(axis=1), -0.07, 0.065) * self._radius
        return places + np.outer(lifts, [0, 1])


def azimuth_cuts(patterns: FloatArray, heights: FloatArray) -> FloatArray:
    """Return each pattern's most gain (patterns, azimuths) over a few elevations.

    `heights` are their cosines along z. The horizon stands in for those that are NaN.
    """
    rows = np.unique(np.abs(COSINES - np.nan_to_num(heights)[:, None]).argmin(axis=1))
    cuts = np.zeros((len(patterns), len(_AZIMUTHS)))
    for row in rows:
        across = np.sqrt(1 - COSINES[row] ** 2) * _BEARINGS[:, 0]
        cuts = np.maximum(cuts, [np.interp(across, COSINES, each[row]) for each in patterns])
    return cuts


def _draw_ground(axes: Axes, scenario: Scenario, radius: float) -> None:
    label = {"color": MUTED, "size": 9, "ha": "center", "va": "center"}
    axes.add_patch(Wedge((0, 0), radius, 0, 180, fc="#111927", ec=LINE))
    axes.add_patch(Wedge((0, 0), radius, *scenario.sector_deg, fc=WELL, ec=LINE))
    for distance in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, radius)[1:]:
        if distance <= radius:
            axes.plot(*(distance * _BEARINGS.T), color=LINE, lw=0.7)
            axes.text(distance, -0.05 * radius, f"{distance:g} m", label)
    for degrees in range(30, 180, 30):
        x, y = radius * np.cos(np.radians(degrees)), radius * np.sin(np.radians(degrees))
        axes.plot([0, x], [0, y], color=LINE, lw=0.7)
        axes.text(1.075 * x, 1.05 * y, f"{degrees}°", label)
    axes.text(0, -0.06 * radius, "TRIS", label | {"color": INK, "weight": "bold"})
