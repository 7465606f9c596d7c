"""The benchmark as a pipeline: Plan -> Schedule -> records -> Results -> report."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from tris_bench._support.workers import check_workers
from tris_bench.planning.plan import Plan
from tris_bench.report.summary import write_summary
from tris_bench.run.folder import PLAN_FILE, RunFolder, RunIdentity
from tris_bench.run.play import play
from tris_bench.run.schedule import Schedule, make_schedule
from tris_bench.scoring.collect import score
from tris_bench.scoring.results import Results
from tris_bench.scoring.suites import SUMMARY_FILE, Summary, load_summary, summarise, task_folder
from tris_gym import InputError
from tris_gym.io.writing import claim, prepare_folder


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

    Episodes that the same plan already finished in that folder are reused, unless the code or files
    that they depend on have changed. It is an error if another run is writing to the folder.

    Args:
        n_jobs: the number of processes on this machine; -1 means one per core.
        scheduler: the address of a Dask scheduler, to run on its workers instead.
        resume: reuse earlier episodes even if the plan now has more policies or episodes.
        overwrite: delete the earlier results in `out`.
    """
    check_workers(n_jobs, scheduler)
    runner = _Runner(n_jobs, scheduler, resume, overwrite, on_progress, on_note)
    if ((path := Path(out).expanduser()) / SUMMARY_FILE).exists():
        raise InputError(f"{path} holds a suite of several tasks. Choose another --out.")
    return runner.run(make_schedule(plan), path)


def run_suite(
    plans: Sequence[Plan],
    out: str | os.PathLike[str],
    *,
    n_jobs: int = -1,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    on_note: Callable[[str], None] = lambda line: None,
) -> tuple[list[Results], Summary]:
    """Run one plan per task, each into a folder under `out`, and summarise across the tasks.

    A policy is skipped on the tasks that it does not support. The options are those of
    `run_benchmark`.
    """
    check_workers(n_jobs, scheduler)
    envs, path = [plan.setup.env for plan in plans], Path(out).expanduser()
    if not envs or len(set(envs)) < len(envs):
        raise InputError(
            "A suite needs at least one plan, and each plan must have a different task. Give each "
            "id once."
        )
    schedules = [make_schedule(plan, may_skip=True) for plan in plans]
    _check_all_play(schedules)
    runner = _Runner(n_jobs, scheduler, resume, overwrite, on_progress, on_note)
    with claim(path):
        _check_same_suite(path, envs, resume, overwrite)
        suite = [runner.run(each, task_folder(path, each.plan.setup.env)) for each in schedules]
        (summary := summarise(suite)).save(path / SUMMARY_FILE)
        write_summary(summary, path)
    return suite, summary


class _Runner(NamedTuple):
    n_jobs: int
    scheduler: str | None
    resume: bool
    overwrite: bool
    on_progress: Callable[[int, int], None]
    on_note: Callable[[str], None]

    def run(self, schedule: Schedule, path: Path) -> Results:
        n_jobs, scheduler, resume, overwrite, on_progress, on_note = self
        for warning in schedule.warnings:
            on_note(f"Warning: {warning}")
        identity = RunIdentity(plan=schedule.plan, fingerprints=schedule.fingerprints)
        with claim(path):
            folder = RunFolder(path, identity, resume, overwrite)
            records = play(schedule.jobs(), folder, n_jobs, scheduler, on_progress, on_note)
            results = score(schedule, records, {"jobs": n_jobs, "cluster": bool(scheduler)})
            results.save(folder.path / "results.json")
            from tris_bench.report.files import write_report  # matplotlib is slow to load.

            write_report(results, folder.path)
        return results


def _check_all_play(schedules: list[Schedule]) -> None:
    """Refuse a policy that fits none of the tasks, and a task that no policy fits."""
    played = {label for each in schedules for point in each.points for label in point.played}
    for schedule in schedules:
        is_empty = not any(point.played for point in schedule.points)
        for label, why in schedule.points[0].not_played.items():
            if is_empty or label not in played:
                raise InputError(f"On {schedule.plan.setup.env}, {why}")


def _check_same_suite(path: Path, envs: list[str], may_grow: bool, overwrite: bool) -> None:
    cure = "Choose another --out, or pass --overwrite."
    if (path / PLAN_FILE).exists():
        raise InputError(f"{path} holds the results of a single task. Choose another --out.")
    if overwrite:
        return
    if not (path / SUMMARY_FILE).exists():
        prepare_folder(path, cure)
        return
    before = set(load_summary(path).envs)
    if not (before == set(envs) or (may_grow and before < set(envs))):
        raise InputError(
            f"{path} holds a suite of other tasks. {cure} To add tasks to that suite, pass "
            "--resume."
        )
