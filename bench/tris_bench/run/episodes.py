"""One job: a policy or the reference through a chunk of episodes, on whichever worker gets it."""

import contextlib
import os
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, ConfigDict, PlainSerializer, model_validator
from threadpoolctl import threadpool_limits

from tris_baselines.evaluation.playing import Actor, play_blocks, to_columns, unplayed
from tris_baselines.evaluation.references import Reference, true_problems
from tris_bench._support.stored import OPTIONAL, Stored
from tris_bench.policies.entries import Entry
from tris_bench.policies.importing import forget_imports
from tris_bench.policies.inputs import watching_inputs
from tris_bench.policies.loading import Player
from tris_bench.run.fingerprints import check_source
from tris_bench.run.frontier import trade_off
from tris_bench.setups import Setup
from tris_gym.simulation import Simulation
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.errors import ActionShapeError, InputWarning, explain
from tris_gym.utils.limits import MAX_BYTES_VARIABLE

RECORD_VERSION = 2  # Version 1 held one episode.
# Policies use global generators and are timed, so threads of one worker take turns.
_one_at_a_time = threading.Lock()
Column = Annotated[
    Any,
    # One memory order gives a resumed run the same rounding in its sums.
    BeforeValidator(lambda values: np.array(values, float, order="C", ndmin=2)),
    PlainSerializer(np.ndarray.tolist),
]


class Job(Stored):
    """A job holds everything that its record depends on, because its digest names the record."""

    role: Literal["policy", "timing", "reference", "frontier"]
    setup: Setup
    entry: Entry
    seeds: tuple[int, ...]
    source: str  # the digest of tris-gym's code
    fingerprint: str  # of the installed packages, the policy's files and the channel file
    runs_users_code: bool = False
    reloads: bool = False  # The policy is loaded afresh for each episode.
    blocks: tuple[int, ...] = ()  # the frontier's sample of each episode


class Failure(Stored):
    seed: int | None = None
    block: int
    message: str


class Record(Stored):
    """Each column is (episodes, blocks), with NaN in the blocks that a failure left unplayed."""

    model_config = ConfigDict(ser_json_inf_nan="constants")  # A measure may be infinite.

    format_version: int = RECORD_VERSION
    seeds: tuple[int, ...] = ()
    columns: dict[str, Column] = {}  # noqa: RUF012
    curves: list[list[tuple[float, float]]] = []  # noqa: RUF012
    failures: list[Failure] = []  # noqa: RUF012
    inputs: Annotated[dict[str, str], OPTIONAL] = {}  # noqa: RUF012  digests of what its code read

    @model_validator(mode="before")
    @classmethod
    def _from_version_1(cls, fields: Any) -> Any:
        failure = fields.get("failure") if isinstance(fields, dict) else None
        return fields | {"failures": [failure]} if failure else fields


def run_job(job: Job, folder: Path, max_bytes: int) -> Record:
    """Run `job` as if in the caller's `folder` and under its limit; a remote worker has others."""
    with _one_at_a_time, contextlib.chdir(folder if folder.is_dir() else Path.cwd()):
        os.environ[MAX_BYTES_VARIABLE] = str(max_bytes)
        check_source(job.source)
        watching: Any = watching_inputs() if job.runs_users_code else contextlib.nullcontext({})
        # The table shows the warnings, which the schedule has collected.
        with watching as inputs, warnings.catch_warnings(action="ignore", category=InputWarning):
            record = _ROLES[job.role](job)
        forget_imports()
        return record.model_copy(update={"seeds": job.seeds, "inputs": inputs})


def play_chunk(entry: Entry, setup: Setup, seeds: Sequence[int], reloads: bool = False) -> Record:
    """Run the episodes of `seeds`: in parallel if the policy takes a batch, otherwise in turn."""
    outcomes = unplayed(setup.scenario, len(seeds))
    with threadpool_limits(1):
        failures = _play(entry, setup, seeds, outcomes, reloads)
    return Record(columns=to_columns(setup.scenario, outcomes), failures=failures)


