"""Running the jobs that a run's folder does not hold yet."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from tris_bench._support.workers import run_all
from tris_bench.run.episodes import Job, Record, run_job
from tris_bench.run.folder import RunFolder, edited_inputs
from tris_gym.utils.limits import byte_limit

Records = dict[str, Record]  # by the job's digest


def play(
    jobs: list[Job],
    folder: RunFolder,
    n_jobs: int,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
    on_note: Callable[[str], None],
) -> Records:
    records = folder.find(jobs)
    if records:
        on_note(
            f"{len(records)} of {len(jobs)} jobs are reused from an earlier run in {folder.path}."
        )
    waiting = [job for job in jobs if job.digest() not in records]
    if waiting and (earlier := folder.set_aside()):
        on_note(
            "Jobs to run because they are new, or because their code or files have changed: "
            f"{len(waiting)}. The earlier results were moved to {earlier}."
        )
    on_progress(len(records), len(jobs))
    work = partial(run_job, folder=Path.cwd(), max_bytes=byte_limit())
    for index, record in run_all(work, waiting, n_jobs, scheduler):
        folder.keep(waiting[index], record)
        records[waiting[index].digest()] = record
        on_progress(len(records), len(jobs))
    for path in sorted({path for record in records.values() for path in edited_inputs(record)}):
        on_note(f"Warning: {path} changed during this run. Repeat the command to get valid scores.")
    return records
