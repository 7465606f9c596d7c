"""The objective of solvers against their iterations."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tris_baselines.solution import Solution
from tris_bench.plots.words import measure_label
from tris_gym import InputError, Problem
from tris_gym.model.objectives import find_objective
from tris_gym.rendering import charts
from tris_gym.utils.arrays import FloatArray


def convergence(
    problem: Problem | str,
    solutions: Any,
    *,
    optimum: Solution | float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the objective against the iteration, from the start at 0, and return the axes.

    Args:
        problem: the problem that was solved, or the name of its objective. It labels the y axis.
        solutions: a `Solution`, or a mapping from labels to them. An array of values can take the
            place of a `Solution`. A list of them, such as one per block, is drawn as its mean, in
            which a solver that has stopped keeps its last value.
        optimum: a value, or a `Solution` that has it, to draw as a horizontal line. Its label is
            "optimum" only for a `Solution` that is proved optimal, and otherwise "reference".
        ax: the axes to draw on. By default, a new figure is one IEEE column wide.
    """
    if not isinstance(problem, Problem | str):
        raise InputError(
            f"problem is of type {type(problem).__name__}. Give the Problem first, as in "
            'convergence(problem, {"fp-admm": solution}).'
        )
    criterion = find_objective(problem if isinstance(problem, str) else problem.objective)
    labelled = charts.by_label("solutions", solutions)
    histories = {label: _mean_history(each) for label, each in labelled.items()}
    level = getattr(optimum, "value", optimum)
    if not isinstance(level, int | float | np.floating | None):
        raise InputError(f"optimum is {optimum!r}. Give a number or a Solution.")
    ax = charts.axes_for(ax)
    for index, (label, values) in enumerate(histories.items(), charts.count_curves(ax)):
        charts.add_curve(ax, np.arange(len(values)), values, label, index)
    if level is not None:
        label = "reference"
        if isinstance(optimum, Solution):
            doubt = "not proved optimal" if optimum.feasible else "infeasible"
            label = "optimum" if optimum.status == "optimal" else f"reference ({doubt})"
        ax.axhline(float(level), label=label, color=charts.INK, lw=0.8, ls=":", zorder=1.5)
    ax.set(xlabel="iteration", ylabel=measure_label(criterion.measure, criterion.unit))
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    if criterion.is_in_watts:
        ax.set_ylabel("beampattern gain [W]")
        ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    charts.add_legend(ax)
    return ax


def _mean_history(given: Any) -> FloatArray:
    try:
        runs = [given] if isinstance(given, Solution) or np.isscalar(given[0]) else given
        histories = [np.asarray(getattr(each, "history", each), float) for each in runs]
        if all(each.ndim == 1 for each in histories):
            length = max(map(len, histories))
            return np.mean([np.pad(each, (0, length - len(each)), "edge") for each in histories], 0)
    except (TypeError, ValueError, LookupError):
        pass
    raise InputError(
        "solutions has an entry without a history. Give a Solution from tris_baselines.solve, an "
        "array with one value per iteration, or a list of these."
    )
