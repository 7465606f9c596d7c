"""From the records of one scenario to its table."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from tris_baselines.evaluation.playing import Columns, Sums, episode_sums, joined, settled
from tris_bench.planning.plan import Plan
from tris_bench.planning.protocols import equality_margin
from tris_bench.run.episodes import Job
from tris_bench.run.frontier import Sample
from tris_bench.run.play import Records
from tris_bench.run.schedule import PointJobs
from tris_bench.scoring import results, statistics
from tris_bench.scoring.results import BEATEN, Difference, Estimate, Row, Table
from tris_bench.setups import Setup
from tris_gym.measures.base import unit_of
from tris_gym.utils.arrays import BoolArray, FloatArray

Runs = list[Columns]  # those that a label pools
MOST_QUEUED = 0.12  # of the traffic. The usual task leaves about half as much.


class _Scores(NamedTuple):
    """The sums (runs, episodes) behind a row's score."""

    earned: FloatArray
    possible: FloatArray
    is_reference: bool


def tabulate(plan: Plan, point: PointJobs, records: Records, frontier_sample: Sample) -> Table:
    def found(jobs: list[Job]) -> Columns:
        return joined([records[job.digest()].columns for job in jobs])

    setup, rows, scores, warnings = point.setup, [], {}, list(point.warnings)
    kind = _TrafficScorer if setup.scenario.has_traffic else _Scorer
    scorer = kind(setup, found(point.reference), frontier_sample)
    for label, jobs in point.played.items():
        runs, timed = [found(run) for run in jobs], point.timed[label]
        scores[label] = scorer.scores(runs, _is_reference(plan, setup, label))
        facts = point.facts[label] | _times(found(timed)["seconds"])
        rows.append(scorer.row(label, runs, scores[label], facts))
        warnings += scorer.warnings(label, scores[label])
        if not rows[-1].failed_episodes:
            warnings += [
                f"{label} failed while it was timed, at block {each.block}: {each.message}."
                for job in timed
                for each in records[job.digest()].failures
            ]
    margin = equality_margin(setup.env, setup.scenario) if plan.protocol_version > 1 else None
    n_timed = [
        len(job.seeds) * job.setup.scenario.episode_blocks for job, *_ in point.timed.values()
    ]
    return Table(
        changes=setup.changes,
        blocks=scorer.counted.size,
        infeasible_blocks=scorer.counted.size - int(scorer.counted.sum()),
        **scorer.about_reference(),
        rows=rows,
        differences=[
            Difference(first=a, second=b, **scorer.difference(scores[a], scores[b], margin))
            for a, b in combinations(scores, 2)
        ],
        not_played=point.not_played,
        no_intervals=scorer.no_intervals,
        warnings=warnings,
        notes=point.notes,
        ignored=point.ignored,
        units={name: unit_of(name) for name in setup.scenario.report or ()},
        timed_blocks=max(n_timed, default=0),
    )


def _is_reference(plan: Plan, setup: Setup, label: str) -> bool:
    """Whether the row is the reference's own solver on the same blocks, which scores 100 %."""
    own = plan.reference.model_copy(update={"label": label})
    pool = [each for each in plan.policies if each.label == label]
    scenario = setup.scenario
    sees_the_same = scenario.can_reach_reference and not scenario.is_sequential
    return plan.protocol_version > 1 and sees_the_same and pool == [own]


def _why_no_intervals(setup: Setup, n_played: int, best_totals: FloatArray) -> str:
    recording, n_scored = setup.recording, np.count_nonzero(best_totals)
    if recording is not None and n_played > len(recording.channels):
        return (
            f"the run uses {n_played} blocks but the recording has only {len(recording.channels)}, "
            "so episodes repeat blocks and are not independent"
        )
    if n_scored < statistics.FEWEST_EPISODES:
        return (
            f"too few episodes have a score ({n_scored}, where {statistics.FEWEST_EPISODES} are "
            "needed)"
        )
    return ""


