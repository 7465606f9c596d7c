"""Drawing and saving the figures of our commands, whatever the user's matplotlib style is."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from tris_gym.io import atomic_write
from tris_gym.rendering import charts


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", charts.STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def share_legend(figure: Figure) -> None:
    """Replace the legends of the panels by one below the figure."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if legend := axes.get_legend():
            legend.remove()
    if entries:
        size = charts.text_size(figure.axes[0])
        n_columns = charts.count_columns(list(entries), 72 * figure.get_figwidth(), size)
        place: Any = {"loc": "outside lower center", "ncols": n_columns, "fontsize": size}
        legend = figure.legend(entries.values(), entries, **place, **charts.LEGEND)
        height = legend.get_window_extent().height / figure.dpi
        figure.set_figheight(figure.get_figheight() + height)


def save_figure(figure: Figure, path: Path) -> None:
    charts.embed_truetype(figure)
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=200)
