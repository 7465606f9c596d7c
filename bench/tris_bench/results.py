"""The contents of results.json. Scores and shares are fractions, so 1 is 100 %."""

import os
from pathlib import Path
from typing import Any

from tris_bench.plan import Plan
from tris_bench.stored import Stored, StoredFile, load_file


class Estimate(Stored):
    """A value and its 95 % interval. One episode has no interval; no counted block, no value."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


class Row(Stored):
    policy: str
    score: Estimate
    objective: Estimate  # the mean per block, with an infeasible block as zero
    feasible: Estimate
    median_ms: Estimate
    p99_ms: Estimate
    run_scores: list[float | None]  # one per pooled run
    block_scores: list[float]  # percentiles 0 to 100 of objective over reference, per block
    failed_episodes: int
    frontier_point: tuple[float, float] | None = None  # mean gain fraction and sum rate


class Difference(Stored):
    first: str
    second: str
    score: Estimate  # of the first, less that of the second


class Table(Stored):
    """The results on one scenario: the plan's, with `changes`."""

    changes: dict[str, Any]
    blocks: int
    infeasible_blocks: int  # proved so by the oracle, and left out
    reference_objective: float | None
    reference_is_ceiling: bool  # It sees the truth, and the policies do not.
    rows: list[Row]
    differences: list[Difference]
    not_played: dict[str, str]  # why a policy does not fit this scenario

    def row(self, policy: str) -> Row:
        return {row.policy: row for row in self.rows}[policy]

    def lead(self, policy: str, other: str) -> Estimate:
        """Return the score of `policy` less that of `other`, paired by episode."""
        pairs = {(each.first, each.second): each.score for each in self.differences}
        if (policy, other) in pairs:
            return pairs[policy, other]
        value, low, high = (None if x is None else -x for _, x in pairs[other, policy])
        return Estimate(value=value, low=high, high=low)


class FailedEpisode(Stored):
    policy: str
    changes: dict[str, Any]
    seed: int
    block: int
    message: str

    def describe(self) -> str:
        swept = "".join(f", {name}={value}" for name, value in self.changes.items())
        return (
            f"{self.policy} failed at seed {self.seed}, block {self.block}{swept}: {self.message}."
        )


class Results(StoredFile):
    """`tables[0]` is the plan's own scenario, and the sweeps follow."""

    created: str
    plan: Plan
    fingerprints: dict[str, str]
    versions: dict[str, str]
    machine: dict[str, Any]
    tables: list[Table]
    frontier: list[tuple[float, float]]  # gain fraction and sum rate
    frontier_blocks: int
    failures: list[FailedEpisode]


def load_results(path: str | os.PathLike[str]) -> Results:
    """Return the results in a results.json, or in the folder that holds one."""
    return load_file(Results, Path(path) / "results.json" if Path(path).is_dir() else Path(path))
