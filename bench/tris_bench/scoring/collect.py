"""From a schedule and its records to `Results`."""

import os
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from tris_bench._support.machine import machine, versions
from tris_bench.run.frontier import Sample
from tris_bench.run.play import Records
from tris_bench.run.schedule import PointJobs, Schedule
from tris_bench.scoring.results import FailedEpisode, Results
from tris_bench.scoring.statistics import METHOD
from tris_bench.scoring.tables import tabulate

PRICES = np.concatenate([[0.0], np.geomspace(1e-3, 1e4, 200)])  # of gain, in bit/s/Hz


def score(schedule: Schedule, records: Records, how: dict[str, int]) -> Results:
    """Return the results. `how` says what ran the episodes."""
    curves = [curve for job in schedule.frontier for curve in records[job.digest()].curves]
    samples = [Sample(len(job.seeds), job.blocks) for job in schedule.frontier]
    points = zip(schedule.points, chain(samples, repeat(Sample())), strict=False)
    return Results(
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        plan=schedule.plan,
        plugins=schedule.plugins,
        fingerprints=schedule.fingerprints,
        versions=versions(),
        machine=machine() | how,
        tables=[tabulate(schedule.plan, point, records, sample) for point, sample in points],
        interval_method=METHOD,
        frontier=_envelope(curves),
        frontier_blocks=len(curves),
        failures=[failure for point in schedule.points for failure in _failures(point, records)],
        inputs=_inputs(records),
    )


def _inputs(records: Records) -> dict[str, str]:
    """A file that changed during the run gets its digests joined, so no version of it matches."""
    digests = defaultdict(set)
    for path, digest in {each for record in records.values() for each in record.inputs.items()}:
        with suppress(ValueError):  # Windows has no relative path to another drive.
            path = os.path.relpath(path)
        digests[Path(path).as_posix()].add(digest)
    return {path: "+".join(sorted(digests[path])) for path in sorted(digests)}


def _envelope(curves: list[list[tuple[float, float]]]) -> list[tuple[float, float]]:
    """Return the frontier of the means. At each price of gain, every block takes its best point."""
    chosen = []
    for points in (np.array(curve) for curve in curves if curve):
        chosen.append(points[np.argmax(points[:, 1] + PRICES[:, None] * points[:, 0], axis=1)])
    if not chosen:
        return []
    means = np.unique(np.mean(chosen, axis=0), axis=0)
    return [(float(gain), float(rate)) for gain, rate in means]


def _failures(point: PointJobs, records: Records) -> list[FailedEpisode]:
    return [
        FailedEpisode(policy=label, changes=point.setup.changes, **dict(failure))
        for label, runs in point.played.items()
        for run in runs
        for job in run
        for failure in records[job.digest()].failures
    ]
