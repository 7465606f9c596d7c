"""The optimality gap against the time per decision."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from tris_bench.plots.point_labels import PointLabels
from tris_bench.plots.quantities import ResultsOrPath, as_results, choose_policies
from tris_bench.plots.words import policy_label
from tris_bench.scoring.results import Row
from tris_gym import InputError
from tris_gym.rendering import charts

LEAST_GAP = 0.01  # [percentage points]


def gap_against_time(
    results: ResultsOrPath | Sequence[Row],
    *,
    policies: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each policy's optimality gap against its median time per decision, and return the axes.

    The gap is 100 % minus the score, which with traffic is the share that is dropped. Both axes
    are logarithmic, so a gap below 0.01 is drawn at 0.01. Each point carries its policy's name.

    Args:
        results: from `run_benchmark` or `load_results`, or the folder that `tris bench` wrote. A
            list of rows is accepted too, such as those of a sweep's table or of several runs.
        policies: the names of those to draw; all by default.
        ax: the axes to draw on. By default, a new figure is one IEEE column wide.
    """
    rows = _rows(results)
    chosen = choose_policies([row.policy for row in rows], policies)
    if not (rows := [row for row in rows if row.policy in chosen and is_placed(row)]):
        raise InputError(
            "No policy in these results has both a score and a time. If the policies played only "
            "in a sweep, give the rows of one of its tables, such as results.tables[1].rows."
        )
    times, scores = np.array([(row.median_ms.value, row.score.value) for row in rows], float).T
    gaps = np.maximum(100 * (1 - scores), LEAST_GAP)
    ax = charts.axes_for(ax, height_for(len(rows)))
    charts.add_curve(ax, times, gaps, "", len(ax.lines), ls="", fillstyle="full", markevery=None)
    ax.set(xscale="log", yscale="log", xmargin=0.14, ymargin=0.12)
    ax.autoscale_view()
    for axis in (ax.xaxis, ax.yaxis):
        _plain_ticks(axis)
    ax.yaxis.set_major_formatter(lambda gap, _: "\u2264" * (f"{gap:g}" == "0.01") + f"{gap:g}")
    ylabel = "dropped traffic [%]" if rows[0].user_shares else "optimality gap [%]"
    ax.set(xlabel="median time per decision [ms]", ylabel=ylabel)
    PointLabels.of(ax).add(times, gaps, [policy_label(row) for row in rows])
    return ax


def is_placed(row: Row) -> bool:
    """Whether the row has both coordinates."""
    return bool(row.median_ms.value) and row.score.value is not None


def height_for(n_points: int) -> float:
    """Return a height [inches] that leaves room for this many labels."""
    return max(charts.HEIGHT, 0.9 + 0.14 * n_points)


def _rows(given: Any) -> list[Row]:
    is_list = isinstance(given, Sequence) and not isinstance(given, str | os.PathLike)
    if is_list and all(isinstance(each, Row) for each in given):
        return list(given)
    return as_results(given).tables[0].ranked()


def _plain_ticks(axis: Any) -> None:
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.minorticks_off()
    elif high < 100 * low:  # Powers of ten alone could leave the axis without a label.
        axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5) if high < 12 * low else (1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
