"""One job: a policy or the reference through one episode, on whichever worker gets it."""

import contextlib
import os
import threading
import time
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict
from threadpoolctl import threadpool_limits

from tris_baselines import Solution, solve_batch
from tris_baselines.oracle.infeasibility import is_proved_infeasible
from tris_baselines.policies.base import simulation_of
from tris_bench._support.stored import OPTIONAL, Stored, StoredFile
from tris_bench.planning.plan import HINDSIGHT
from tris_bench.policies.entries import Entry
from tris_bench.policies.importing import forget_imports
from tris_bench.policies.inputs import watching_inputs
from tris_bench.policies.loading import LoadedPolicy, is_users_code, start_episode
from tris_bench.run.fingerprints import check_source
from tris_bench.run.frontier import trade_off
from tris_bench.run.traffic import reference_columns, traffic_names, traffic_values
from tris_bench.setups import Setup
from tris_gym import Problem
from tris_gym.utils.errors import ActionShapeError, InputWarning, explain
from tris_gym.utils.limits import MAX_BYTES_VARIABLE

BATCH_BLOCKS = 128  # that the reference solves together
# Policies use global generators and are timed, so threads of one worker take turns.
_one_at_a_time = threading.Lock()


class Job(Stored):
    """Its digest names its record, so it holds everything that the record depends on."""

    role: Literal["policy", "reference", "frontier"]
    setup: Setup
    entry: Entry
    seed: int
    source: str  # the digest of tris-gym's code
    fingerprint: str  # of the installed packages, the policy's files and the channel file
    runs_users_code: bool = False
    blocks: tuple[int, ...] = ()  # the frontier's sample


class Failure(Stored):
    block: int
    message: str


class Record(StoredFile):
    """Lists with one entry per block. After a `failure` they stop short."""

    model_config = ConfigDict(ser_json_inf_nan="constants")  # A measure may be infinite.

    columns: dict[str, list[float]] = {}  # noqa: RUF012
    curves: list[list[tuple[float, float]]] = []  # noqa: RUF012
    failure: Failure | None = None
    inputs: Annotated[dict[str, str], OPTIONAL] = {}  # noqa: RUF012  digests of what its code read


def run_job(job: Job, folder: Path, max_bytes: int) -> Record:
    """Run `job` as if in the caller's `folder` and under its limit; a remote worker has others."""
    with _one_at_a_time, contextlib.chdir(folder if folder.is_dir() else Path.cwd()):
        os.environ[MAX_BYTES_VARIABLE] = str(max_bytes)
        check_source(job.source)
        run = {"policy": _play, "reference": _solve_reference, "frontier": _trace_frontier}[
            job.role
        ]
        if not job.runs_users_code:
            return run(job)
        with watching_inputs() as inputs:
            record = run(job)
        forget_imports()
        return record.model_copy(update={"inputs": inputs})


def true_problems(setup: Setup, seed: int) -> Iterator[Problem]:
    """Yield each block of an episode as the reference sees it."""
    simulation = setup.start(seed)
    for _ in range(simulation.scenario.episode_blocks):
        yield simulation.reference_problem(0)
        simulation.world.advance(simulation.copies)


def counts(problem: Problem, solution: Solution, method: str) -> bool:
    """Whether a block is scored. That must not depend on the `method`, so only a proof excludes."""
    if not solution.feasible and method not in ("oracle", "global", "general"):
        return not is_proved_infeasible(problem)
    return solution.status != "infeasible"


def _solve_reference(job: Job) -> Record:
    rows: list[tuple[float, ...]] = []
    with threadpool_limits(1):
        if job.setup.scenario.has_traffic:
            return Record(
                columns=reference_columns(job.setup, job.seed, job.entry.source == HINDSIGHT)
            )
        remaining, method = true_problems(job.setup, job.seed), job.entry.source
        while problems := list(islice(remaining, BATCH_BLOCKS)):
            solutions = solve_batch(problems, method, 1, **job.entry.options)
            for problem, solution in zip(problems, solutions, strict=True):
                earned = solution.metrics.objective * solution.feasible
                rows.append((earned, counts(problem, solution, method)))
    return Record(columns=_columns(("earned", "counted"), rows))


def _trace_frontier(job: Job) -> Record:
    problems = enumerate(true_problems(job.setup, job.seed))
    with threadpool_limits(1):
        return Record(curves=[trade_off(each) for block, each in problems if block in job.blocks])


def _play(job: Job) -> Record:
    rows: list[tuple[float, ...]] = []
    failure = None
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # The table has them.
            loaded = start_episode(job.entry, job.setup, job.seed)
        with threadpool_limits(1):
            if job.entry.kind != "model" and not is_users_code(job.entry):  # These have no memory.
                loaded.act(loaded.observation)  # Compiling is not part of a decision.
            for row in _steps(loaded):
                rows.append(row)
    except (Exception, SystemExit) as error:
        hint = ". For another mode, add [action=aim]" * isinstance(error, ActionShapeError)
        failure = Failure(block=len(rows), message=explain(error) + hint)
    names: tuple[str, ...] = ("earned", "feasible", "sum_rate", "gain_fraction", "seconds")
    names += tuple(traffic_names(job.setup.scenario))
    names += tuple(f"measure {name}" for name in job.setup.scenario.report or ())
    return Record(columns=_columns(names, rows), failure=failure)


def _steps(loaded: LoadedPolicy) -> Iterator[tuple[float, ...]]:
    """Time all the way from channels to beamformers, so that features and decoder count too."""
    simulation = simulation_of(loaded.env)
    knowledge, mode = simulation.knowledge, simulation.action_mode
    mode.decode(np.zeros((1, mode.size)), mode.basis(knowledge))
    for _ in range(simulation.scenario.episode_blocks):
        knowledge.forget_prediction()
        started = time.perf_counter()
        action = loaded.act(simulation.observe()[0])
        believed = mode.basis(knowledge).copy()
        seconds = time.perf_counter() - started
        info = loaded.env.step(action)[4]
        started = time.perf_counter()
        mode.decode(np.array([action], float), believed)
        seconds += time.perf_counter() - started
        earned = info["objective"] * info["feasible"]
        played = earned, info["feasible"], info["sum_rate"], info["gain_fraction"], seconds
        goal, report = simulation.goal, simulation.scenario.report or ()
        reported = [goal.worst(each, simulation.measured[0]).item() for each in report if goal]
        yield *played, *traffic_values(info), *reported


def _columns(names: tuple[str, ...], rows: list[tuple[float, ...]]) -> dict[str, list[float]]:
    return {name: [float(row[index]) for row in rows] for index, name in enumerate(names)}
