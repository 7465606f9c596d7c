"""From the records of one scenario to its table."""

from itertools import combinations
from typing import Any

import numpy as np

from tris_bench.run.episodes import Job, Record
from tris_bench.run.play import Records
from tris_bench.run.schedule import PointJobs
from tris_bench.scoring import statistics
from tris_bench.scoring.results import BEATEN, Difference, Estimate, Row, Table
from tris_bench.setups import Setup
from tris_gym.measures.base import unit_of
from tris_gym.utils.arrays import BoolArray, FloatArray

Runs = list[list[Record]]  # by pooled run, then by episode
MOST_QUEUED = 0.12  # of the traffic. The usual task leaves about half as much.


def tabulate(point: PointJobs, records: Records, frontier_sample: list[tuple[int, ...]]) -> Table:
    def found(jobs: list[Job]) -> list[Record]:
        return [records[job.digest()] for job in jobs]

    kind = _TrafficScorer if point.setup.scenario.has_traffic else _Scorer
    scorer = kind(point.setup, found(point.reference), frontier_sample)
    played = {label: [found(run) for run in runs] for label, runs in point.played.items()}
    n_counted = int(scorer.counted.sum())
    return Table(
        changes=point.setup.changes,
        blocks=scorer.counted.size,
        infeasible_blocks=scorer.counted.size - n_counted,
        **scorer.about_reference(),
        rows=[scorer.row(label, runs, point.facts[label]) for label, runs in played.items()],
        differences=scorer.differences(played),
        not_played=point.not_played,
        no_intervals=scorer.no_intervals,
        warnings=point.warnings + scorer.warnings(played),
        notes=point.notes,
        ignored=point.ignored,
        units={name: unit_of(name) for name in point.setup.scenario.report or ()},
    )


def _why_no_intervals(setup: Setup, n_played: int, best_totals: FloatArray) -> str:
    recording, n_scored = setup.recording, np.count_nonzero(best_totals)
    if recording is not None and n_played > len(recording.channels):
        return (
            f"this plays {n_played} blocks where there are {len(recording.channels)}, so episodes "
            "repeat them and are not independent"
        )
    if n_scored < statistics.FEWEST_EPISODES:
        return (
            f"too few episodes have a score ({n_scored}, where {statistics.FEWEST_EPISODES} are "
            "needed)"
        )
    return ""


