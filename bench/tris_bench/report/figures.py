"""The report's figures. A policy has one colour and marker in all of them."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tris_bench.report.plotting import colour, marker, plain_log
from tris_bench.report.text import marked, setting
from tris_bench.scoring.results import Estimate, Results, Row, Table

Styles = dict[str, dict[str, Any]]  # by the policy's label
LEAST_GAP = 0.01  # [points]
_OUTSIDE: dict[str, Any] = {"label": "outside its training", "ls": "none", "marker": "o", "ms": 12}
_OUTSIDE |= {"mfc": "none", "mec": "#222222", "mew": 0.8}


class Plot(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


def draw_figures(results: Results) -> list[Plot]:
    styles, rows = _policy_styles(results), results.tables[0].ranked()
    has_traffic = results.plan.setup.scenario.has_traffic
    of_rows = (_score_against_time, _distribution) if rows else ()  # All may fit a sweep alone.
    return [
        *(draw(rows, styles, has_traffic) for draw in of_rows),
        *([_frontier(results, styles)] if results.frontier_blocks else []),
        *(_sweep(results, name, styles) for name in results.plan.sweeps),
    ]


def _policy_styles(results: Results) -> Styles:
    labels = dict.fromkeys(entry.label for entry in results.plan.policies)
    rows = [row for table in results.tables for row in table.rows]
    names = {row.policy: marked(row) for row in rows if marked(row) != row.policy}
    return {label: style_of(names.get(label, label), index) for index, label in enumerate(labels)}


def style_of(label: str, index: int) -> dict[str, Any]:
    edge = {"mec": "white", "mew": 0.6, "ms": 7}
    return {"label": label, "color": colour(index), "marker": marker(index), **edge}


def _score_against_time(rows: list[Row], styles: Styles, has_traffic: bool) -> Plot:
    figure = gap_figure(rows, styles, has_traffic)
    caption = (
        "Down and to the left is better. The gap is 100 % less the score, and one under "
        f"{LEAST_GAP:g} points is drawn on the floor. Each mark is at the median time, and its "
        "line runs to the 99th percentile."
    )
    return Plot("score-time", "Gap against decision time", caption, figure)


def gap_figure(rows: list[Row], styles: Styles, has_traffic: bool) -> Figure:
    """The best methods differ by fractions of a point, which only a logarithm sets apart."""
    figure = Figure((7.2, max(3.6, 0.23 * len(rows))))
    axes = figure.subplots()
    gaps = np.maximum(100 * (1 - _numbers([row.score for row in rows])[0]), LEAST_GAP)
    for row, gap in zip(rows, gaps, strict=True):
        time, slow = _numbers([row.median_ms, row.p99_ms])[0]
        axes.plot([time, slow], [gap, gap], markevery=[0], lw=1, **styles[row.policy])
    if any(row.median_ms.value and row.score.value is not None for row in rows):
        plain_log(axes.xaxis)
        plain_log(axes.yaxis)
    label = "dropped [%]" if has_traffic else "gap to the reference [points]"
    axes.set(xlabel="time per decision [ms]", ylabel=label)
    _legend(figure, {row.policy: styles[row.policy] for row in rows})
    return figure


def _distribution(rows: list[Row], styles: Styles, has_traffic: bool) -> Plot:
    figure, unit = Figure((7.2, max(3.6, 0.23 * len(rows)))), "episode" if has_traffic else "block"
    panels = figure.subplots(1, 2, sharey=True)
    for axes in panels:
        for index, row in enumerate(rows):
            scores, style = 100 * np.array(row.block_scores), styles[row.policy]
            axes.plot(scores, range(len(scores)), markevery=(5 + 3 * index % 25, 25), **style)
        axes.set_xlabel(f"score of one {unit} [%]")
    panels[0].set(ylabel=f"{unit}s at or below that score [%]", title="all scores")
    panels[1].set(xlim=(90, 100.5), title="from 90 % up")
    _legend(figure, {row.policy: styles[row.policy] for row in rows})
    caption = (
        "A block's score is its reward over the reference's. A step at zero is the share of "
        "blocks in which the policy was infeasible."
    )
    caption = (
        "An episode's score is the share that it delivers on time." if has_traffic else caption
    )
    return Plot("distribution", f"Distribution per {unit}", caption, figure)


def _frontier(results: Results, styles: Styles) -> Plot:
    figure = Figure((7.2, 3.6))
    axes = figure.subplots()
    line: dict[str, Any] = {"label": "frontier", "color": "#222222", "lw": 1.2}
    axes.plot(*np.reshape(results.frontier, (-1, 2)).T, **line)
    shown = {"frontier": line}
    for row in results.tables[0].rows:
        if row.frontier_point:
            axes.plot(*row.frontier_point, **styles[row.policy])
            shown[row.policy] = styles[row.policy]
    axes.set(xlabel="mean gain fraction", ylabel="mean sum rate [bit/s/Hz]")
    _legend(figure, shown)
    caption = (
        f"Means over {results.frontier_blocks} sampled blocks, feasible or not. The line is the "
        "oracle on the true blocks, free to give each block a threshold of its own, so a policy "
        "that must meet one threshold everywhere lies a little under it."
    )
    return Plot("frontier", "Rate-gain frontier", caption, figure)


def _sweep(results: Results, name: str, styles: Styles) -> Plot:
    tables = [table for table in results.tables if name in table.changes]
    values = [table.changes[name] for table in tables]
    numeric = all(isinstance(value, int | float) for value in values)
    places = np.array(values if numeric else range(len(values)), float)
    figure = Figure((7.2, 3.4))
    scores, objectives = figure.subplots(1, 2, sharex=True)
    for label, style in styles.items():
        rows = [None if label in table.not_played else table.row(label) for table in tables]
        outside = np.array([bool(row and row.outside_training) for row in rows])
        pairs = [
            (row.score, table.objective_of_all(row)) if row else (Estimate(), Estimate())
            for row, table in zip(rows, tables, strict=True)
        ]
        for index, (axes, scale) in enumerate([(scores, 100), (objectives, 1)]):
            numbers = scale * _numbers([pair[index] for pair in pairs])
            _band(axes, places, numbers, style)
            axes.plot(places[outside], numbers[0, outside], **_OUTSIDE)
    if not results.plan.setup.changed(**tables[0].changes).scenario.is_compiled:
        styles = styles | _draw_reference(objectives, places, results, tables)
    labels = [setting(value) for value in values]
    spans_decades = 0 < 100 * places.min() < places.max()
    turned = _turned_if_crowded(np.log(places) if spans_decades else places, labels)
    for axes, label in ((scores, "score [%]"), (objectives, _objective_label(results, tables))):
        if spans_decades:
            axes.set_xscale("log")
            axes.xaxis.minorticks_off()
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_xticks(places, labels, **turned)
        axes.set(xlabel=name, ylabel=label)
    lowest, highest = scores.get_ylim()
    scores.set_ylim(min(lowest, highest - 1.0), highest + 0.1)  # Rounding errors must look flat.
    caption = "Bands are 95 % intervals. An infeasible block counts as zero."
    if any(table.infeasible_blocks for table in tables):
        top = scores.secondary_xaxis("top")
        counts = [str(table.blocks - table.infeasible_blocks) for table in tables]
        top.set_xticks(places, counts, **_turned_if_crowded(places, counts))
        top.set_xlabel(f"blocks scored, of {max(table.blocks for table in tables)}")
        caption += " The score leaves out the blocks that are proved infeasible."
    is_outside = any(row.outside_training for table in tables for row in table.rows)
    _legend(figure, styles | ({"": _OUTSIDE} if is_outside else {}))
    return Plot(f"sweep-{name}", f"Sweep of {name}", caption, figure)


def _draw_reference(
    axes: Axes, places: np.ndarray, results: Results, tables: list[Table]
) -> Styles:
    """Draw the reference's objective, since no row may solve a user's own problem."""
    values = np.array([each.reference_objective for each in tables], float)
    if np.isnan(values).all():
        return {}
    if results.plan.setup.scenario.criterion.sign > 0:
        values = np.nan_to_num(values) * [
            1 - each.infeasible_blocks / each.blocks for each in tables
        ]
    style: dict[str, Any] = {"label": "the reference", "color": "#222222", "ls": "--"}
    axes.plot(np.sort(places), values[np.argsort(places)], **style)
    return {"the reference": style}


def _objective_label(results: Results, tables: list[Table]) -> str:
    criteria = [results.plan.setup.changed(**each.changes).scenario.criterion for each in tables]
    quantity = criteria[0].quantity if len({each.name for each in criteria}) == 1 else "objective"
    return f"{quantity},\nmean of {'feasible' if criteria[0].sign < 0 else 'all'} blocks"


def _turned_if_crowded(places: np.ndarray, labels: list[str]) -> dict[str, Any]:
    """Return the style of tick labels, on an axis that is about 25 characters wide."""
    gap = np.diff(np.unique(places)).min(initial=np.inf)
    is_crowded = 25 * gap < (max(map(len, labels)) + 0.5) * np.ptp(places)
    return {"rotation": 90, "fontsize": "small"} if is_crowded else {}


def _band(axes: Axes, places: np.ndarray, numbers: np.ndarray, style: dict[str, Any]) -> None:
    order = np.argsort(places)
    axes.plot(places[order], numbers[0, order], **style)
    axes.fill_between(places[order], *numbers[1:, order], color=style["color"], alpha=0.15, lw=0)


def _numbers(estimates: list[Estimate]) -> np.ndarray:
    """Return rows of values, lows and highs, with NaN where there is none."""
    return np.array([(each.value, each.low, each.high) for each in estimates], float).T


def _legend(figure: Figure, styles: Styles) -> None:
    handles = [Line2D([], [], **style) for style in styles.values()]
    legend = figure.legend(handles, ["x"] * len(styles), loc="outside right center")
    for text, style in zip(legend.get_texts(), styles.values(), strict=True):  # It drops "_name".
        text.set_text(textwrap.fill(style["label"], 22, max_lines=3, placeholder="..."))
