"""Running a plan: schedule, play what is not yet done, score, and write the report."""

import os
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from tris_agents.loading import find_agent
from tris_bench._support.machine import machine, versions
from tris_bench._support.workers import check_workers, run_all
from tris_bench.planning.held_out import count_seen
from tris_bench.planning.plan import Plan
from tris_bench.policies.entries import Entry
from tris_bench.run.episodes import Job, Record, run_job
from tris_bench.run.folder import Claim, Journal, edited_inputs
from tris_bench.run.frontier import envelope
from tris_bench.run.schedule import PointJobs, Schedule
from tris_bench.scoring import statistics
from tris_bench.scoring.results import FailedEpisode, Results, Table
from tris_bench.scoring.tables import Played, tabulate
from tris_bench.setups import Setup
from tris_gym._support.limits import byte_limit

Records = dict[str, Record]  # by the job's digest


def run_benchmark(
    plan: Plan,
    out: str | os.PathLike[str],
    *,
    n_jobs: int = -1,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    on_note: Callable[[str], None] = lambda line: None,
) -> Results:
    """Run `plan`, and write its results and report into the folder `out`.

    Episodes that the same plan finished there earlier are kept, unless code or files that they
    depend on have changed.

    Args:
        n_jobs: processes on this machine; -1 is one per core.
        scheduler: the address of a Dask scheduler, to run on its workers instead.
        resume: keep earlier episodes also if the plan has gained policies or episodes.
        overwrite: drop the results that `out` holds.
    """
    check_workers(n_jobs, scheduler)
    folder, schedule = Path(out).expanduser(), Schedule(plan)
    for warning in schedule.warnings:
        on_note(f"Warning: {warning}")
    journal = Journal(
        folder, Claim(plan=plan, fingerprints=schedule.fingerprints), resume, overwrite
    )
    jobs = schedule.jobs()
    records = {job.digest(): record for job in jobs if (record := journal.find(job))}
    if records:
        on_note(f"{len(records)} of {len(jobs)} jobs are kept from an earlier run in {folder}.")
    waiting = [job for job in jobs if job.digest() not in records]
    if waiting and (earlier := journal.set_aside()):
        on_note(
            f"Jobs that are new, or depend on code or files that have changed: {len(waiting)}. "
            f"The earlier results are now {earlier}."
        )
    on_progress(len(records), len(jobs))
    work = partial(run_job, folder=Path.cwd(), max_bytes=byte_limit())
    for index, record in run_all(work, waiting, n_jobs, scheduler):
        journal.keep(waiting[index], record)
        records[waiting[index].digest()] = record
        on_progress(len(records), len(jobs))
    for path in sorted({path for record in records.values() for path in edited_inputs(record)}):
        on_note(f"Warning: {path} changed during this run. Repeat the command for sound scores.")
    results = _collect(plan, schedule, records, {"jobs": n_jobs, "cluster": bool(scheduler)})
    results.save(folder / "results.json")
    from tris_bench.report import write_report  # matplotlib is slow to load.

    write_report(results, folder)
    return results


def _collect(plan: Plan, schedule: Schedule, records: Records, how: dict[str, int]) -> Results:
    curves = [curve for job in schedule.frontier for curve in records[job.digest()].curves]
    sample = [job.blocks for job in schedule.frontier]
    first, *swept = schedule.points
    return Results(
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        plan=plan,
        fingerprints=schedule.fingerprints,
        versions=versions(),
        machine=machine() | how,
        tables=[
            _table(plan, first, records, sample),
            *(_table(plan, point, records, []) for point in swept),
        ],
        interval_method=statistics.METHOD,
        frontier=envelope(curves),
        frontier_blocks=len(curves),
        failures=[failure for point in schedule.points for failure in _failures(point, records)],
    )


def _table(plan: Plan, point: PointJobs, records: Records, sample: list[tuple[int, ...]]) -> Table:
    def found(jobs: list[Job]) -> list[Record]:
        return [records[job.digest()] for job in jobs]

    played = {
        label: Played(
            [found(run) for run in runs],
            _training_facts([run[0].entry for run in runs], point.setup, plan.seeds),
        )
        for label, runs in point.played.items()
    }
    table = tabulate(point.setup, found(point.reference), played, point.not_played, sample)
    return table.model_copy(update={"warnings": point.warnings, "notes": point.notes})


def _training_facts(pool: list[Entry], setup: Setup, seeds: list[int]) -> dict[str, Any]:
    cards = [find_agent(each.source, setup.scenario)[1] for each in pool if each.kind == "agent"]
    return {
        "training_steps": max((card.steps_done for card in cards), default=None),
        "seen_blocks": count_seen(pool, setup, seeds),
    }


def _failures(point: PointJobs, records: Records) -> list[FailedEpisode]:
    return [
        FailedEpisode(policy=label, changes=point.setup.changes, seed=job.seed, **dict(failure))
        for label, runs in point.played.items()
        for run in runs
        for job in run
        if (failure := records[job.digest()].failure)
    ]