class _Scorer:
    def __init__(self, setup: Setup, reference: list[Record], sample: list[tuple[int, ...]]):
        self._setup, self._reference = setup, reference
        self._n_blocks, self._sample = setup.scenario.episode_blocks, sample
        self.counted = self._column([reference], "counted")[0]
        self._best = self._column([reference], "earned")[0]
        self._criterion = setup.scenario.criterion
        self.best_totals = self._criterion.scored(self._best, self._best)[1].sum(axis=1)
        self.no_intervals = _why_no_intervals(setup, self.counted.size, self.best_totals)

    def about_reference(self) -> dict[str, Any]:
        return {
            "reference_objective": self._mean_objective(self._best[None], self.counted).value,
            "unsolved_blocks": int(np.count_nonzero(self.counted * (self._best == 0))),
            "reference_is_ceiling": not self._setup.scenario.knows_truth,
        }

    def row(self, label: str, runs: Runs, facts: dict[str, Any]) -> Row:
        counts, bases = self.counted.sum(axis=1), self._bases(runs)
        earned, milliseconds = self._scores(runs), 1e3 * self._column(runs, "seconds")
        return Row(
            policy=label,
            score=self._shown(statistics.ratio(earned, bases.mean(axis=0))),
            objective=self._mean_objective(self._earned(runs), self.counted),
            measures={
                name: self._reported(runs, name) for name in self._setup.scenario.report or ()
            },
            feasible=self._shown(statistics.ratio(self._totals(runs, "feasible"), counts)),
            median_ms=_time_quantile(milliseconds, 0.5),
            p99_ms=_time_quantile(milliseconds, 0.99),
            run_scores=[
                total / base if base else None
                for total, base in zip(earned.sum(axis=1), bases.sum(axis=1), strict=True)
            ],
            failed_episodes=sum(each.failure is not None for run in runs for each in run),
            **self._details(runs),
            **facts,
        )

    def differences(self, played: dict[str, Runs]) -> list[Difference]:
        totals = {label: self._scores(runs) for label, runs in played.items()}
        bases, found = {label: self._bases(runs).mean(axis=0) for label, runs in played.items()}, []
        for (first, one), (second, other) in combinations(totals.items(), 2):
            both = np.array([bases[first], bases[second]])
            scored = (both > 0).all(axis=0)
            shares = np.array([one.mean(axis=0), other.mean(axis=0)])[:, scored] / both[:, scored]
            median = statistics.median(shares[0] - shares[1])
            if len(one) + len(other) > 2:  # The sign test knows nothing of other training runs.
                median = Estimate(value=median.value)
            score = self._shown(statistics.ratio_difference(one, other, *both))
            found.append(
                Difference(first=first, second=second, score=score, median=self._shown(median))
            )
        return found

    def warnings(self, played: dict[str, Runs]) -> list[str]:
        return []

    def _bases(self, runs: Runs) -> FloatArray:
        """Return what would score 100 %, (runs, episodes)."""
        return np.tile(self.best_totals, (len(runs), 1))

    def _details(self, runs: Runs) -> dict[str, Any]:
        of_all = Estimate()
        if not self.counted.all():
            of_all = self._mean_objective(self._earned(runs), np.ones_like(self.counted))
        return {
            "objective_of_all": of_all,
            "block_scores": self._block_scores(runs),
            "blocks_above_reference": self._count_above_reference(runs),
            "frontier_point": self._frontier_point(runs),
        }

    def _shown(self, estimate: Estimate) -> Estimate:
        return Estimate(value=estimate.value) if self.no_intervals else estimate

    def _earned(self, runs: Runs) -> FloatArray:
        """Return (runs, episodes, blocks), with zeros where a block is left out or unplayed."""
        return np.nan_to_num(self._column(runs, "earned")) * self.counted

    def _scores(self, runs: Runs) -> FloatArray:
        """Return what each episode adds to the score's numerator, (runs, episodes)."""
        return self._criterion.scored(self._earned(runs), self._best)[0].sum(axis=2)

    def _mean_objective(self, earned: FloatArray, counted: FloatArray) -> Estimate:
        if self._criterion.sign < 0:  # A zero for an infeasible block would look best.
            values = np.divide(1.0, earned, out=np.zeros_like(earned), where=earned > 0)
            return self._mean_where(values, earned > 0)
        highest = np.max(self._best.sum(axis=1) / np.maximum(self.counted.sum(axis=1), 1))
        return self._shown(statistics.ratio(earned.sum(axis=2), counted.sum(axis=1), highest))

    def _reported(self, runs: Runs, name: str) -> Estimate:
        values = self._column(runs, f"measure {name}")
        return self._mean_where(values, (self.counted > 0) & ~np.isnan(values))

    def _mean_where(self, values: FloatArray, wanted: BoolArray) -> Estimate:
        totals, counts = np.where(wanted, values, 0.0).sum(axis=2), wanted.sum(axis=2).mean(axis=0)
        return self._shown(statistics.mean(totals, counts))

    def _totals(self, runs: Runs, name: str) -> FloatArray:
        """Return sums (runs, episodes) over the blocks that count. After a failure they add 0."""
        return (np.nan_to_num(self._column(runs, name)) * self.counted).sum(axis=2)

    def _column(self, runs: Runs, name: str) -> FloatArray:
        """Return (runs, episodes, blocks), with NaN for blocks that a failure left unplayed."""
        values = np.full((len(runs), len(runs[0]), self._n_blocks), np.nan)
        for run, episode in np.ndindex(values.shape[:2]):
            played = runs[run][episode].columns[name]
            values[run, episode, : len(played)] = played
        return values

    def _count_above_reference(self, runs: Runs) -> int:
        """A block counts once, however many of the pooled runs pass the reference in it."""
        is_above = self._column(runs, "earned") > (1.0 + BEATEN) * self._best + 1e-12
        return int(np.count_nonzero(is_above.any(axis=0) * self.counted))

    def _block_scores(self, runs: Runs) -> list[float]:
        scored = self._best > 0
        ratios = np.nan_to_num(self._column(runs, "earned"))[:, scored] / self._best[scored]
        return _percentiles(ratios)

    def _frontier_point(self, runs: Runs) -> tuple[float, float] | None:
        if not self._sample:
            return None
        both = np.array([self._column(runs, name) for name in ("gain_fraction", "sum_rate")])
        sampled = [both[:, :, episode, list(blocks)] for episode, blocks in enumerate(self._sample)]
        gain, rate = np.concatenate(sampled, axis=-1).mean(axis=(1, 2))
        return (gain, rate) if np.isfinite(gain) else None


