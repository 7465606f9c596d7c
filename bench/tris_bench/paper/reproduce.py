"""Every result figure and both tables of the paper, for both of its problems."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from operator import call
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from tris_bench._support.workers import run_all
from tris_bench.paper import experiments, figures
from tris_bench.paper.cases import Case, feasible_seeds
from tris_bench.paper.experiments import Rows
from tris_bench.paper.run_times import time_steps
from tris_bench.report.plotting import house_style, save_figure
from tris_bench.report.text import Grid, grid_of
from tris_bench.report.writers import latex_table, write_csv, write_text

TABLE_UNITS = {"sum_rate": (4, 8, 12, 16, 20), "gain": (4, 6, 8, 10, 12)}
POWERS_MW = (5.0, 10.0, 15.0, 20.0, 25.0, 30.0)
FIGURES = {
    "admm-residuals": ("admm", figures.admm_residuals),
    "admm-objective": ("admm", figures.admm_objective),
    "outer-convergence": ("outer", figures.outer_convergence),
    "power": ("power", figures.against_power),
}


class Effort(NamedTuple):
    units: tuple[int, ...]
    blocks: int


class Task(NamedTuple):
    objective: str
    experiment: str
    run: Callable[[], Rows]


FULL, QUICK = Effort((9, 16, 25), 10), Effort((9, 12, 16), 1)


def run_paper(
    out: Path,
    quick: bool = False,
    n_jobs: int = -1,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    more_methods: Sequence[str] = (),
) -> dict[str, Grid]:
    """Write each figure as PDF, PNG and CSV into `out`, and return the tables by title."""
    effort = QUICK if quick else FULL
    tasks = [task for objective in TABLE_UNITS for task in _tasks(objective, effort, more_methods)]
    done: dict[int, Rows] = {}
    for index, rows in run_all(call, [task.run for task in tasks], n_jobs, None):
        done[index] = rows
        on_progress(len(done), len(tasks))
    data: dict[tuple[str, str], Rows] = defaultdict(list)
    for index, task in enumerate(tasks):
        data[task.objective, task.experiment] += done[index]
    with house_style():
        for objective in TABLE_UNITS:
            for name, (experiment, draw) in FIGURES.items():
                rows, stem = data[objective, experiment], out / f"{objective}-{name}"
                write_csv(stem.with_suffix(".csv"), rows)
                figure = draw(rows, objective)
                for suffix in (".pdf", ".png"):
                    save_figure(figure, stem.with_suffix(suffix))
    return dict(_run_times(out, objective, effort) for objective in TABLE_UNITS)


def _tasks(objective: str, effort: Effort, more_methods: Sequence[str]) -> list[Task]:
    sizes = [Case(objective, n_units) for n_units in effort.units]
    powers = [Case(objective, n, power, False) for n in effort.units for power in POWERS_MW]
    tasks = [Task(objective, "admm", partial(experiments.admm_convergence, objective))]
    for name, run, cases in (
        ("outer", experiments.outer_convergence, sizes),
        ("power", partial(experiments.value_at_power, more_methods=more_methods), powers),
    ):
        seeds = feasible_seeds(cases, effort.blocks)
        tasks += [
            Task(objective, name, partial(run, case, seed)) for case in cases for seed in seeds
        ]
    return tasks


def _run_times(out: Path, objective: str, effort: Effort) -> tuple[str, Grid]:
    """Time the steps after the other work, so that nothing competes with them."""
    with threadpool_limits(1):
        rows = [time_steps(Case(objective, n), effort.blocks) for n in TABLE_UNITS[objective]]
    title, grid = f"Run time of one convex step of the {objective} problem", grid_of(rows)
    write_csv(out / f"{objective}-run-times.csv", rows)
    write_text(out / f"{objective}-run-times.tex", latex_table(grid, title))
    return title, grid