class _Scorer:
    def __init__(self, setup: Setup, reference: Columns, sample: Sample) -> None:
        self._scenario, self._reference, self._sample = setup.scenario, reference, sample
        self.counted, self._best = reference["counted"], reference["earned"]
        self._criterion = self._scenario.criterion
        self.best_totals = self._criterion.scored(self._best, self._best)[1].sum(axis=1)
        self.no_intervals = _why_no_intervals(setup, self.counted.size, self.best_totals)

    def about_reference(self) -> dict[str, Any]:
        return {
            "reference_objective": self._mean_objective(self._best[None], self.counted).value,
            "unsolved_blocks": int(np.count_nonzero(self.counted * (self._best == 0))),
            "reference_is_ceiling": not self._scenario.can_reach_reference,
        }

    def scores(self, runs: Runs, is_reference: bool) -> _Scores:
        sums = [episode_sums(self._scenario, run, self._reference) for run in runs]
        pooled = Sums(*np.swapaxes(sums, 0, 1))
        return _Scores(pooled.earned, pooled.possible, is_reference)

    def row(self, label: str, runs: Runs, scores: _Scores, facts: dict[str, Any]) -> Row:
        counts, score = self.counted.sum(axis=1), self._score(scores)
        return Row(
            policy=label,
            score=Estimate(value=score.value) if scores.is_reference else score,
            objective=self._mean_objective(self._earned(runs), self.counted),
            measures={name: self._reported(runs, name) for name in self._scenario.report or ()},
            feasible=self._shown(statistics.ratio(self._totals(runs, "feasible"), counts)),
            run_scores=[total / base if base else None for total, base in _run_sums(scores)],
            failed_episodes=int(np.isnan(_column(runs, "earned")[..., -1]).sum()),
            **self._details(runs, scores),
            **facts,
        )

    def difference(self, one: _Scores, other: _Scores, margin: float | None) -> dict[str, Any]:
        """Return the fields of a `Difference`. Protocol 1 has no `margin`, and has a median."""
        lead = self._lead(one, other)
        if margin is None:
            return {"score": lead, "median": self._median_lead(one, other)}
        if lead.value is None or lead.low is None or results.settled(lead, margin):
            return {"score": lead, "margin": margin}
        # Test each source of error alone, as if more samples had removed the other.
        half = statistics.spread_of_runs(*(np.divide(*_run_sums(s).T) for s in (one, other)))
        alone = {
            "episodes": self._lead(_mean_run(one), _mean_run(other)),
            "seeds": Estimate(value=lead.value, low=lead.value - half, high=lead.value + half),
        }
        needs = [name for name, each in alone.items() if not results.settled(each, margin)]
        return {
            "score": lead,
            "margin": margin,
            "needs": " and ".join(needs) or "episodes or seeds",
        }

    def warnings(self, label: str, scores: _Scores) -> list[str]:
        return []

    def _score(self, scores: _Scores) -> Estimate:
        return self._shown(statistics.ratio(scores.earned, scores.possible.mean(axis=0)))

    def _lead(self, one: _Scores, other: _Scores) -> Estimate:
        if one.is_reference and not other.is_reference:
            return self._lead(other, one).negated()
        if other.is_reference and (own := self._score(other).value) is not None:
            ends = {name: each - own for name, each in self._score(one) if each is not None}
            return Estimate(**ends)
        bases = one.possible.mean(axis=0), other.possible.mean(axis=0)
        return self._shown(statistics.ratio_difference(one.earned, other.earned, *bases))

    def _median_lead(self, one: _Scores, other: _Scores) -> Estimate:
        earned = np.array([each.earned.mean(axis=0) for each in (one, other)])
        possible = np.array([each.possible.mean(axis=0) for each in (one, other)])
        scored = (possible > 0).all(axis=0)
        shares = earned[:, scored] / possible[:, scored]
        median = statistics.median(shares[0] - shares[1])
        is_pooled = len(one.earned) + len(other.earned) > 2  # The sign test assumes a single run.
        return Estimate(value=median.value) if is_pooled else self._shown(median)

    def _details(self, runs: Runs, scores: _Scores) -> dict[str, Any]:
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
        return np.nan_to_num(_column(runs, "earned")) * self.counted

    def _mean_objective(self, earned: FloatArray, counted: FloatArray) -> Estimate:
        if self._criterion.sign < 0:  # A zero for an infeasible block would look best.
            values = np.divide(1.0, earned, out=np.zeros_like(earned), where=earned > 0)
            return self._mean_where(values, earned > 0)
        highest = np.max(self._best.sum(axis=1) / np.maximum(self.counted.sum(axis=1), 1))
        return self._shown(statistics.ratio(earned.sum(axis=2), counted.sum(axis=1), highest))

    def _reported(self, runs: Runs, name: str) -> Estimate:
        values = _column(runs, f"measure {name}")
        return self._mean_where(values, (self.counted > 0) & ~np.isnan(values))

    def _mean_where(self, values: FloatArray, wanted: BoolArray) -> Estimate:
        totals, counts = np.where(wanted, values, 0.0).sum(axis=2), wanted.sum(axis=2).mean(axis=0)
        return self._shown(statistics.mean(totals, counts))

    def _totals(self, runs: Runs, name: str) -> FloatArray:
        """Return sums (runs, episodes) over the blocks that count. After a failure they add 0."""
        return (np.nan_to_num(_column(runs, name)) * self.counted).sum(axis=2)

    def _count_above_reference(self, runs: Runs) -> int:
        """A block counts once, however many of the pooled runs exceed the reference in it."""
        is_above = _column(runs, "earned") > (1.0 + BEATEN) * self._best + 1e-12
        return int(np.count_nonzero(is_above.any(axis=0) * self.counted))

    def _block_scores(self, runs: Runs) -> list[float]:
        scored = self._best > 0
        ratios = np.nan_to_num(_column(runs, "earned"))[:, scored] / self._best[scored]
        return _percentiles(ratios)

    def _frontier_point(self, runs: Runs) -> tuple[float, float] | None:
        n_episodes, blocks = self._sample
        if not n_episodes:
            return None
        gain, rate = (
            _column(runs, name)[:, :n_episodes, blocks].mean()
            for name in ("gain_fraction", "sum_rate")
        )
        return (gain, rate) if np.isfinite(gain) else None


