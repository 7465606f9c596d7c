"""The paper's four kinds of figure, drawn from the rows of its experiments."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tris_baselines import METHODS
from tris_bench.paper.experiments import Rows
from tris_bench.plots import convergence
from tris_bench.report.plotting import share_legend
from tris_gym.rendering import charts

Means = dict[str, list[float]]  # by method

_VALUES = {"sum_rate": ("sum rate [bit/s/Hz]", 1.0), "gain": ("beampattern gain [µW]", 1e6)}
_STEP_VALUES = {
    "sum_rate": "bound on the sum rate [bit/s/Hz]",
    "gain": "bound on the gain fraction",
}
_CURVES: dict[str, dict[str, Any]] = {
    "fp-socp": {"ls": "-", "marker": ""},
    "fp-admm": {"ls": "none", "marker": "o"},
    "optimum": {"ls": ":", "marker": ""},
}


def admm_residuals(rows: Rows, objective: str) -> Figure:
    figure = Figure((charts.PAGE, charts.HEIGHT))
    labels = {"change": "change in W", "residual": "distance from W to its copies"}
    for axes, (name, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        _per_rho(axes, rows, np.array([row[name] for row in rows]))
        axes.set(ylabel=label, yscale="log", ylim=(1e-9, 10))
    share_legend(figure)
    return figure


def admm_objective(rows: Rows, objective: str) -> Figure:
    figure = Figure((charts.PAGE, charts.HEIGHT))
    left, right = figure.subplots(1, 2)
    values, optimum = np.array([row["objective"] for row in rows]), rows[0]["socp_objective"]
    _per_rho(left, rows, values, optimum)
    left.lines[-1].set_label("SOCP optimum")
    left.set(xlim=(0, 40), ylabel=_STEP_VALUES[objective])
    _per_rho(right, rows, np.abs(values - optimum))
    right.set(ylabel="distance from the SOCP optimum", yscale="log", ylim=(1e-9, 10))
    share_legend(figure)
    return figure


def outer_convergence(rows: Rows, objective: str) -> Figure:
    def draw(axes: Axes, iterations: list[float], means: Means) -> None:
        convergence("sum_rate", means, ax=axes)  # `_per_size` names the axes.

    return _per_size(rows, objective, "iteration", "outer iteration", draw)


def against_power(rows: Rows, objective: str) -> Figure:
    def draw(axes: Axes, powers: list[float], means: Means) -> None:
        for index, (method, values) in enumerate(means.items()):
            charts.add_curve(axes, powers, values, method, index)

    return _per_size(rows, objective, "unit_power_mw", "power limit per unit [mW]", draw)


def _per_rho(axes: Axes, rows: Rows, values: np.ndarray, optimum: float | None = None) -> None:
    histories: Means = defaultdict(lambda: [np.nan])  # ADMM records no start.
    for row, value in zip(rows, values, strict=True):
        histories[f"\u03c1 = {row['rho']}"].append(value)
    convergence("sum_rate", histories, optimum=optimum, ax=axes).set_xlabel("ADMM iteration")


def _per_size(
    rows: Rows,
    objective: str,
    across: str,
    label: str,
    draw: Callable[[Axes, list[float], Means], None],
) -> Figure:
    """Draw the means over blocks. Each number of units has one colour, and a label at its end."""
    figure = Figure((charts.COLUMN, charts.HEIGHT))
    axes, (quantity, scale) = figure.subplots(), _VALUES[objective]
    grouped: dict[int, dict[float, Rows]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        grouped[row["N"]][row[across]].append(row)
    others = [name for name in rows[0] if name in METHODS and name not in _CURVES]
    curves = _CURVES | {
        name: {"ls": "--", "marker": charts.line_style(index)["marker"]}
        for index, name in enumerate(others, 1)
    }
    for index, (n_units, places) in enumerate(grouped.items()):
        means = {
            name: [scale * np.mean([row[name] for row in blocks]) for blocks in places.values()]
            for name in curves
        }
        draw(axes, list(places), means)
        colour = charts.line_style(index)["color"]
        for line, style in zip(axes.lines[-len(curves) :], curves.values(), strict=True):
            line.set(color=colour, label="", **style)
        end, size = (max(places), means["fp-socp"][-1]), charts.text_size(axes)
        axes.annotate(f"N = {n_units}", end, (5, -2), textcoords="offset points", size=size)
    for name, style in curves.items():  # The legend explains the line styles, in black.
        charts.add_curve(axes, [np.nan], [np.nan], name, 0, color=charts.INK, **style)
    axes.set(xlabel=label, ylabel=quantity)
    share_legend(figure)
    return figure
