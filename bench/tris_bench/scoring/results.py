"""The contents of results.json. Scores and shares are fractions, so 1 means 100 %."""

import os
from pathlib import Path
from typing import Annotated, Any

from tris_bench._support.stored import OPTIONAL, Stored, StoredFile, load_file
from tris_bench.planning.plan import Plan
from tris_bench.scoring.statistics import Estimate
from tris_gym.plugins.records import PluginUse

TIE = 1e-4  # A lead under 0.01 points is rounding.
BEATEN = 1e-3


class Row(Stored):
    """The results of one policy on one scenario. Scores are fractions, so 1 means 100 %."""

    policy: str
    score: Estimate
    # The mean per block, with an infeasible block as zero. Where lower is better, it is the mean
    # over the feasible blocks.
    objective: Estimate
    feasible: Estimate
    median_ms: Estimate
    p99_ms: Estimate
    run_scores: list[float | None]  # one per pooled run
    block_scores: list[float]  # percentiles 0 to 100 of objective over reference, per block
    failed_episodes: int
    frontier_point: tuple[float, float] | None = None  # mean gain fraction and sum rate
    training_steps: Annotated[int | None, OPTIONAL] = None  # behind an agent; the most of a pool
    # The number of evaluated blocks that it was trained or validated on, or None if unknown.
    seen_blocks: Annotated[int | None, OPTIONAL] = 0
    # The number of blocks in which it exceeded the reference by more than BEATEN. None in older
    # results.
    blocks_above_reference: Annotated[int | None, OPTIONAL] = None
    # With traffic, where the score is the share delivered on time and `block_scores` are episodes':
    user_shares: Annotated[list[Estimate], OPTIONAL] = []  # noqa: RUF012  each user's own score
    delay: Annotated[Estimate, OPTIONAL] = Estimate()  # of what was delivered [blocks waited]
    # The action and observation modes that it used. They are empty in older results.
    action: Annotated[str, OPTIONAL] = ""
    observation: Annotated[str, OPTIONAL] = ""
    # An agent ran outside its training settings.
    outside_training: Annotated[bool, OPTIONAL] = False
    # Where blocks are left out: the mean objective over all blocks, with those as zero too.
    objective_of_all: Annotated[Estimate, OPTIONAL] = Estimate()
    nearest: Annotated[str, OPTIONAL] = ""  # the problem that a solver solved in place of this one
    # The mean of each reported measure's worst entry, over feasible and infeasible blocks.
    measures: Annotated[dict[str, Estimate], OPTIONAL] = {}  # noqa: RUF012


def best_first(row: Row) -> float:
    """The key that sorts rows by descending score."""
    return -(row.score.value or 0.0)


def settled(lead: Estimate, margin: float) -> str | None:
    """Return protocol 2's verdict on a `lead` that has an interval, or None if it is not clear."""
    value, low, high = (each or 0.0 for _, each in lead)
    if (low > 0 or high < 0) and abs(value) >= TIE:
        return "ahead" if value > 0 else "behind"
    return f"equal within {100 * margin:g} points" if max(-low, high) <= margin else None


class Difference(Stored):
    """The difference between the scores of two policies, paired by episode."""

    first: str
    second: str
    score: Estimate  # the first policy's score minus the second's
    median: Annotated[Estimate, OPTIONAL] = Estimate()  # of that difference in each episode
    # Under protocol 2: the lead below which the two policies count as equal, and what limits the
    # interval.
    margin: Annotated[float | None, OPTIONAL] = None
    needs: Annotated[str, OPTIONAL] = ""  # "episodes", "seeds", or "episodes and seeds"

    def verdict(self) -> str:
        """Return the conclusion on the first policy against the second, such as "ahead"."""
        lead, typical = self.score, self.median
        if lead.value is None:
            return "n/a"
        if self.margin is not None and lead.low is not None:
            return settled(lead, self.margin) or f"not clear: needs more {self.needs}"
        if abs(lead.value) < TIE:
            return "tie"
        if lead.low is None or lead.high is None:
            return "no interval"
        if lead.low > 0 or lead.high < 0:
            return "ahead" if lead.value > 0 else "behind"
        if (typical.low or 0) >= TIE:
            return "ahead in most episodes"
        return "behind in most episodes" if (typical.high or 0) <= -TIE else "not clear"


