"""The learning curve, as CSV, as a picture, and for TensorBoard where it is installed."""

import csv
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

from tris_agents.training.learning_curves import TABLE_FILE, learning_curves
from tris_gym.io import atomic_write
from tris_gym.rendering import charts


class Point(NamedTuple):
    steps: int
    seconds: float
    score: float
    feasible: float


def write_table(folder: Path, curve: list[Point]) -> None:
    with atomic_write(folder / TABLE_FILE) as path, path.open("w", newline="") as file:
        csv.writer(file).writerows([Point._fields, *curve])


def draw(folder: Path, curve: list[Point], title: str, has_traffic: bool = False) -> None:
    """Write curve.png, with the score and the share of feasible blocks at each validation."""
    steps = [point.steps for point in curve]
    label = "delivered on time" if has_traffic else "score against the oracle"
    lines = {
        label: (steps, [100 * point.score for point in curve]),
        "feasible blocks": (steps, [100 * point.feasible for point in curve]),
    }
    with matplotlib.style.context(["default", charts.STYLE]):
        figure = Figure((charts.COLUMN, charts.HEIGHT))
        axes = learning_curves(lines, ylabel="validation result [%]", ax=figure.subplots())
        axes.set_title(charts.literal(title))
        with atomic_write(folder / "curve.png") as path:
            figure.savefig(path, dpi=200)


class Board:
    """Writes to folder/tensorboard, or nowhere if TensorBoard is not installed."""

    def __init__(self, folder: Path) -> None:
        self._writer = None
        if find_spec("tensorboard"):
            from torch.utils.tensorboard import SummaryWriter

            self._writer = SummaryWriter(str(folder / "tensorboard"))

    def add(self, point: Point) -> None:
        if self._writer:
            self._writer.add_scalar("validation/score", point.score, point.steps)
            self._writer.add_scalar("validation/feasible", point.feasible, point.steps)
            self._writer.flush()

    def close(self) -> None:
        if self._writer:
            self._writer.close()
