"""The paper's four kinds of figure, drawn from the rows of its experiments."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tris_baselines import METHODS
from tris_bench.paper.experiments import Rows
from tris_bench.report.plotting import colour, marker

_VALUES = {"sum_rate": ("sum rate [bit/s/Hz]", 1.0), "gain": ("beampattern gain [µW]", 1e6)}
_STEP_VALUES = {
    "sum_rate": "bound on the sum rate [bit/s/Hz]",
    "gain": "bound on the gain fraction",
}
_CURVES: dict[str, dict[str, Any]] = {
    "fp-socp": {"ls": "-", "lw": 1.3},
    "fp-admm": {"ls": "none", "marker": "o", "mfc": "none", "ms": 5},
    "optimum": {"ls": ":", "lw": 1.6},
}


def admm_residuals(rows: Rows, objective: str) -> Figure:
    figure = Figure((7.2, 3.0))
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, name in ((left, "change"), (right, "residual")):
        _per_rho(axes, rows, np.array([row[name] for row in rows]))
        _decades(axes)
    left.set_ylabel("change in W")
    right.set_ylabel("distance from W to its copies")
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def admm_objective(rows: Rows, objective: str) -> Figure:
    figure = Figure((7.2, 3.0))
    left, right = figure.subplots(1, 2)
    values, optimum = np.array([row["objective"] for row in rows]), rows[0]["socp_objective"]
    _per_rho(left, rows, values)
    left.axhline(optimum, color="black", lw=1.0, label="SOCP")
    left.set(xlim=(0, 40), ylabel=_STEP_VALUES[objective])
    _per_rho(right, rows, np.abs(values - optimum))
    _decades(right)
    right.set_ylabel("distance from the SOCP optimum")
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def outer_convergence(rows: Rows, objective: str) -> Figure:
    return _per_size(rows, objective, "iteration", "outer iteration")


def against_power(rows: Rows, objective: str) -> Figure:
    return _per_size(rows, objective, "unit_power_mw", "power limit of a unit [mW]")


def _per_rho(axes: Axes, rows: Rows, values: np.ndarray) -> None:
    for index, rho in enumerate(dict.fromkeys(row["rho"] for row in rows)):
        own = values[[row["rho"] == rho for row in rows]]
        axes.plot(range(1, len(own) + 1), own, color=colour(index), lw=1.2, label=f"rho {rho}")
    axes.set_xlabel("ADMM iteration")


def _decades(axes: Axes) -> None:
    axes.set(yscale="log", ylim=(1e-9, 10))
    axes.yaxis.set_major_formatter("{x:.0e}")
    axes.yaxis.set_minor_formatter("")


def _per_size(rows: Rows, objective: str, across: str, label: str) -> Figure:
    """Draw the mean over blocks, in one colour per number of units."""
    figure = Figure((5.6, 3.4))
    axes, (quantity, scale) = figure.subplots(), _VALUES[objective]
    grouped: dict[int, dict[float, Rows]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        grouped[row["N"]][row[across]].append(row)
    others = [name for name in rows[0] if name in METHODS and name not in _CURVES]
    curves = _CURVES | {
        name: {"ls": "--", "marker": marker(1 + at)} for at, name in enumerate(others)
    }
    handles = [Line2D([], [], color="black", label=name, **style) for name, style in curves.items()]
    for index, (n_units, places) in enumerate(grouped.items()):
        for name, style in curves.items():
            means = [scale * np.mean([row[name] for row in blocks]) for blocks in places.values()]
            axes.plot(list(places), means, color=colour(index), **style)
        handles.append(Line2D([], [], color=colour(index), lw=5, label=f"N = {n_units}"))
    axes.set(xlabel=label, ylabel=quantity)
    figure.legend(handles=handles, loc="outside right center")
    return figure
