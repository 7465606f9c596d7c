"""The learning curve, as CSV, as a picture, and for TensorBoard where it is installed."""

import csv
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from tris_gym.io import atomic_write


class Point(NamedTuple):
    steps: int
    seconds: float
    score: float
    feasible: float


def write_table(folder: Path, curve: list[Point]) -> None:
    with atomic_write(folder / "curve.csv") as path, path.open("w", newline="") as file:
        csv.writer(file).writerows([Point._fields, *curve])


def draw(folder: Path, curve: list[Point], title: str, has_traffic: bool = False) -> None:
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes, steps = figure.subplots(), [point.steps for point in curve]
    label = "delivered on time" if has_traffic else "score against the oracle"
    axes.plot(steps, [100 * point.score for point in curve], ".-", label=label)
    axes.plot(steps, [100 * point.feasible for point in curve], ".--", label="feasible blocks")
    axes.set(xlabel="training steps", ylabel="% on validation seeds", title=title)
    axes.grid(alpha=0.3)
    axes.legend()
    with atomic_write(folder / "curve.png") as path:
        figure.savefig(path, dpi=130)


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