def _play(
    entry: Entry, setup: Setup, seeds: Sequence[int], outcomes: FloatArray, reloads: bool
) -> list[Failure]:
    player, single, failures = None, None, list[Failure]()
    for place, seed in enumerate(seeds):
        if reloads or player is None:
            try:
                player = Player(entry, setup, seed)
            except (Exception, SystemExit) as error:
                return failures + [_failure(error, each, 0) for each in seeds[place:]]
        if not place and player.takes_batch and len(seeds) > 1:
            simulation = setup.task.simulate(len(seeds), **player.modes)
            if _play_into(outcomes, player, simulation, seeds) is None:
                return []
            outcomes[:] = np.nan  # Run the episodes singly, to find which ones fail.
        single = single or setup.task.simulate(1, **player.modes)
        if failure := _play_into(outcomes[place : place + 1], player, single, [seed]):
            failures.append(failure)
    return failures


def _play_into(
    outcomes: FloatArray, player: Player, simulation: Simulation, seeds: Sequence[int]
) -> Failure | None:
    block = 0
    try:
        simulation.restart_all(seeds)
        for played in play_blocks(simulation, player.start(simulation, seeds)):
            outcomes[:, block] = played
            block += 1
    except (Exception, SystemExit) as error:
        return _failure(error, seeds[0], block)
    return None


def _failure(error: BaseException, seed: int, block: int) -> Failure:
    hint = (
        ". If the policy uses another action mode, add an option such as [action=aim]"
        * isinstance(error, ActionShapeError)
    )
    return Failure(seed=seed, block=block, message=explain(error) + hint)


def _time_decisions(job: Job) -> Record:
    seconds, seed, failures = unplayed(job.setup.scenario, len(job.seeds))[..., 0], 0, []
    try:
        player = Player(job.entry, job.setup, seed := job.seeds[0])
        simulation = job.setup.task.simulate(1, **player.modes)
        with threadpool_limits(1):
            next(_timed_blocks(player, simulation, seed))  # Compiling is not part of a decision.
            for episode, seed in enumerate(job.seeds):
                if job.reloads:
                    player = Player(job.entry, job.setup, seed)
                for block, each in enumerate(_timed_blocks(player, simulation, seed)):
                    seconds[episode, block] = each
    except (Exception, SystemExit) as error:
        failures.append(_failure(error, seed, int(np.isfinite(seconds).sum() % seconds.shape[1])))
    return Record(columns={"seconds": seconds}, failures=failures)


def _timed_blocks(player: Player, simulation: Simulation, seed: int) -> Iterator[float]:
    """Time all the way from channels to beamformers, so that features and decoder count too."""
    simulation.restart_all([seed])
    act: Actor = player.start(simulation, [seed])
    knowledge, mode = simulation.knowledge, simulation.action_mode
    for _ in range(simulation.scenario.episode_blocks):
        knowledge.forget_prediction()
        started = time.perf_counter()
        actions = act(simulation.observe())
        believed = mode.basis(knowledge).copy()
        seconds = time.perf_counter() - started - player.sandbox_seconds
        outcomes = simulation.play(actions, (1, mode.size))[1]
        started = time.perf_counter()
        mode.decode(np.array(actions, float), believed)
        yield seconds + time.perf_counter() - started
        simulation.advance(simulation.copies, outcomes)


def _solve_reference(job: Job) -> Record:
    reference = Reference(job.setup.task, job.entry.source, job.entry.options)
    # With plug-ins, the run itself watches the files that they read, and --overwrite starts anew.
    solve = reference.compute if job.runs_users_code else reference.of_chunk
    return Record(columns=solve(job.seeds))


def _trace_frontier(job: Job) -> Record:
    problems = islice(
        true_problems(job.setup.task, job.seeds), (job.blocks[-1] + 1) * len(job.seeds)
    )
    sampled = (each for place, each in enumerate(problems) if place // len(job.seeds) in job.blocks)
    with threadpool_limits(1):
        return Record(curves=[trade_off(each) for each in sampled])


_ROLES = {
    "policy": lambda job: play_chunk(job.entry, job.setup, job.seeds, job.reloads),
    "timing": _time_decisions,
    "reference": _solve_reference,
    "frontier": _trace_frontier,
}
