"""A measure against a swept setting, and one measure against another."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, MaxNLocator

from tris_bench.plots.quantities import (
    ResultsOrPath,
    Series,
    as_results,
    find_quantity,
    scenario_at,
    series_of,
    swept_tables,
)
from tris_bench.plots.words import measure_label, setting_label
from tris_bench.scoring.results import Results, Table
from tris_gym.model.fields import split_shape
from tris_gym.rendering import charts
from tris_gym.utils.arrays import FloatArray

_FRONTIER = {"gain_fraction": "", "sum_rate": "bit/s/Hz"}  # its two measures, and their units
_RING: dict[str, Any] = {"ls": "none", "marker": "o", "ms": 11, "mfc": "none", "mew": 0.5}
_SIZES = (7.0, 5.0, 4.0, 5.0, 3.0)  # of the markers, so that coinciding ones remain visible
_LINEAR = ("[%]", "[dB", "[bit/s/Hz]")  # These units never get a logarithmic axis.
_AXIS_CHARACTERS = 40  # This many fit along one column.


class _Ticks(NamedTuple):
    """Where the values of a sweep stand on the x axis, and how they are written."""

    places: FloatArray
    labels: list[str]
    is_numeric: bool

    @property
    def is_logarithmic(self) -> bool:
        return bool(0 < 100 * self.places.min() < self.places.max())

    def are_crowded(self, labels: list[str]) -> bool:
        along = np.log(self.places) if self.is_logarithmic else self.places
        gap = np.diff(np.unique(along)).min(initial=np.inf)
        return bool(_AXIS_CHARACTERS * gap < (max(map(len, labels)) + 0.5) * np.ptp(along))


def sweep(
    results: ResultsOrPath,
    setting: str,
    measure: str = "objective",
    *,
    policies: Sequence[str] | None = None,
    intervals: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw each policy's mean `measure` against a swept `setting`, and return the axes.

    A ring marks a point at which an agent plays outside its training settings. The y axis is
    logarithmic for time, and for positive values that span more than a factor of 30, unless they
    are rates, percentages or decibels.

    Args:
        results: from `run_benchmark` or `load_results`, or the folder that `tris bench` wrote.
        setting: a setting that the benchmark swept. "array" is drawn as the number of units.
        measure: "objective", "score", "feasible", "time", "delay" with traffic, or a measure that
            the setting `report` named. In the objective, an infeasible block counts as zero. If
            the objective is minimised, infeasible blocks are left out instead.
        policies: the names of those to draw; all by default.
        intervals: whether to draw the 95 % intervals, as bands.
        ax: the axes to draw on. By default, a new figure is one IEEE column wide.
    """
    results = as_results(results)
    tables = _in_order(results, setting)
    ticks, quantity = _ticks(setting, tables), find_quantity(results, tables, measure)
    chosen = series_of(results, tables, policies)
    reference = _reference(results, tables) if quantity.is_objective else None
    ax = charts.axes_for(ax)
    first, points = charts.count_curves(ax), []
    for series in chosen:
        values, *ends = quantity.of(tables, series)
        band = ends if intervals else None
        points += _add_series(ax, ticks.places, values, series, first, band=band)
    if reference is not None:
        ax.plot(ticks.places, reference, label="reference", color=charts.INK, lw=0.9, marker=".")
    _add_rings(ax, points)
    _set_ticks(ax, ticks)
    if not quantity.is_objective and any(table.infeasible_blocks for table in tables):
        _count_scored_blocks(ax, ticks, tables)
    is_shape = setting == "array" and not ticks.is_numeric
    ax.set(xlabel="array shape" if is_shape else setting_label(setting), ylabel=quantity.label)
    heights = [y for _, y, _ in points if np.isfinite(y)] or [0]
    is_wide = max(heights) > 30 * min(heights) and not any(u in quantity.label for u in _LINEAR)
    if min(heights) > 0 and (is_wide or measure == "time"):
        ax.set_yscale("log")
    elif ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", useOffset=False)
    if quantity.scale == 100 and np.ptp(ax.get_ylim()) < 1:  # Rounding errors must look flat.
        ax.set_ylim(ax.get_ylim()[1] - 1, ax.get_ylim()[1] + 0.1, auto=None)
    charts.add_legend(ax)
    return ax


