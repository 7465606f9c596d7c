"""The one drawing of learning curves. It is public as `tris_bench.plots.learning_curves`."""

import csv
import glob
import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from tris_gym import InputError
from tris_gym.rendering import charts
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.errors import explain

Seed = tuple[FloatArray, FloatArray]  # the steps and the scores of one run
TABLE_FILE = "curve.csv"
_MOST_FRACTION = 2.0  # A larger score is a percentage or a return.
_BASELINE_DASHES = ((0, (6, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (3, 3)), "-")
_FORMS = (
    "Give a folder that `tris train` wrote, or a pair (steps, scores) with increasing steps "
    "(points,) and scores (points,) or (seeds, points), or a list of these."
)


def learning_curves(
    runs: Any,
    baselines: Mapping[str, Any] | None = None,
    *,
    ylabel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the validation score against the training steps, and return the axes.

    Each curve is the mean over its seeds, and its band extends from the lowest seed to the highest.
    Seeds with different steps are interpolated linearly, over the range that all of them cover.

    Args:
        runs: the seeds of one agent, or a mapping from each agent's label to its seeds. Seeds are
            a folder that `tris train` wrote, a pattern such as `runs/ppo-*`, a pair of arrays
            (steps, scores), or a list of these. Scores are fractions, so 1 is 100 %. Their shape
            is (points,) or (seeds, points).
        baselines: by label, a score or a result of `evaluate`. Each becomes a horizontal line.
        ylabel: for values that are not scores, such as returns. They are then drawn unscaled.
        ax: the axes to draw on. By default, a new figure is one IEEE column wide.
    """
    agents = charts.by_label("runs", runs, "agent")
    curves = {label: _on_common_steps(label, _seeds(each)) for label, each in agents.items()}
    levels = _levels({} if baselines is None else baselines)
    drawn = {label: scores for label, (_, scores) in curves.items()}
    scale = 1 if ylabel else _percent_scale([*drawn.items(), *levels.items()])
    ax = charts.axes_for(ax)
    for index, (label, (steps, scores)) in enumerate(curves.items(), charts.count_curves(ax)):
        values = scale * scores
        band = (values.min(axis=0), values.max(axis=0)) if len(values) > 1 else None
        charts.add_curve(ax, steps, values.mean(axis=0), label, index, band)
    for index, (label, level) in enumerate(levels.items()):
        dashes = _BASELINE_DASHES[index % len(_BASELINE_DASHES)]
        ax.axhline(scale * level, label=label, color=charts.INK, lw=0.8, ls=dashes, zorder=1.5)
    ax.set(xlabel="training steps", ylabel=ylabel or "validation score [%]")
    ax.update_datalim([(0, 0)], updatey=False)  # The axis starts at 0, even if a run does not.
    ax.autoscale_view()
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    charts.add_legend(ax)
    return ax


def _seeds(given: Any) -> list[Seed]:
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        found = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
        return [_read(Path(each)) for each in found or [str(path)]]
    try:
        parts = list(given)
        is_pair = isinstance(parts[0], Real) or _starts_with_number(parts[0])
        return _from_arrays(*parts) if is_pair else [s for each in parts for s in _seeds(each)]
    except InputError:
        raise
    except (TypeError, ValueError, LookupError):
        raise InputError(f"runs has an entry that is not a learning curve. {_FORMS}") from None


def _starts_with_number(values: Any) -> bool:
    return not isinstance(values, os.PathLike) and isinstance(next(iter(values), None), Real)


def _from_arrays(steps: Any, scores: Any) -> list[Seed]:
    steps, scores = np.asarray(steps, float), np.asarray(scores, float)
    if steps.ndim != 1 or scores.ndim > 2 or scores.shape[-1:] != steps.shape or not scores.size:
        raise InputError(f"steps has shape {steps.shape}, and scores {scores.shape}. {_FORMS}")
    if not (np.isfinite(steps).all() and (np.diff(steps) > 0).all()):
        raise InputError("The steps of a learning curve do not increase. Sort them by step.")
    return [(steps, each) for each in np.atleast_2d(scores)]


def _read(folder: Path) -> Seed:
    path = folder if folder.is_file() else folder / TABLE_FILE
    try:
        with path.open(newline="", encoding="utf-8") as file:
            rows = [(row["steps"], row["score"]) for row in csv.DictReader(file)]
        return _from_arrays(*np.array(rows, float).T)[0]
    except (OSError, KeyError, TypeError, ValueError, csv.Error) as error:
        raise InputError(
            f"Cannot read a learning curve from {path}: {explain(error)}. Give a folder that "
            "`tris train` wrote, or a CSV file with the columns steps and score."
        ) from None


def _on_common_steps(label: str, seeds: list[Seed]) -> Seed:
    """Return the steps that lie within every seed, and the scores (seeds, points) there."""
    steps = np.unique(np.concatenate([own for own, _ in seeds]))
    first, last = max(own[0] for own, _ in seeds), min(own[-1] for own, _ in seeds)
    if first > last:
        raise InputError(
            f"The seeds of {label!r} have no range of steps in common. Give each its own label."
        )
    steps = steps[(first <= steps) & (steps <= last)]
    return steps, np.array([np.interp(steps, *seed) for seed in seeds])


def _levels(baselines: Any) -> dict[str, float]:
    try:
        scores = {str(name): getattr(each, "score", each) for name, each in baselines.items()}
        return {name: float(getattr(each, "value", each)) for name, each in scores.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "baselines must map each label to a score or to a result of evaluate, as in "
            '{"zf": 0.95}.'
        ) from None


def _percent_scale(scores: list[tuple[str, Any]]) -> int:
    for label, values in scores:
        if (np.abs(values) > _MOST_FRACTION).any():
            raise InputError(
                f"The scores of {label!r} are not fractions. Divide percentages by 100, or pass "
                'ylabel="..." to draw the values unscaled.'
            )
    return 100
