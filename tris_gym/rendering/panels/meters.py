"""Rates, gains and other measures as bars, against their thresholds."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from tris_gym.measures.base import find_measure, unit_of
from tris_gym.model.constraints import limit_keys, make_limit
from tris_gym.model.metrics import TOLERANCE, shortfall
from tris_gym.model.scenario import Scenario
from tris_gym.rendering.panels.markers import Label, link_labels
from tris_gym.rendering.panels.panel import View
from tris_gym.rendering.snapshot import Snapshot
from tris_gym.rendering.style import BAD, INK, MUTED, WELL, Box, add_axes, add_card, add_text
from tris_gym.utils.arrays import FloatArray

ROW_HEIGHT = 36
_LEAST_LABELLED, _NAME_WIDTH, _READING_WIDTH = 15, 72, 118  # [pixels]
_RATE_STEP = 20  # A bar's full length is a multiple of it, so that the scale seldom jumps.


class Rates:
    def __init__(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        room = add_card(figure, box, "Rate", "bit/s/Hz")
        self._bars = Bars(figure, room, link_labels(scenario)[: scenario.n_users])
        self._needed = scenario.rules().min_rates

    def update(self, view: View) -> list[Artist]:
        rates = view.snapshot.metrics.rates
        full = _RATE_STEP * math.ceil(max(*rates, *self._needed, 1) / _RATE_STEP)
        rows = [at_least_reading(*pair) for pair in zip(rates, self._needed, strict=True)]
        return self._bars.show(rates / full, self._needed / full, rows, view.snapshot.block > 0)


class Gains:
    """Toward each target and clutter direction."""

    def __init__(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        room = add_card(figure, box, "Gain", "% of the maximum gain")
        self._bars = Bars(figure, room, link_labels(scenario)[scenario.n_users :])

    def update(self, view: View) -> list[Artist]:
        metrics, problem = view.snapshot.metrics, view.snapshot.problem.scaled()
        gains, needed = metrics.gain_fractions, problem.min_fractions
        clutter, caps = metrics.clutter_fractions, problem.max_clutter_fractions
        rows = [at_least_reading(*pair) for pair in zip(100 * gains, 100 * needed, strict=True)]
        rows += [_at_most_reading(*pair) for pair in zip(100 * clutter, 100 * caps, strict=True)]
        # A cap is too small to see on the targets' scale, so it stands a quarter along its bar.
        full = np.minimum(4 * caps, 1)
        lengths = np.concatenate([gains, clutter / full])
        marks = np.concatenate([needed, caps / full])
        return self._bars.show(lengths, marks, rows, view.snapshot.block > 0)


class Measures:
    """Each limit at the entry that is nearest to missing it, and each other measure's worst."""

    def __init__(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        room = add_card(figure, box, "Measures", "the worst entry of each")
        self._rows = self.rows(scenario)
        labels = [(name[:18], MUTED) for name, _ in self._rows]
        self._bars = Bars(figure, room, labels, 2 * _NAME_WIDTH)

    @staticmethod
    def rows(scenario: Scenario) -> list[tuple[str, str | None]]:
        """Return each row's measure, and the key of its limit if it has one."""
        limited = [(key.partition(".")[2], key) for key in scenario.limits]
        return [
            *limited,
            *((name, None) for name in scenario.report or () if name not in dict(limited)),
        ]

    def update(self, view: View) -> list[Artist]:
        shown = [self._row(view.snapshot, *each) for each in self._rows]
        lengths, marks, rows = zip(*shown, strict=True)
        return self._bars.show(
            np.array(lengths), np.array(marks), list(rows), view.snapshot.block > 0
        )

    @staticmethod
    def _row(
        snapshot: Snapshot, name: str, key: str | None
    ) -> tuple[float, float, tuple[str, bool]]:
        """Return the bar's length, its mark and its reading. A bound stands half way along."""
        if not snapshot.block:
            return 0.0, 0.0, ("", False)
        values = np.atleast_1d(snapshot.metrics.measures[name])
        if key is None:
            worst = values[np.argmin(find_measure(name).sign * values)]
            return 0.0, 0.0, (f"{worst:.3g} {unit_of(name)}", False)
        bounds = np.broadcast_to(limit_keys(snapshot.problem)[key], values.shape)
        limit = make_limit(key, bounds)
        slacks = limit.slack(make_limit(key, values).bounds)[0]
        entry = slacks.argmin()
        missed = bool(slacks[entry] < -TOLERANCE)
        relation = ("≥<" if limit.sign > 0 else "≤>")[missed]
        reading = f"{values[entry]:.3g} {relation} {bounds[entry]:.3g}"
        return max(0.5 + 0.5 * limit.sign * slacks[entry], 0.0), 0.5, (reading, missed)


class Bars:
    """A bar per label. Rows that are too thin for text go without."""

    def __init__(
        self, figure: Figure, room: Box, labels: list[Label], name_width: int = _NAME_WIDTH
    ) -> None:
        names, self._colours = zip(*labels, strict=True)
        pitch = room.height / len(names)
        self._readings = []
        if pitch >= _LEAST_LABELLED:
            for row, (name, colour) in enumerate(labels):
                y = room.top + (row + 0.5) * pitch
                add_text(figure, room.left, y, name, color=colour)
                self._readings.append(add_text(figure, room.left + room.width, y, ha="right"))
            width = room.width - name_width - _READING_WIDTH
            room = room._replace(left=room.left + name_width, width=width)
        axes = add_axes(figure, room, xlim=(0, 1), ylim=(len(names) - 0.5, -0.5))
        self._half = min(0.36, 8 / pitch)
        axes.add_collection(PolyCollection(self._shapes(np.ones(len(names))), fc=WELL, lw=0))
        self._bars = PolyCollection([], lw=0)
        self._marks = LineCollection([], colors=INK, lw=2, clip_on=False)
        axes.add_collection(self._bars)
        axes.add_collection(self._marks)

    def show(
        self, lengths: FloatArray, marks: FloatArray, rows: list[tuple[str, bool]], is_played: bool
    ) -> list[Artist]:
        """`rows` holds each bar's reading, and whether it misses its mark. Zero is no mark."""
        misses = [is_played and missed for _, missed in rows]
        self._bars.set_verts(self._shapes(lengths))
        self._bars.set_facecolor(np.where(misses, BAD, self._colours).tolist())
        ends = 1.5 * self._half * np.array([-1, 1])
        self._marks.set_segments(
            [np.column_stack([[min(x, 1)] * 2, row + ends]) for row, x in enumerate(marks) if x]
        )
        self._read_out([(text, missed and is_played) for text, missed in rows])
        return [self._bars, self._marks, *self._readings]

    def show_stacks(
        self, ends: FloatArray, colours: list[str], rows: list[tuple[str, bool]]
    ) -> list[Artist]:
        """Draw bars to `ends` (layers, links) over each other, with a colour for each."""
        self._bars.set_verts([shape for layer in ends for shape in self._shapes(layer)])
        self._bars.set_facecolor(colours)
        self._read_out(rows)
        return [self._bars, *self._readings]

    def _read_out(self, rows: list[tuple[str, bool]]) -> None:
        for reading, (text, missed) in zip(self._readings, rows, strict=False):
            reading.set(text=text, color=BAD if missed else INK)

    def _shapes(self, lengths: FloatArray) -> list[FloatArray]:
        corners = np.array([[0, -1], [1, -1], [1, 1], [0, 1]])
        return [corners * [min(x, 1), self._half] + [0, row] for row, x in enumerate(lengths)]


def at_least_reading(value: float, needed: float) -> tuple[str, bool]:
    missed = shortfall(value, needed) > TOLERANCE
    against = f" {'<' if missed else '≥'} {_figures(needed)}" if needed else ""
    return _figures(value) + against, missed


def _at_most_reading(value: float, cap: float) -> tuple[str, bool]:
    missed = shortfall(cap, value) > TOLERANCE
    return f"{_figures(value)} {'>' if missed else '≤'} {_figures(cap)}", missed


def _figures(value: float) -> str:
    if 0 < value < 0.005 or value >= 1000:
        return f"{value:.0e}"
    return f"{value:.2f}" if value < 1 else f"{value:.1f}"
