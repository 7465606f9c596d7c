"""Solving every block of a channel file or of an episode, as the environment poses it."""

from collections.abc import Callable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tris_baselines import Solution, solve_batch
from tris_baselines.evaluation.references import counts
from tris_bench.export.outputs import (
    drawn_name,
    stored_arrays,
    stored_settings,
    unused_draws,
    with_measures,
)
from tris_bench.policies.entries import Entry
from tris_bench.setups import Setup
from tris_gym import InputError, Problem, Scenario, TRISISACEnv
from tris_gym.actions import ACTIONS
from tris_gym.tasks import task_keywords
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.limits import check_bytes

CHUNK = 128  # blocks between two reports of progress
_UNAPPLIED = {
    "the solver always gets the true channels": (
        "csi_delay",
        "csi_error_db",
        "direction_error_deg",
        "history",
        "feedback_error_db",
    ),
    "the solver ignores queues": ("traffic_load",),
    "the solver meets each block's own threshold, and does not plan for later blocks": (
        "gain_memory",
    ),
}


class _Block(NamedTuple):
    problem: Problem
    drawn: dict[str, float]  # the settings that vary
    env: TRISISACEnv  # It waits at this block, if the next one depends on the answer.


def unapplied_settings(setup: Setup) -> list[str]:
    """Return a warning for each part of the task that solving single blocks leaves out."""
    scenario, usual = setup.scenario, Scenario()
    lines = [
        f"{name} has no effect on tris solve, because {why}. Use tris bench to evaluate policies "
        "with this setting."
        for why, names in _UNAPPLIED.items()
        for name in names
        if getattr(scenario, name) != getattr(usual, name)
    ]
    if ACTIONS.plugin(action := task_keywords(setup.env).get("action")):
        lines.append(
            f"The action {action} is not applied, because a solver may choose any beamformers."
        )
    return lines + unused_draws(setup, _stored_draws(setup))


def solve_blocks(
    setup: Setup,
    method: Entry,
    n_blocks: int,
    n_jobs: int = -1,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, np.ndarray]:
    """Return arrays with one entry for each of the first `n_blocks` blocks, from seed 0 on."""
    scenario = setup.scenario
    entries = scenario.n_units * (scenario.n_beams + scenario.n_links)
    check_bytes("The solutions", 2 * n_blocks * (16 * entries + 1000))
    blocks, is_coupled = islice(_blocks(setup, n_blocks), n_blocks), _is_coupled(scenario)
    rows: list[dict[str, Any]] = []
    measures, named = [], goal.columns if (goal := scenario.goal) else ()
    while chunk := list(islice(blocks, 1 if is_coupled else CHUNK)):
        on_progress(len(rows), n_blocks)
        problems = [block.problem for block in chunk]
        solutions = solve_batch(problems, method.source, n_jobs, **method.options)
        rows += [_row(method.source, *pair) for pair in zip(chunk, solutions, strict=True)]
        measures += [{name: each.metrics.measures[name] for name in named} for each in solutions]
        if is_coupled:
            chunk[0].env.step(chunk[0].env.encode(solutions[0].beamformers))
    on_progress(n_blocks, n_blocks)
    return with_measures(
        {name: np.array([row[name] for row in rows]) for name in rows[0]}, measures
    )


def _is_coupled(scenario: Scenario) -> bool:
    """Whether a block's thresholds depend on the answers to the blocks before it."""
    return scenario.tracks_targets or scenario.averages_gain


def _blocks(setup: Setup, n_blocks: int) -> Iterator[_Block]:
    """Yield the true blocks of the episodes with the seeds 0, 1, 2 and so on."""
    scenario, stored, places = setup.scenario, _stored_draws(setup), count()
    length = n_blocks
    if "episode_blocks" in setup.departures():
        length = scenario.episode_blocks
    elif scenario.vary and setup.channels and not _is_coupled(scenario):
        length = 1  # Draw for each block, and not once for the whole file.
    env = TRISISACEnv(scenario.replace(episode_blocks=length), channels=setup.recording)
    simulation = env.simulation
    for seed in count():
        env.reset(seed=seed)
        for _ in range(length):
            place, episode = next(places), env.episode_scenario
            if stored:
                episode = episode.drawn({name: each[place] for name, each in stored.items()})
            links = simulation.links_in_si(simulation.world.links, 0)
            problem = (
                simulation.true_problem(0) if _is_coupled(scenario) else episode.problem(links)
            )
            yield _Block(problem, {name: episode.value_of(name) for name in scenario.ranges}, env)
            if not _is_coupled(scenario):
                simulation.world.advance(simulation.copies)


def _stored_draws(setup: Setup) -> dict[str, FloatArray]:
    """Return each block's settings from a file of ours, where it drew them from the same ranges."""
    scenario, options = setup.scenario, setup.channels
    if options is None or not scenario.vary:
        return {}
    ranges = (stored_settings(Path(options.path)) or {}).get("vary") or {}
    names = [name for name, ends in scenario.ranges.items() if ranges.get(name) == list(ends)]
    arrays = stored_arrays(Path(options.path), map(drawn_name, names))
    draws = {name: arrays[key].ravel() for name in names if (key := drawn_name(name)) in arrays}
    whole = options.read(scenario.array).recording
    is_cut = any(len(each) != len(whole.channels) for each in draws.values())
    if draws and (is_cut or options.select or _is_coupled(scenario)):
        cure = "Solve the whole file or a --split of it, without --select or --skip-invalid"
        raise InputError(
            f"The drawn settings that are stored in {options.path} cannot be matched to these "
            f"blocks. {'Set gain_memory=0' if scenario.averages_gain else cure}, or pass --set "
            "vary=none."
        )
    return {name: each[whole.blocks_of(setup.split)] for name, each in draws.items()}


def _row(method: str, block: _Block, solution: Solution) -> dict[str, Any]:
    problem, sign = block.problem, block.problem.criterion.sign
    worst = 0.0 if sign > 0 else np.inf
    return {
        "beamformers": solution.beamformers,
        "values": solution.value if solution.feasible else worst,
        "counted": counts(problem, solution, method),
        "upper_bounds": sign * np.inf if solution.upper_bound is None else solution.upper_bound,
        "statuses": solution.status,
        "feasible": solution.feasible,
        "rates": solution.metrics.rates,
        "gain_fractions": solution.metrics.gain_fractions,
        "seconds": solution.seconds,
        "channels": problem.channels,
        "targets": problem.targets,
        "clutter": problem.clutter,
        **{drawn_name(name): value for name, value in block.drawn.items()},
    }
