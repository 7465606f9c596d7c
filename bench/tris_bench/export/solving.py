"""Solving every block of a channel file."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from tris_baselines import Solution, solve_batch
from tris_bench.export.outputs import drawn_arrays
from tris_bench.policies.entries import Entry
from tris_bench.run.episodes import counts, true_problems
from tris_bench.setups import Setup
from tris_gym import Problem
from tris_gym._support.limits import check_bytes

CHUNK = 128  # blocks between two reports of progress


def solve_blocks(
    setup: Setup,
    method: Entry,
    n_blocks: int,
    n_jobs: int = -1,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, np.ndarray]:
    """Return arrays with one entry for each of the first `n_blocks` of the episode with seed 0."""
    setup = setup.changed(episode_blocks=n_blocks)
    scenario = setup.scenario
    entries = scenario.n_units * (scenario.n_beams + scenario.n_links)
    check_bytes("The solutions", 2 * n_blocks * (16 * entries + 1000))
    problems = true_problems(setup, 0)
    rows: list[dict[str, Any]] = []
    while chunk := list(islice(problems, CHUNK)):
        on_progress(len(rows), n_blocks)
        solutions = solve_batch(chunk, method.source, n_jobs, **method.options)
        rows += map(partial(_row, method.source), chunk, solutions)
    on_progress(n_blocks, n_blocks)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]} | drawn_arrays(
        setup, [0]
    )


def _row(method: str, problem: Problem, solution: Solution) -> dict[str, Any]:
    return {
        "beamformers": solution.beamformers,
        "values": solution.value * solution.feasible,
        "counted": counts(problem, solution, method),
        "upper_bounds": np.inf if solution.upper_bound is None else solution.upper_bound,
        "statuses": solution.status,
        "feasible": solution.feasible,
        "rates": solution.metrics.rates,
        "gain_fractions": solution.metrics.gain_fractions,
        "seconds": solution.seconds,
        "channels": problem.channels,
        "targets": problem.targets,
        "clutter": problem.clutter,
    }
