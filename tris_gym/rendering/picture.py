"""The layout of the panels, drawn without pyplot or a display."""

from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from tris_gym.channels.motion import sight_lines
from tris_gym.model.scenario import Scenario
from tris_gym.rendering.beams import BeamGroup, Radiation, group_beams
from tris_gym.rendering.charts import embed_truetype
from tris_gym.rendering.panels.beampatterns import Beampatterns
from tris_gym.rendering.panels.header import Header
from tris_gym.rendering.panels.meters import ROW_HEIGHT, Gains, Measures, Rates
from tris_gym.rendering.panels.panel import Panel, View, part_panels
from tris_gym.rendering.panels.power import UnitPower
from tris_gym.rendering.panels.scene import Scene
from tris_gym.rendering.snapshot import Snapshot
from tris_gym.rendering.style import BACKGROUND, DPI, HEIGHT, RC, WIDTH, Box, recolour_for_print
from tris_gym.utils.errors import choose

Frame = NDArray[np.uint8]  # (HEIGHT, WIDTH, 3)

_CARD_TRIM, _MOST_BARS_HEIGHT, _LEAST_POWER_HEIGHT, _GAP = 58, 260, 140, 12  # [pixels]


class Picture:
    """Draws what never changes once, and each frame on a copy of that."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._groups = scenario, group_beams(scenario)
        self._radiation = Radiation(scenario)
        with matplotlib.style.context(["default", RC]):  # The user's own style stays out.
            self._figure = Figure((WIDTH / DPI, HEIGHT / DPI), DPI, facecolor=BACKGROUND)
            self._canvas = FigureCanvasAgg(self._figure)
            self._panels = _lay_out(self._figure, scenario, self._groups)
        self._backdrop: object | None = None

    def draw(self, snapshot: Snapshot) -> Frame:
        artists = self._update(snapshot)
        if self._backdrop is None:
            for artist in artists:
                artist.set_animated(True)
            self._canvas.draw()
            self._backdrop = self._canvas.copy_from_bbox(self._figure.bbox)
        self._canvas.restore_region(self._backdrop)
        for artist in artists:
            self._figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()

    @classmethod
    def save(cls, scenario: Scenario, snapshot: Snapshot, path: Path) -> None:
        """Write one frame. It needs a new figure, because savefig omits what `draw` animates."""
        picture = cls(scenario)
        choose("file type", path.suffix[1:], picture._canvas.get_supported_filetypes())
        for order, artist in enumerate(picture._update(snapshot), start=10):
            artist.set_zorder(order)  # as in `draw`
        if path.suffix.lower() in (".pdf", ".svg"):
            recolour_for_print(picture._figure)
        embed_truetype(picture._figure)
        with matplotlib.style.context(["default", RC]):
            picture._figure.savefig(path, dpi=2 * DPI)

    def _update(self, snapshot: Snapshot) -> list[Artist]:
        view = self._view(snapshot)
        return [artist for panel in self._panels for artist in panel.update(view)]

    def _view(self, snapshot: Snapshot) -> View:
        beams = [snapshot.beamformers[:, group.columns] for group in self._groups]
        powers = np.array([np.linalg.norm(each, axis=1) ** 2 for each in beams])
        return View(
            snapshot,
            patterns=np.array([self._radiation.pattern(each) for each in beams]),
            loads=powers / self._scenario.unit_power,
            cosines=sight_lines(snapshot.trails[-1], self._scenario.tris_height)[0],
        )


def _lay_out(figure: Figure, scenario: Scenario, groups: list[BeamGroup]) -> list[Panel]:
    """The scene and the patterns on the left. On the right, the power takes what bars leave."""
    meters: list[tuple[Any, int]] = [
        (Rates, scenario.n_users),
        (Gains, scenario.n_links - scenario.n_users),
        *((panel, getattr(scenario, panel.counted_by)) for panel in part_panels(scenario)),
        (Measures, len(Measures.rows(scenario))),
    ]
    rows = np.array([count for _, count in meters])
    shares = np.maximum(rows, rows.sum() / 8) * (rows > 0)
    room = 704 - 76 - _LEAST_POWER_HEIGHT - np.count_nonzero(rows) * (_CARD_TRIM + _GAP)
    pitch = min(ROW_HEIGHT, min(_MOST_BARS_HEIGHT, room) / shares.sum())
    panels: list[Panel] = [
        Header(figure, Box(24, 14, 1232, 52), scenario),
        Scene(figure, Box(16, 76, 816, 396), scenario, groups),
        Beampatterns(figure, Box(16, 484, 816, 220), scenario, groups),
    ]
    top = 76.0
    for (meter, count), height in zip(meters, np.round(_CARD_TRIM + pitch * shares), strict=True):
        if count:
            panels.append(meter(figure, Box(844, top, 420, height), scenario))
            top += height + _GAP
    return [*panels, UnitPower(figure, Box(844, top, 420, 704 - top), scenario, groups)]
