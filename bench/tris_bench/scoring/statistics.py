"""95 % intervals on ratios of sums over episodes, which stay valid under rare, total failures.

Blocks within an episode are correlated, so the episode is the sampling unit. Intervals come from a
Bayesian bootstrap over episodes. A sample may contain no failure at all, so each end of the
interval includes one pseudo-observation: the worst or the best possible episode.
"""

from collections.abc import Sequence
from copy import deepcopy
from functools import lru_cache

import numpy as np

from tris_bench._support.stored import Stored
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.seeds import FEWEST_EPISODES

METHOD = "dirichlet-imagined-episode"
TAIL = 0.025
DRAWS = 4000
MOST_WEIGHTED = 499  # episodes
# The weight of the pseudo-observation, in real episodes. With no failure in n episodes, the
# interval then allows a failure rate of 3 / n. With a smaller weight, the interval would exclude
# failure rates that go unobserved in more than 5 % of runs.
IMAGINED_WEIGHT = 0.7


class Estimate(Stored):
    """A value and its 95 % interval.

    `low` and `high` are None if there is no interval, for example with too few episodes. `value` is
    None if no block was scored.
    """

    value: float | None = None
    low: float | None = None
    high: float | None = None

    def negated(self) -> "Estimate":
        """Return the estimate of minus this quantity."""
        value, low, high = (None if x is None else -x for _, x in self)
        return Estimate(value=value, low=high, high=low)


def ratio(totals: FloatArray, references: FloatArray, best: float = 1.0) -> Estimate:
    """Return the mean run's sum of `totals` (runs, episodes) over the sum of `references`.

    An episode's own ratio is taken to lie from 0 to `best`, or to the highest one seen.
    """
    return _estimate([totals], [references], (0.0, best))


def spread_of_runs(*pools: FloatArray) -> float:
    """Return the half-width of the interval that the training runs alone give a score or a lead."""
    rng = np.random.default_rng(0)
    errors = sum(_run_errors(scores, rng) for scores in pools)
    return float(np.quantile(np.abs(errors), 1.0 - 2 * TAIL))


def mean(totals: FloatArray, counts: FloatArray) -> Estimate:
    """Like `ratio`, for a quantity with no known range. The observed range is used instead."""
    if not np.isfinite(totals).all():
        return Estimate()
    return _estimate([totals], [counts], (np.inf, -np.inf))


def ratio_difference(
    first: FloatArray,
    second: FloatArray,
    references: FloatArray,
    second_references: FloatArray | None = None,
) -> Estimate:
    """Return `ratio` of `first` minus that of `second`, paired by episode.

    In the pseudo-observation, one policy scores 0 or 1, and the other has its mean score.
    """
    both = [references, references if second_references is None else second_references]
    if not (both[0].any() and both[1].any()):
        return Estimate()
    one, other = first.mean(axis=0).sum() / both[0].sum(), second.mean(axis=0).sum() / both[1].sum()
    limits = min(-other, one - 1.0), max(one, 1.0 - other)
    return _estimate([first, -second], both, limits)


def median(values: FloatArray) -> Estimate:
    """Return the median of one value per episode, between two order statistics (the sign test)."""
    from scipy.stats import binom  # slow to load

    if len(values) < FEWEST_EPISODES:
        return Estimate(value=np.median(values) if len(values) else None)
    ordered, outside = np.sort(values), int(binom.ppf(TAIL, len(values), 0.5)) - 1
    return Estimate(value=np.median(values), low=ordered[outside], high=ordered[-1 - outside])


def _estimate(
    pools: Sequence[FloatArray], references: Sequence[FloatArray], limits: tuple[float, float]
) -> Estimate:
    """Estimate the sum over `pools` (runs, episodes) of the mean run's ratio to its reference."""
    totals, bases = np.array([pool.mean(axis=0) for pool in pools]), np.array(references, float)
    if not (scored := (bases > 0).all(axis=0)).any():
        return Estimate()
    value = (totals.sum(axis=1) / bases.sum(axis=1)).sum()
    if scored.sum() < FEWEST_EPISODES:
        return Estimate(value=value)
    shares = (totals[:, scored] / bases[:, scored]).sum(axis=0)
    worst, best = min(limits[0], shares.min()), max(limits[1], shares.max())
    sums, rng = _weighted_sums(np.concatenate([totals, bases]))
    earned, possible = np.split(sums, 2)
    imagined = rng.gamma(IMAGINED_WEIGHT, size=DRAWS) * bases[:, scored].mean()
    between_runs = sum(
        _run_errors(pool.sum(axis=1) / base.sum(), rng)
        for pool, base in zip(pools, bases, strict=True)
    )

    def limit(share: float, tail: float) -> float:
        draws = (earned + imagined * share / len(pools)) / (possible + imagined)
        return float(np.clip(np.quantile(draws.sum(axis=0) + between_runs, tail), worst, best))

    low, high = min(limit(worst, TAIL), value), max(limit(best, 1.0 - TAIL), value)
    return Estimate(value=value, low=low, high=high)


def _weighted_sums(rows: FloatArray) -> tuple[FloatArray, np.random.Generator]:
    """Return the sums (rows, DRAWS) of `rows` (rows, episodes) under exponential weights.

    Only the most unusual episodes get weights of their own. The sum of the others, X w, is drawn
    from the normal distribution with its mean X 1 and its covariance X X^T.
    """
    weights, rng = _weights(min(rows.shape[1], MOST_WEIGHTED), DRAWS)
    rng = deepcopy(rng)
    if rows.shape[1] <= MOST_WEIGHTED:
        return rows @ weights, rng
    totals, bases = np.split(rows, 2)
    sizes = bases.sum(axis=1, keepdims=True)
    influence = ((totals - bases * totals.sum(axis=1, keepdims=True) / sizes) / sizes).sum(axis=0)
    order = np.argsort(-np.abs(influence), kind="stable")
    unusual, usual = rows[:, np.sort(order[:MOST_WEIGHTED])], rows[:, order[MOST_WEIGHTED:]]
    variances, axes = np.linalg.eigh(usual @ usual.T)
    root = axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
    others = usual.sum(axis=1, keepdims=True) + root @ rng.standard_normal((len(rows), DRAWS))
    return unusual @ weights + others, rng


@lru_cache(maxsize=2)
def _weights(n_episodes: int, n_draws: int) -> tuple[FloatArray, np.random.Generator]:
    """Return weights (episodes, draws), and the generator after them. All intervals share them."""
    rng = np.random.default_rng(0)
    return rng.standard_exponential((n_episodes, n_draws)), rng


def _run_errors(scores: FloatArray, rng: np.random.Generator) -> FloatArray | float:
    """Return draws of the error in the mean over training runs, by Student's t."""
    if (n_runs := len(scores)) < 2:
        return 0.0
    return scores.std(ddof=1) / np.sqrt(n_runs) * rng.standard_t(n_runs - 1, DRAWS)
