"""The reference solver's values on seeded episodes, computed once and cached on disk."""

import hashlib
import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tris_baselines.batches import solve_batch
from tris_baselines.evaluation.playing import Columns, Task, joined, play_policy
from tris_baselines.oracle.infeasibility import is_proved_infeasible
from tris_baselines.scheduling.hindsight import best_in_hindsight
from tris_baselines.solution import Solution
from tris_baselines.solve import METHODS
from tris_gym import InputError, Problem
from tris_gym.io import atomic_write
from tris_gym.model.scenario import SIMULATOR
from tris_gym.plugins.digests import LOADED_SOURCE, installed_digest, plugins_digest
from tris_gym.plugins.records import plugins_used
from tris_gym.utils.errors import InputWarning

HINDSIGHT = "hindsight"  # the reference for traffic: a ceiling, not a policy
CACHE_VARIABLE = "TRIS_CACHE_DIR"
FORMAT_VERSION = 1
FEWEST_TOGETHER = 128  # blocks that the reference solves in one batch
_INSTALLED = installed_digest()  # what this process runs, whatever is installed later


class Reference:
    """The solver `method` on the true blocks of `task`.

    With traffic, `method` is "hindsight" for the ceiling, or any other name for arrivals alone.
    """

    def __init__(
        self, task: Task, method: str = "oracle", options: Mapping[str, Any] | None = None
    ) -> None:
        self._task = task._replace(scenario=task.scenario.ideal())
        self._method, self._options = method, dict(options or {})
        self._plugins = plugins_used(measure=sorted(task.scenario.measures_used))

    def values(self, seeds: Sequence[int]) -> Columns:
        """Return what it `earned` in each block, and whether the block is `counted` in a score."""
        return joined([self.of_chunk(each) for each in self._task.chunks(seeds)])

    def of_chunk(self, seeds: Sequence[int]) -> Columns:
        # The inputs of a user's solver are unknown, so do not cache.
        if METHODS.plugin(self._method):
            return self.compute(seeds)
        key = json.dumps([self._key, seeds, self._probe(seeds)], sort_keys=True, default=repr)
        path = cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
        if (columns := _read(path)) is None:
            _write(path, columns := self.compute(seeds))
        return columns

    @cached_property
    def _key(self) -> list[Any]:
        scenario, recording = self._task
        # Fixed beams miss a change that matters only near the optimum, so one block is solved too.
        single = Task(scenario.replace(episode_blocks=1), recording)
        is_checked = self._plugins and not scenario.has_traffic
        solved = is_checked and Reference(single, self._method, self._options).compute([0])
        return [
            LOADED_SOURCE,
            _INSTALLED,
            plugins_digest(self._plugins),
            solved and f"{solved['earned'].item():.8g}",
            scenario.model_dump(mode="json", exclude={"channel_source"}),
            recording and recording.digest(),
            self._method,
            self._options,
        ]

    def _probe(self, seeds: Sequence[int]) -> str:
        """Return a digest of what fixed beams achieve, where a user's code decides that.

        A measure or a channel source may read files or variables that no digest of code shows.
        """
        scenario = self._task.scenario
        if scenario.channel_source == SIMULATOR:
            seeds = seeds[: bool(self._plugins)]
        if not seeds:
            return ""
        action = np.random.default_rng(0).uniform(-1, 1, 2 * scenario.n_units * scenario.n_beams)
        named = list(scenario.goal.columns) if scenario.goal else None
        probed = Task(scenario.replace(report=named), self._task.recording)
        played = play_policy(probed, lambda batch: np.tile(action, (len(batch), 1)), seeds)
        return hashlib.sha256(np.array([*played.values()]).tobytes()).hexdigest()

    def compute(self, seeds: Sequence[int]) -> Columns:
        """Return the values of one chunk, without the cache."""
        with threadpool_limits(1):
            if self._task.scenario.has_traffic:
                return _traffic_columns(self._task, seeds, self._method == HINDSIGHT)
            rows, remaining = [], true_problems(self._task, seeds)
            while problems := list(islice(remaining, max(FEWEST_TOGETHER, len(seeds)))):
                solutions = solve_batch(problems, self._method, 1, **self._options)
                for problem, solution in zip(problems, solutions, strict=True):
                    value = solution.metrics.objective * solution.feasible
                    rows.append((value, counts(problem, solution, self._method)))
        earned, counted = np.reshape(rows, (-1, len(seeds), 2)).T.copy()
        return {"earned": earned, "counted": counted}


def counts(problem: Problem, solution: Solution, method: str) -> bool:
    """Whether a block is scored.

    Only a proof of infeasibility excludes a block, so the answer does not depend on `method`.
    """
    if not solution.feasible and method not in ("oracle", "global", "general"):
        return not is_proved_infeasible(problem)
    return solution.status != "infeasible"


def true_problems(task: Task, seeds: Sequence[int]) -> Iterator[Problem]:
    """Yield the first block of each episode as the reference sees it, then the second ones."""
    simulation = task.simulate(len(seeds))
    simulation.restart_all(seeds)
    for _ in range(task.scenario.episode_blocks):
        yield from map(simulation.reference_problem, range(len(seeds)))
        simulation.world.advance(simulation.copies)


def _traffic_columns(task: Task, seeds: Sequence[int], with_ceiling: bool) -> Columns:
    """Return what arrives in each block, and what becomes of it in the best schedule."""
    simulation, links, amounts = task.simulate(len(seeds)), [], []
    simulation.restart_all(seeds)
    traffic: Any = simulation.timeline.parts["traffic"]
    arrivals, copies = traffic.queues.arrivals, range(len(seeds))
    for _ in range(task.scenario.episode_blocks):
        links.append([simulation.links_in_si(simulation.world.links, copy) for copy in copies])
        amounts.append(arrivals.amounts.copy())
        simulation.world.advance(simulation.copies)
        arrivals.advance(simulation.copies)
    arrived = np.stack(amounts, axis=1)
    columns = {"earned": arrived.sum(axis=2), "counted": np.ones(arrived.shape[:2])}
    columns |= {f"arrived {user}": arrived[..., user] for user in range(arrived.shape[2])}
    if with_ceiling:
        episodes = zip(copies, np.stack(links, axis=1), arrived, strict=True)
        best = [best_in_hindsight(simulation.episode_scenario(n), *own) for n, *own in episodes]
        columns["delivered"], columns["dropped"] = np.sum(best, axis=3).swapaxes(0, 1)
    return columns


def cache_folder() -> Path:
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(chosen).expanduser() / "references"
    usual = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(usual, "tris-gym", "references").expanduser()


def _read(path: Path) -> Columns | None:
    # A damaged archive can fail in many ways, and is then computed again.
    with suppress(Exception), path.open("rb") as file, np.load(file) as stored:
        columns = dict(stored)
        if columns.pop("format_version") == FORMAT_VERSION:
            return columns
    return None


def _write(path: Path, columns: Mapping[str, Any]) -> None:
    try:
        with atomic_write(path) as temporary:
            np.savez(temporary, format_version=FORMAT_VERSION, **columns)
    except InputError:
        line = (
            f"Cannot write to {path.parent}, so the reference is computed again in each call. Set "
            f"{CACHE_VARIABLE} to a writable folder."
        )
        warnings.warn(line, InputWarning, stacklevel=1)
