"""The benchmark as a line of stages: Plan -> Schedule -> records -> Results -> report."""

import os
from collections.abc import Callable
from pathlib import Path

from tris_bench._support.workers import check_workers
from tris_bench.planning.plan import Plan
from tris_bench.run.folder import RunFolder, RunIdentity
from tris_bench.run.play import play
from tris_bench.run.schedule import make_schedule
from tris_bench.scoring.collect import score
from tris_bench.scoring.results import Results
from tris_gym.io.writing import claim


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
    depend on have changed. A folder that another run is writing to is refused.

    Args:
        n_jobs: processes on this machine; -1 is one per core.
        scheduler: the address of a Dask scheduler, to run on its workers instead.
        resume: keep earlier episodes also if the plan has gained policies or episodes.
        overwrite: drop the results that `out` holds.
    """
    check_workers(n_jobs, scheduler)
    schedule = make_schedule(plan)
    for warning in schedule.warnings:
        on_note(f"Warning: {warning}")
    identity = RunIdentity(plan=plan, fingerprints=schedule.fingerprints)
    path = Path(out).expanduser()
    with claim(path):
        folder = RunFolder(path, identity, resume, overwrite)
        records = play(schedule.jobs(), folder, n_jobs, scheduler, on_progress, on_note)
        results = score(schedule, records, {"jobs": n_jobs, "cluster": bool(scheduler)})
        results.save(folder.path / "results.json")
        from tris_bench.report.files import write_report  # matplotlib is slow to load.

        write_report(results, folder.path)
    return results
