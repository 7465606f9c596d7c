"""From the records of one scenario to its table."""

from itertools import combinations

import numpy as np

from tris_bench import statistics
from tris_bench.episodes import Record
from tris_bench.results import Difference, Row, Table
from tris_bench.setups import Setup
from tris_gym.arrays import FloatArray

Runs = list[list[Record]]  # by pooled run, then by episode


def tabulate(
    setup: Setup,
    reference: list[Record],
    played: dict[str, Runs],
    not_played: dict[str, str],
    frontier_sample: list[tuple[int, ...]],
) -> Table:
    scenario = setup.scenario
    scorer = _Scorer(reference, scenario.episode_blocks, frontier_sample)
    totals = {label: scorer.totals(runs, "earned") for label, runs in played.items()}
    differences = [
        Difference(
            first=first,
            second=second,
            score=statistics.ratio_difference(totals[first], totals[second], scorer.best_totals),
        )
        for first, second in combinations(played, 2)
    ]
    n_counted = int(scorer.counted.sum())
    return Table(
        changes=setup.changes,
        blocks=scorer.counted.size,
        infeasible_blocks=scorer.counted.size - n_counted,
        reference_objective=scorer.best_totals.sum() / n_counted if n_counted else None,
        reference_is_ceiling=not scenario.knows_truth,
        rows=[scorer.row(label, runs) for label, runs in played.items()],
        differences=differences,
        not_played=not_played,
    )


class _Scorer:
    def __init__(self, reference: list[Record], n_blocks: int, sample: list[tuple[int, ...]]):
        self._n_blocks, self._sample = n_blocks, sample
        self.counted = self._column([reference], "counted")[0]
        self._best = self._column([reference], "earned")[0]
        self.best_totals = self._best.sum(axis=1)

    def totals(self, runs: Runs, name: str) -> FloatArray:
        """Return sums (runs, episodes) over the blocks that count. After a failure they add 0."""
        return (np.nan_to_num(self._column(runs, name)) * self.counted).sum(axis=2)

    def row(self, label: str, runs: Runs) -> Row:
        earned, counts = self.totals(runs, "earned"), self.counted.sum(axis=1)
        milliseconds = 1e3 * np.hstack(list(self._column(runs, "seconds")))
        best = self.best_totals.sum()
        return Row(
            policy=label,
            score=statistics.ratio(earned, self.best_totals),
            objective=statistics.ratio(earned, counts),
            feasible=statistics.ratio(self.totals(runs, "feasible"), counts),
            median_ms=statistics.quantile(milliseconds, 0.5),
            p99_ms=statistics.quantile(milliseconds, 0.99),
            run_scores=[total / best if best else None for total in earned.sum(axis=1)],
            block_scores=self._block_scores(runs),
            failed_episodes=sum(each.failure is not None for run in runs for each in run),
            frontier_point=self._frontier_point(runs),
        )

    def _column(self, runs: Runs, name: str) -> FloatArray:
        """Return (runs, episodes, blocks), with NaN for blocks that a failure left unplayed."""
        values = np.full((len(runs), len(runs[0]), self._n_blocks), np.nan)
        for run, episode in np.ndindex(values.shape[:2]):
            played = runs[run][episode].columns[name]
            values[run, episode, : len(played)] = played
        return values

    def _block_scores(self, runs: Runs) -> list[float]:
        scored = self._best > 0
        ratios = np.nan_to_num(self._column(runs, "earned"))[:, scored] / self._best[scored]
        return np.percentile(ratios, range(101)).round(6).tolist() if ratios.size else []

    def _frontier_point(self, runs: Runs) -> tuple[float, float] | None:
        if not self._sample:
            return None
        both = np.array([self._column(runs, name) for name in ("gain_fraction", "sum_rate")])
        sampled = [both[:, :, episode, list(blocks)] for episode, blocks in enumerate(self._sample)]
        gain, rate = np.concatenate(sampled, axis=-1).mean(axis=(1, 2))
        return (gain, rate) if np.isfinite(gain) else None