def trade_off(
    results: ResultsOrPath,
    x: str = "gain_fraction",
    y: str = "sum_rate",
    *,
    setting: str | None = None,
    policies: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean of the measure `y` against the mean of the measure `x`, and return the axes.

    A ring marks a point at which an agent plays outside its training settings.

    Args:
        results: from `run_benchmark` or `load_results`, or the folder that `tris bench` wrote.
        x, y: measures, as for `sweep`.
        setting: a swept setting, along which each policy traces a curve. Without it, each policy
            is one point. The gain fraction and the sum rate then come with the oracle's frontier,
            and are means over the blocks that the benchmark sampled for that frontier. Along a
            setting, the gain fraction must be in `report`.
        policies: the names of those to draw; all by default.
        ax: the axes to draw on. By default, a new figure is one IEEE column wide.
    """
    results = as_results(results)
    if setting is None and results.frontier_blocks and [*_FRONTIER] in ([x, y], [y, x]):
        return _frontier(results, 1 if x == "gain_fraction" else -1, policies, ax)
    tables = results.tables[:1] if setting is None else _in_order(results, setting)
    across, up = (find_quantity(results, tables, name) for name in (x, y))
    chosen = series_of(results, tables, policies)
    ax = charts.axes_for(ax)
    first, style = charts.count_curves(ax), {"ls": "none"} if len(tables) == 1 else {}
    points = []
    for series in chosen:
        xs, ys = across.of(tables, series)[0], up.of(tables, series)[0]
        points += _add_series(ax, xs, ys, series, first, **style)
    _add_rings(ax, points)
    ax.set(xlabel=across.label, ylabel=up.label)
    charts.add_legend(ax)
    return ax


def _frontier(
    results: Results, order: int, policies: Sequence[str] | None, ax: Axes | None
) -> Axes:
    chosen = series_of(results, results.tables[:1], policies)
    ax = charts.axes_for(ax)
    first, points = charts.count_curves(ax), []
    for series in chosen:
        if (row := series.rows[0]) and row.frontier_point:
            x, y = row.frontier_point[::order]
            points += _add_series(ax, [x], [y], series, first, ls="none")
    line = np.reshape(results.frontier, (-1, 2)).T[::order]
    ax.plot(*line, label="frontier", color=charts.INK, lw=0.9, zorder=1.5)
    _add_rings(ax, points)
    xlabel, ylabel = [measure_label(*each) for each in _FRONTIER.items()][::order]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    charts.add_legend(ax)
    return ax


def _add_series(ax: Axes, x: Any, y: Any, series: Series, first: int, **style: Any) -> list[Any]:
    """Draw one policy, and return its points as (x, y, row)."""
    index = first + series.place
    style |= {"markevery": None, "ms": _SIZES[index % len(_SIZES)]}
    charts.add_curve(ax, x, y, series.label, index, **style)
    return list(zip(x, y, series.rows, strict=True))


def _add_rings(ax: Axes, points: list[Any]) -> None:
    if rings := [(x, y) for x, y, row in points if row and row.outside_training]:
        ax.plot(*np.transpose(rings), label="outside its training", color=charts.INK, **_RING)


def _in_order(results: Results, setting: str) -> list[Table]:
    tables = swept_tables(results, setting)
    return [tables[at] for at in np.argsort(_ticks(setting, tables).places)]


def _ticks(setting: str, tables: list[Table]) -> _Ticks:
    values = [table.changes[setting] for table in tables]
    if setting == "array":
        shapes = [[int(side) for side in split_shape(value)] for value in values]
        values = [math.prod(shape) for shape in shapes]
        if len(set(values)) < len(values):  # The number of units would not tell them apart.
            values = [f"{across}\u00d7{up}" for across, up in shapes]
    if all(isinstance(value, int | float) for value in values):
        labels = [Formatter.fix_minus(f"{value:g}") for value in values]
        return _Ticks(np.array(values, float), labels, True)
    labels = [charts.literal(textwrap.fill(str(value), 20)) for value in values]
    return _Ticks(np.arange(len(values), dtype=float), labels, False)


def _set_ticks(ax: Axes, ticks: _Ticks) -> None:
    if ticks.is_logarithmic:
        ax.set_xscale("log")
        ax.xaxis.minorticks_off()
    if not ticks.are_crowded(ticks.labels):
        ax.set_xticks(ticks.places, ticks.labels)
    elif not ticks.is_numeric:
        ax.set_xticks(ticks.places, ticks.labels, rotation=40, ha="right", rotation_mode="anchor")
    elif not ticks.is_logarithmic:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def _count_scored_blocks(ax: Axes, ticks: _Ticks, tables: list[Table]) -> None:
    """These means leave out the blocks that are proved infeasible, so say how many remain."""
    counts = [str(table.blocks - table.infeasible_blocks) for table in tables]
    top, size = ax.secondary_xaxis("top"), charts.text_size(ax)
    top.set_xticks(ticks.places, counts, rotation=90 * ticks.are_crowded(counts), size=size)
    top.xaxis.minorticks_off()
    top.set_xlabel(f"blocks scored, of {max(table.blocks for table in tables)}", size=size)


def _reference(results: Results, tables: list[Table]) -> FloatArray | None:
    """Return the reference's objective for a user's own problem, which no policy may solve."""
    scenario = scenario_at(results, tables[0])
    values = np.array([each.reference_objective for each in tables], float)
    if scenario.is_compiled or np.isnan(values).all():
        return None
    if scenario.criterion.sign < 0:
        return values
    return np.nan_to_num(values) * [1 - each.infeasible_blocks / each.blocks for each in tables]
