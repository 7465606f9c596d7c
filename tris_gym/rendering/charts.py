"""What all figures for papers share: their size, fonts, line styles and legends."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy
from numpy.typing import ArrayLike

from tris_gym.utils.errors import InputError

COLUMN, PAGE, HEIGHT = 3.5, 7.16, 2.6  # [inches]: one and two IEEE columns, and the usual height
INK = "#222222"
STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "grid.alpha": 0.25,
    "font.size": 8,
    "figure.constrained_layout.use": True,
}
LEGEND: dict[str, Any] = {"edgecolor": "none", "handlelength": 2.6, "handletextpad": 0.5}
LEGEND |= {"labelspacing": 0.3, "columnspacing": 1.0}
_TRUETYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#6a3d9a", "#7f7f7f", "#8c564b", "#a6a000", "#e7298a"),
)
# The lengths of these two cycles are coprime, so 72 curves differ even without colour.
_MARKERS = "os^DvPX<>"
_DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (2, 3)), (0, (8, 3)))
_DASHES += ((0, (4, 1.5, 1, 1.5, 1, 1.5)), (0, (1, 4)))
_MOST_MARKERS = 12  # on one curve
_RESIZABLE = "tris-gym"  # the id of a figure whose size we chose


def axes_for(ax: Axes | None, height: float = HEIGHT) -> Axes:
    """Return `ax`, or else the axes of a new pyplot figure that is one column wide."""
    if not isinstance(ax, Axes | None):
        raise InputError(
            f"ax is of type {type(ax).__name__}. Give one matplotlib Axes, or leave it out."
        )
    if ax is None:
        from matplotlib import pyplot  # so that plt.show and notebooks find the figure

        with matplotlib.rc_context(STYLE | {"figure.max_open_warning": 0}):
            ax = pyplot.figure(figsize=(COLUMN, height), dpi=200, gid=_RESIZABLE).add_subplot()
            ax.tick_params(labelsize=STYLE["font.size"])
    embed_truetype(ax.figure.figure)
    return ax


def embed_truetype(figure: Any) -> None:
    """Make `figure.savefig` avoid Type 3 fonts, which publishers refuse.

    matplotlib reads the font type from its global settings only while it saves. Wrapping the
    method covers a user's own call, and leaves those settings alone.
    """
    figure.savefig = partial(_save_with_truetype, figure)


def _save_with_truetype(figure: Figure, *arguments: Any, **options: Any) -> None:
    with matplotlib.rc_context(_TRUETYPE):
        type(figure).savefig(figure, *arguments, **options)


def literal(name: str) -> str:
    """Return `name` such that it is not read as a formula, and a legend does not hide it."""
    return "\u200b" * name.startswith("_") + name.replace("$", r"\$")


def text_size(axes: Axes) -> float:
    """Return the size [points] of legends and annotations, which follows that of the labels."""
    return 0.875 * float(axes.xaxis.label.get_fontsize())


def line_style(index: int) -> dict[str, Any]:
    """Return the style of curve `index`. The first markers are hollow, to hide no others."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "fillstyle": "none" if index < len(_MARKERS) else "full",
        "marker": _MARKERS[index % len(_MARKERS)],
        "ls": _DASHES[index % len(_DASHES)],
        **{"lw": 1.1, "ms": 4.0, "mew": 0.8},
    }


def count_curves(axes: Axes) -> int:
    """Return the number of labelled lines. Further curves continue with the next styles."""
    return sum(not str(line.get_label()).startswith("_") for line in axes.lines)


def add_curve(
    axes: Axes,
    x: ArrayLike,
    y: ArrayLike,
    label: str,
    index: int,
    band: ArrayLike | None = None,
    **style: Any,
) -> Line2D:
    """Draw one curve in the style `index`. `band` is (2, points): the lower and the upper edge."""
    stride = -(-np.size(x) // _MOST_MARKERS)
    style = line_style(index) | {"markevery": (index % stride, stride)} | style
    if band is not None:
        axes.fill_between(x, *np.asarray(band), color=style["color"], alpha=0.12, lw=0)
    return axes.plot(x, y, label=label, **style)[0]


def count_columns(labels: list[str], width: float, size: float) -> int:
    """Return how many columns of a legend fit into `width`. It and the font's `size` are points."""
    widths = [4.1 + 0.55 * max(map(len, label.split("\n"))) for label in labels]  # [font sizes]
    for count in range(len(labels), 1, -1):  # Each column is as wide as its own longest label.
        if size * sum(map(max, np.array_split(widths, count))) <= width:
            return count
    return 1


def add_legend(axes: Axes, most_inside: int = 4) -> None:
    """Put a short legend within the axes, and a long one below them."""
    labels, size = axes.get_legend_handles_labels()[1], text_size(axes)
    style: dict[str, Any] = LEGEND | {"fontsize": size}
    if len(labels) <= most_inside:
        if labels:
            axes.legend(loc="best", **style)
        return
    figure: Any = axes.figure.figure
    points = 72 / figure.dpi
    width = 1.1 * axes.bbox.width
    if cell := axes.get_subplotspec():  # The layout has not yet widened the axes to fill it.
        share = len(cell.colspan) / cell.get_gridspec().ncols
        width = max(width, 0.85 * share * axes.figure.bbox.width)
    n_columns = count_columns(labels, width * points, size)
    box: Any = axes.xaxis.get_tightbbox()
    below = offset_copy(axes.transAxes, figure, y=(box.y0 - axes.bbox.y0) * points, units="points")
    place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    legend = axes.legend(ncols=n_columns, borderaxespad=0.2, **place, **style)
    if figure.get_gid() == _RESIZABLE:
        figure.set_figheight(HEIGHT + legend.get_window_extent().height / figure.dpi)


def by_label(name: str, given: Any, label: str = "") -> dict[str, Any]:
    """Return the argument `name` as a mapping from labels. A single value gets `label`."""
    labelled = given if isinstance(given, Mapping) else {label: given}
    if not labelled:
        raise InputError(f"{name} is empty. Give at least one entry.")
    return {str(key): each for key, each in labelled.items()}