class _TrafficScorer(_Scorer):
    """Scores delivered over delivered plus dropped. The reference has "earned" all that arrived."""

    def about_reference(self) -> dict[str, Any]:
        found: dict[str, Any] = {"reference_objective": None, "reference_is_ceiling": False}
        if "delivered" in self._reference[0].columns:
            delivered, dropped = (
                self._totals([self._reference], n) for n in ("delivered", "dropped")
            )
            found["ceiling"] = self._shown(statistics.ratio(delivered, (delivered + dropped)[0]))
        return found

    def warnings(self, played: dict[str, Runs]) -> list[str]:
        arrived = self.best_totals.sum()
        return [
            f"{label} leaves {100 * share:.0f} % of the traffic in its queues as episodes end, "
            "and the score does not count that. Make episode_blocks far longer than the deadlines."
            for label, runs in played.items()
            if arrived
            and (share := 1 - self._bases(runs).mean(axis=0).sum() / arrived) > MOST_QUEUED
        ]

    def _bases(self, runs: Runs) -> FloatArray:
        users = range(self._setup.scenario.n_users)
        return np.sum([self._of_user(runs, user)[1] for user in users], axis=0)

    def _of_user(self, runs: Runs, user: int) -> tuple[FloatArray, FloatArray]:
        """Return its delivered, and that plus its dropped. A failure drops all the rest."""
        delivered = self._totals(runs, f"delivered {user}")
        has_failed = [[each.failure is not None for each in run] for run in runs]
        arrived = self._totals([self._reference], f"arrived {user}")
        settled = delivered + self._totals(runs, f"dropped {user}")
        return delivered, np.where(has_failed, arrived, settled)

    def _details(self, runs: Runs) -> dict[str, Any]:
        scenario, earned, bases = (
            self._setup.scenario,
            self._totals(runs, "earned"),
            self._bases(runs),
        )
        users = [self._of_user(runs, user) for user in range(scenario.n_users)]
        waited, longest = self._totals(runs, "waited"), scenario.longest_deadline - 1
        return {
            "block_scores": _percentiles(earned[bases > 0] / bases[bases > 0]),
            "user_shares": [
                self._shown(statistics.ratio(delivered, settled.mean(axis=0)))
                for delivered, settled in users
            ],
            "delay": self._shown(statistics.ratio(waited, earned.mean(axis=0), longest)),
        }


def _percentiles(ratios: FloatArray) -> list[float]:
    return np.percentile(ratios, range(101)).round(6).tolist() if ratios.size else []


def _time_quantile(milliseconds: FloatArray, share: float) -> Estimate:
    """A time has no interval: the machine's load moves it more than the episodes do."""
    known = milliseconds[np.isfinite(milliseconds)]
    return Estimate(value=np.quantile(known, share, method="inverted_cdf") if known.size else None)
