"""The report's figures: panels of `tris_bench.plots`, two IEEE columns wide."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tris_bench import plots
from tris_bench.plots.gaps import LEAST_GAP, height_for, is_placed
from tris_bench.plots.quantities import series_of, swept_tables
from tris_bench.report.plotting import share_legend
from tris_bench.scoring.results import Results, Row
from tris_gym.rendering import charts


class Plot(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


def draw_figures(results: Results) -> list[Plot]:
    rows = results.tables[0].rows  # It is empty if the policies fit only the points of a sweep.
    return [
        *([_gap_against_time(rows)] if any(map(is_placed, rows)) else []),
        *([_distribution(results)] if rows else []),
        *([_frontier(results)] if results.frontier_blocks else []),
        *(_sweep(results, name) for name in results.plan.sweeps),
    ]


def _panels(count: int, height: float = charts.HEIGHT) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, two in each row."""
    n_rows, n_columns = -(-count // 2), min(count, 2)
    figure = Figure((charts.PAGE, n_rows * height))
    panels = [figure.add_subplot(n_rows, n_columns, 1 + at) for at in range(count)]
    return figure, panels


def gap_figure(rows: list[Row]) -> Figure:
    figure, (axes,) = _panels(1, 1.3 * height_for(len(rows)))
    plots.gap_against_time(rows, ax=axes)
    return figure


def _gap_against_time(rows: list[Row]) -> Plot:
    caption = (
        "Lower and further left is better. The gap is 100 % minus the score. A gap below "
        f"{LEAST_GAP:g} is drawn at {LEAST_GAP:g}."
    )
    return Plot("score-time", "Gap against decision time", caption, gap_figure(rows))


def _distribution(results: Results) -> Plot:
    has_traffic = results.plan.setup.scenario.has_traffic
    unit = "episode" if has_traffic else "block"
    figure, panels = _panels(2)
    for axes in panels:
        for label, place, (row,) in series_of(results, results.tables[:1]):
            if row and row.block_scores:
                scores = 100 * np.array(row.block_scores)
                charts.add_curve(axes, scores, range(len(scores)), label, place)
        axes.set_xlabel(f"score of one {unit} [%]")
    panels[0].set(ylabel=f"{unit}s at or below that score [%]", title="all scores")
    panels[1].set(xlim=(90, 100.5), title="scores of 90 % and more")
    share_legend(figure)
    caption = (
        "An episode's score is the share of its traffic that is delivered on time."
        if has_traffic
        else "A block's score is its objective divided by that of the reference. A step at zero "
        "shows the share of blocks in which the policy was infeasible."
    )
    return Plot("distribution", f"Distribution per {unit}", caption, figure)


def _frontier(results: Results) -> Plot:
    figure, (axes,) = _panels(1, 3.4)
    plots.trade_off(results, ax=axes)
    share_legend(figure)
    caption = (
        f"Each point is a mean over {results.frontier_blocks} sampled blocks, feasible or not. The "
        "frontier is the oracle on the true channels, with a separate gain threshold for each "
        "block. A policy must meet the same threshold in every block, so it lies slightly below."
    )
    return Plot("frontier", "Rate-gain frontier", caption, figure)


def _sweep(results: Results, name: str) -> Plot:
    tables = swept_tables(results, name)
    reported = dict.fromkeys(measure for table in tables for measure in table.units)
    measures = ["score", "objective", *reported]
    figure, panels = _panels(len(measures))
    for axes, measure in zip(panels, measures, strict=True):
        plots.sweep(results, name, measure, ax=axes)
    share_legend(figure)
    caption = (
        "Bands are 95 % intervals. A block in which a policy is infeasible counts as zero, but the "
        "mean of a minimised objective leaves it out."
    )
    if reported:
        caption += " The reported measures are means over feasible and infeasible blocks."
    if any(table.infeasible_blocks for table in tables):
        caption += " The score leaves out the blocks that are proved infeasible."
    return Plot(f"sweep-{name}", f"Sweep of {name}", caption, figure)
