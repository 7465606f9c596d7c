"""Bootstrap intervals over episodes, and over training seeds where several are pooled.

Blocks within an episode are correlated, so only whole episodes are resampled. Every statistic here
is a function of weights, which count how often a resample drew each episode and each run.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy import stats

from tris_bench.results import Estimate
from tris_gym.arrays import FloatArray

CONFIDENCE = 0.95
RESAMPLES = 4000
QUANTILE_GRID = 1001


def ratio(totals: FloatArray, references: FloatArray) -> Estimate:
    """Return the mean run's sum of `totals` (runs, episodes) over the sum of `references`."""

    def statistic(episodes: FloatArray, runs: FloatArray) -> FloatArray:
        return _pooled(totals, episodes, runs) / (episodes @ references)

    return _estimate(statistic, len(references), len(totals))


def ratio_difference(first: FloatArray, second: FloatArray, references: FloatArray) -> Estimate:
    """Return `ratio` of `first` less that of `second`, with both on the same resampled episodes."""

    def statistic(episodes: FloatArray, runs: FloatArray, others: FloatArray) -> FloatArray:
        lead = _pooled(first, episodes, runs) - _pooled(second, episodes, others)
        return lead / (episodes @ references)

    return _estimate(statistic, len(references), len(first), len(second))


def quantile(values: FloatArray, share: float) -> Estimate:
    """Return a quantile of `values` (episodes, samples), passing over NaN."""
    known = values[np.isfinite(values)]
    if not known.size:
        return Estimate()
    grid = np.quantile(known, np.linspace(0, 1, QUANTILE_GRID), method="inverted_cdf")
    below = np.array([np.searchsorted(np.sort(row), grid, "right") for row in values], float)

    def statistic(episodes: FloatArray) -> FloatArray:
        counts = episodes @ below
        return grid[np.argmax(counts >= share * counts[..., -1:] * (1 - 1e-12), axis=-1)]

    return _estimate(statistic, len(values))


def _pooled(totals: FloatArray, episodes: FloatArray, runs: FloatArray) -> FloatArray:
    return np.sum((episodes @ totals.T) * runs, axis=-1) / len(totals)


def _estimate(statistic: Callable[..., FloatArray], *sizes: int) -> Estimate:
    """`statistic` takes one array of weights per size. The first size is that of the episodes."""

    def from_draws(*draws: np.ndarray, axis: int) -> FloatArray:
        drawn = iter(draws)
        return statistic(*(_weights(next(drawn)) if size > 1 else np.ones(1) for size in sizes))

    # A resample may hold no block that counts. Its NaN is passed over below.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", stats.DegenerateDataWarning)
        value = float(statistic(*(np.ones(size) for size in sizes)))
        if not math.isfinite(value) or sizes[0] < 2:
            return Estimate(value=value if math.isfinite(value) else None)
        resampled = stats.bootstrap(
            [np.arange(size) for size in sizes if size > 1],
            from_draws,
            n_resamples=RESAMPLES,
            batch=500,
            vectorized=True,
            method="percentile",
            rng=np.random.default_rng(0),
        ).bootstrap_distribution
    tail = _expanded_tail(sizes[0])
    low, high = np.quantile(resampled[np.isfinite(resampled)], [tail, 1 - tail])
    return Estimate(value=value, low=low, high=high)


def _weights(draws: np.ndarray) -> FloatArray:
    weights = np.zeros(draws.shape)
    np.add.at(weights, (np.arange(len(draws))[:, None], draws.astype(int)), 1.0)
    return weights


def _expanded_tail(n_episodes: int) -> float:
    """Return the tail that undoes the narrowness of percentile intervals on few episodes.

    This is the expanded percentile interval of Hesterberg (2015).
    """
    student = stats.t.ppf((1 - CONFIDENCE) / 2, n_episodes - 1)
    return float(stats.norm.cdf(student * math.sqrt(n_episodes / (n_episodes - 1))))