class _TrafficScorer(_Scorer):
    """Scores delivered over delivered plus dropped. The reference has "earned" all that arrived."""

    def about_reference(self) -> dict[str, Any]:
        found: dict[str, Any] = {"reference_objective": None, "reference_is_ceiling": False}
        if "delivered" in self._reference:
            delivered, dropped = (
                self._totals([self._reference], n) for n in ("delivered", "dropped")
            )
            found["ceiling"] = self._shown(statistics.ratio(delivered, (delivered + dropped)[0]))
        return found

    def warnings(self, label: str, scores: _Scores) -> list[str]:
        arrived = self.best_totals.sum()
        share = 1 - scores.possible.mean(axis=0).sum() / arrived if arrived else 0.0
        return [
            f"{label} leaves {100 * share:.0f} % of the traffic in its queues at the end of the "
            "episodes, and the score does not count that traffic. Make episode_blocks far longer "
            "than the deadlines."
        ] * bool(share > MOST_QUEUED)

    def _share(self, runs: Runs, user: int) -> Estimate:
        possible = np.mean([settled(run, self._reference, user).sum(axis=1) for run in runs], 0)
        return self._shown(statistics.ratio(self._totals(runs, f"delivered {user}"), possible))

    def _details(self, runs: Runs, scores: _Scores) -> dict[str, Any]:
        earned, possible, _ = scores
        waited, longest = self._totals(runs, "waited"), self._scenario.longest_deadline - 1
        return {
            "block_scores": _percentiles(earned[possible > 0] / possible[possible > 0]),
            "user_shares": [self._share(runs, user) for user in range(self._scenario.n_users)],
            "delay": self._shown(statistics.ratio(waited, earned.mean(axis=0), longest)),
        }


def _column(runs: Runs, name: str) -> FloatArray:
    """Return (runs, episodes, blocks), with NaN for blocks that a failure left unplayed."""
    return np.array([run[name] for run in runs])


def _run_sums(scores: _Scores) -> FloatArray:
    """Return what each run earned and could earn, (runs, 2)."""
    return np.column_stack([scores.earned.sum(axis=1), scores.possible.sum(axis=1)])


def _mean_run(scores: _Scores) -> _Scores:
    earned, possible = (
        each.mean(axis=0, keepdims=True) for each in (scores.earned, scores.possible)
    )
    return scores._replace(earned=earned, possible=possible)


def _percentiles(ratios: FloatArray) -> list[float]:
    return np.percentile(ratios, range(101)).round(6).tolist() if ratios.size else []


def _times(seconds: FloatArray) -> dict[str, Estimate]:
    """A time has no interval: the machine's load moves it more than the episodes do."""
    known = 1e3 * seconds[np.isfinite(seconds)]
    return {
        name: Estimate(
            value=np.quantile(known, share, method="inverted_cdf") if known.size else None
        )
        for name, share in (("median_ms", 0.5), ("p99_ms", 0.99))
    }