class Table(Stored):
    """The results on one scenario, which is the plan's scenario with `changes` applied."""

    changes: dict[str, Any]
    blocks: int
    infeasible_blocks: int  # proved so by the oracle, and left out
    reference_objective: float | None
    # The reference has true channels or ideal hardware, and the policies do not.
    reference_is_ceiling: bool
    rows: list[Row]  # in the order of the plan's policies
    differences: list[Difference]
    not_played: dict[str, str]  # why a policy does not fit this scenario
    no_intervals: Annotated[str, OPTIONAL] = ""  # why there are none
    warnings: Annotated[list[str], OPTIONAL] = []  # noqa: RUF012
    notes: Annotated[list[str], OPTIONAL] = []  # noqa: RUF012
    ceiling: Annotated[Estimate, OPTIONAL] = Estimate()  # with traffic: the score in hindsight
    ignored: Annotated[list[str], OPTIONAL] = []  # noqa: RUF012  settings that had no effect
    units: Annotated[dict[str, str], OPTIONAL] = {}  # noqa: RUF012  of the reported measures
    # The number of blocks in which the reference's value is zero, without a proof of infeasibility.
    unsolved_blocks: Annotated[int, OPTIONAL] = 0
    timed_blocks: Annotated[int, OPTIONAL] = 0  # behind each run's times. 0 means all were timed.

    def row(self, policy: str) -> Row:
        """Return the row of the policy with this label."""
        return {row.policy: row for row in self.rows}[policy]

    def ranked(self) -> list[Row]:
        """Return the rows by descending score."""
        return sorted(self.rows, key=best_first)

    def objective_of_all(self, row: Row) -> Estimate:
        """Return the mean objective over all blocks, which is comparable across a sweep."""
        return row.objective if row.objective_of_all.value is None else row.objective_of_all

    def lead(self, policy: str, other: str) -> Estimate:
        """Return the score of `policy` minus that of `other`, paired by episode."""
        return self.difference(policy, other).score

    def difference(self, first: str, second: str) -> Difference:
        """Return the paired difference of `first` minus `second`."""
        pairs = {(each.first, each.second): each for each in self.differences}
        if (first, second) in pairs:
            return pairs[first, second]
        found = pairs[second, first]
        turned = {"score": found.score.negated(), "median": found.median.negated()}
        return found.model_copy(update={"first": first, "second": second, **turned})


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
    """The results of a benchmark run.

    `tables[0]` is for the plan's own scenario, and the other tables are for the points of its
    sweeps.
    """

    created: str
    plan: Plan
    plugins: Annotated[list[PluginUse], OPTIONAL] = []  # noqa: RUF012
    fingerprints: dict[str, str]
    versions: dict[str, str]
    machine: dict[str, Any]
    tables: list[Table]
    frontier: list[tuple[float, float]]  # gain fraction and sum rate
    frontier_blocks: int
    failures: list[FailedEpisode]
    interval_method: Annotated[str, OPTIONAL] = "percentile-bootstrap"
    # Of a leaderboard entry: the words after `tris` that gave these results.
    command: Annotated[list[str], OPTIONAL] = []  # noqa: RUF012
    # The digests of the files that users' code read, by their paths from the working folder.
    inputs: Annotated[dict[str, str], OPTIONAL] = {}  # noqa: RUF012


def load_results(path: str | os.PathLike[str]) -> Results:
    """Return the results in a results.json, or in the folder that holds one."""
    return load_file(Results, Path(path) / "results.json" if Path(path).is_dir() else Path(path))
