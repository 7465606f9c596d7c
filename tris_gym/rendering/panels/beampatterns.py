"""The beampatterns as the TRIS sees them: each beam's gain over the direction cosines."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from tris_gym.model.scenario import Scenario
from tris_gym.rendering.beams import BeamGroup
from tris_gym.rendering.panels.markers import add_markers
from tris_gym.rendering.panels.panel import View
from tris_gym.rendering.style import INK, LINE, WELL, Box, add_axes, add_card, add_text
from tris_gym.utils.arrays import FloatArray

RANGE_DB = 25
_MOST_IN_ONE_ROW, _CAPTION = 6, 22
_ALL_BEAMS = [(0, WELL), (0.35, "#2a2358"), (0.6, "#7a3a8c"), (0.82, "#f0785a"), (1, "#fff3c4")]


class Beampatterns:
    def __init__(
        self, figure: Figure, box: Box, scenario: Scenario, groups: list[BeamGroup]
    ) -> None:
        note = f"seen from the TRIS, broadside in the middle; \u2212{RANGE_DB} to 0 dB of full gain"
        *boxes, last = _split(add_card(figure, box, "Beampatterns", note), len(groups) + 1)
        self._patterns = [
            _Pattern(figure, cell, scenario, group.name, group.colour, _glow(group.colour))
            for cell, group in zip(boxes, groups, strict=True)
        ]
        self._patterns.append(_Pattern(figure, last, scenario, "all beams", INK, _ALL_BEAMS))

    def update(self, view: View) -> list[Artist]:
        patterns = [*view.patterns, view.patterns.sum(axis=0)]
        pairs = zip(self._patterns, patterns, strict=True)
        return [artist for each, pattern in pairs for artist in each.show(pattern, view.cosines)]


class _Pattern:
    def __init__(
        self,
        figure: Figure,
        cell: Box,
        scenario: Scenario,
        name: str,
        colour: str,
        shades: list[tuple[float, str]],
    ) -> None:
        size = min(cell.width - 10, cell.height - _CAPTION)
        middle, top = cell.left + cell.width / 2, cell.top + (cell.height - _CAPTION - size) / 2
        axes = add_axes(figure, Box(middle - size / 2, top, size, size), xlim=(-1, 1), ylim=(-1, 1))
        caption = {"color": colour, "ha": "center", "size": 10.5 if size > 100 else 9}
        add_text(figure, middle, top + size + 12, name, **caption)
        self._shades = LinearSegmentedColormap.from_list(name, shades)
        self._image = axes.imshow(
            [[0]], extent=(-1, 1, -1, 1), origin="lower", interpolation="bilinear"
        )
        self._rim = axes.add_patch(Circle((0, 0), 1, fc="none", ec=LINE, lw=1.4, clip_on=False))
        self._image.set_clip_path(self._rim)
        (self._cross,) = axes.plot(
            [-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color=INK, lw=0.6, alpha=0.18
        )
        self._markers = add_markers(axes, scenario, size / (24 if scenario.n_links <= 8 else 32))

    def show(self, pattern: FloatArray, cosines: FloatArray) -> list[Artist]:
        decibels = 10 * np.log10(np.maximum(pattern, 10 ** (-RANGE_DB / 10)))
        self._image.set_data(self._shades(1 + decibels / RANGE_DB, bytes=True))
        self._markers.set_offsets(cosines)
        return [self._image, self._cross, self._rim, self._markers]


def _glow(colour: str) -> list[tuple[float, str]]:
    dim = LinearSegmentedColormap.from_list("", [WELL, colour])(0.25)
    return [(0, WELL), (0.4, to_hex(dim)), (0.82, colour), (1, "#ffffff")]


def _split(room: Box, count: int) -> list[Box]:
    n_rows = 1 if count <= _MOST_IN_ONE_ROW else 2
    n_columns = math.ceil(count / n_rows)
    width, height = room.width / n_columns, (room.height + 8) / n_rows
    places = (divmod(cell, n_columns) for cell in range(count))
    return [Box(room.left + x * width, room.top + y * height, width, height) for y, x in places]
