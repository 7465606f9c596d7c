"""Names beside points, placed so that they cover neither each other nor the points.

Lengths are in typographic points, and a box is (left, bottom, right, top).
"""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation

from tris_gym.rendering import charts
from tris_gym.utils.arrays import BoolArray, FloatArray

_MARKER = 2.8  # half a marker's width
_PADDING = (1.8, 0.8)  # beside a label, and above and below it
_ADJACENT = 3.2  # A label that is farther from its point gets a leader line.
_DISTANCES = (_ADJACENT, 9, 14, 20, 27, 35, 45, 58, 75)
_TURNS = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_ROUNDS = 40


class PointLabels(Artist):
    """Moves the labels of one Axes whenever it is drawn, because only then is its size final."""

    zorder = 1.9  # The leader lines lie above the grid, and below the points and the labels.

    def __init__(self) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._labels: list[Annotation] = []
        self._placed_for, self._boxes = np.empty(0), np.empty((0, 4))

    @classmethod
    def of(cls, axes: Axes) -> "PointLabels":
        """Return the one instance on `axes`, so that labels from several calls avoid each other."""
        found = next((each for each in axes.artists if isinstance(each, cls)), None)
        if found is None:
            axes.add_artist(found := cls())
        return found

    def add(self, xs: FloatArray, ys: FloatArray, names: Sequence[str]) -> None:
        axes: Any = self.axes
        style = {"size": charts.text_size(axes), "ha": "center", "va": "center", "in_layout": False}
        for x, y, name in zip(xs, ys, names, strict=True):
            label = axes.annotate(name, (x, y), (0, 0), textcoords="offset points", **style)
            self._labels.append(label)

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        scale = 1 / renderer.points_to_pixels(1.0)
        frame = scale * axes.bbox.extents
        points = scale * axes.transData.transform([label.xy for label in self._labels])
        is_shown = ((frame[:2] <= points) & (points <= frame[2:])).all(axis=1)
        labels, points = list(compress(self._labels, is_shown)), points[is_shown]
        if not labels:
            return
        sizes = scale * np.array([label.get_window_extent(renderer).size for label in labels])
        state = np.concatenate([points.ravel(), sizes.ravel(), frame]).round(1)
        if not np.array_equal(state, self._placed_for):
            self._placed_for, self._boxes = state, _place(points, sizes, frame)
        lows, highs = np.hsplit(self._boxes, 2)
        for label, offset in zip(labels, (lows + highs) / 2 - points, strict=True):
            label.xyann = tuple(offset)
        ends = points.clip(lows, highs)
        leaders = np.stack([points, ends], axis=1)[_is_far(np.linalg.norm(ends - points, axis=1))]
        style = {"colors": "#555555", "linewidths": 0.4, "figure": self.figure}
        LineCollection(list(leaders / scale), **style).draw(renderer)  # type: ignore[arg-type]


def _is_far(lengths: FloatArray) -> BoolArray:
    return lengths > _ADJACENT + 0.5


class _Options(NamedTuple):
    """The places that one label could take."""

    boxes: FloatArray  # (places, 4)
    leaders: FloatArray  # (places, 4), from the point to the nearest edge of the box
    costs: FloatArray  # (places,), which do not depend on the other labels


def _place(points: FloatArray, sizes: FloatArray, frame: FloatArray) -> FloatArray:
    """Return a box within `frame` for each of the labels, whose `sizes` are (labels, 2).

    Each label in turn moves to its cheapest place. A conflict between two labels becomes dearer in
    every round in which it remains, so that one of them gives way, and may displace a third.
    """
    options = [_options(at, points, size, frame) for at, size in enumerate(sizes)]
    boxes = np.array([each.boxes[each.costs.argmin()] for each in options])
    leaders = np.array([each.leaders[each.costs.argmin()] for each in options])
    prices = 5.0 * (1 - np.eye(len(options)))
    fewest, result = np.inf, boxes
    for _ in range(_ROUNDS):
        for at, own in enumerate(options):
            conflicts = _conflicts(own.boxes, own.leaders, boxes, leaders)
            best = np.argmin(own.costs + conflicts @ prices[at])
            boxes[at], leaders[at] = own.boxes[best], own.leaders[best]
        remaining = _conflicts(boxes, leaders, boxes, leaders) * (prices > 0)
        if remaining.sum() < fewest:
            fewest, result = remaining.sum(), boxes.copy()
        if not fewest:
            break
        prices[remaining > 0] *= 2
    return result


def _options(at: int, points: FloatArray, size: FloatArray, frame: FloatArray) -> _Options:
    point, others, half = points[at], np.delete(points, at, 0), size / 2 + _PADDING
    directions = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])
    ends = point + np.multiply.outer(_DISTANCES, directions)
    centres = (ends + np.clip(1.5 * directions, -1, 1) * half).reshape(-1, 2)
    centres = np.clip(centres, frame[:2] + half + _MARKER, frame[2:] - half)
    lows, highs = centres - half, centres + half
    ends = point.clip(lows, highs)
    leaders = np.hstack([np.broadcast_to(point, ends.shape), ends])
    lengths = np.linalg.norm(ends - point, axis=1)
    gaps = np.linalg.norm(others[:, None] - others[:, None].clip(lows, highs), axis=2)
    # Without a leader line, a label must be clearly nearest to its own point.
    is_ambiguous = ~_is_far(lengths) & (gaps < 2.5 * _ADJACENT).any(axis=0)
    covers = (gaps < _MARKER).sum(axis=0) + (lengths < _MARKER)
    crosses = _cuts(leaders, np.hstack([others - 2, others + 2])).sum(axis=1)
    is_beside = np.abs(centres[:, 1] - point[1]) < 1
    costs = lengths + 2 * ~is_beside + 25 * is_ambiguous + 8 * (gaps < 5).sum(axis=0)
    return _Options(np.hstack([lows, highs]), leaders, costs + 20 * crosses + 1e9 * covers)


def _conflicts(
    boxes: FloatArray, leaders: FloatArray, other_boxes: FloatArray, other_leaders: FloatArray
) -> FloatArray:
    """Return how badly each label collides with each other one. An overlap is the worst case."""
    own = boxes[:, None]
    overlaps = (own[..., :2] < other_boxes[:, 2:]) & (other_boxes[:, :2] < own[..., 2:])
    return 8.0 * overlaps.all(axis=2) + (
        _cuts(leaders, other_boxes) | _cuts(other_leaders, boxes).T
    )


def _cuts(lines: FloatArray, boxes: FloatArray) -> BoolArray:
    """Return (lines, boxes): whether each line segment passes through each box."""
    enters, leaves = np.zeros(1), np.ones(1)  # as fractions of the segment
    for axis in (0, 1):
        start, end = lines[:, axis, None], lines[:, axis + 2, None]
        low, high = ((boxes[:, at] - start) / (end - start + 1e-9) for at in (axis, axis + 2))
        enters = np.maximum(enters, np.minimum(low, high))
        leaves = np.minimum(leaves, np.maximum(low, high))
    return enters < leaves
