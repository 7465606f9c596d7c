import numpy as np
import pytest

from tris_bench import statistics


@pytest.fixture(autouse=True)
def fewer_resamples(monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 1000)


def synthetic(rng, n_episodes, share):
    """Return totals whose true ratio is `share`. An episode's blocks have one level in common."""
    references = rng.gamma(20, 100, n_episodes)
    blocks = share + rng.normal(0, 0.05, (n_episodes, 1)) + rng.normal(0, 0.02, (n_episodes, 100))
    return (blocks.mean(axis=1) * references)[None], references


def coverage(estimates, truth):
    return np.mean([each.low <= truth <= each.high for each in estimates])


@pytest.mark.parametrize("n_episodes", [10, 50])
def test_intervals_cover_about_95_percent(n_episodes):
    rng = np.random.default_rng(0)
    estimates = [statistics.ratio(*synthetic(rng, n_episodes, 0.8)) for _ in range(500)]
    assert coverage(estimates, 0.8) == pytest.approx(0.95, abs=0.025)


def test_paired_intervals_cover_about_95_percent_and_are_narrower():
    rng, estimates = np.random.default_rng(1), []
    for _ in range(400):
        first, references = synthetic(rng, 30, 0.8)
        second = first - references * rng.normal(0.01, 0.005, 30)
        estimates.append(statistics.ratio_difference(first, second, references))
    assert coverage(estimates, 0.01) == pytest.approx(0.95, abs=0.03)
    alone = statistics.ratio(first, references)
    assert estimates[-1].high - estimates[-1].low < 0.2 * (alone.high - alone.low)


def test_pooling_averages_the_runs_and_counts_their_spread():
    references = np.full(20, 10.0)
    pooled = statistics.ratio(np.outer([0.7, 0.8, 0.9], references), references)
    assert pooled.value == pytest.approx(0.8) and pooled.low < 0.75 and pooled.high > 0.85


@pytest.mark.parametrize("share", [0.5, 0.99])
def test_quantiles_match_numpy(share):
    values = np.random.default_rng(0).lognormal(size=(20, 100))
    values[3, 50:] = np.nan
    estimate = statistics.quantile(values, share)
    assert estimate.value == np.nanquantile(values, share, method="inverted_cdf")
    assert estimate.low < estimate.value < estimate.high


def test_too_little_data_gives_none_and_not_nan():
    assert statistics.ratio(np.array([[1.0]]), np.array([2.0])).model_dump() == {
        "value": 0.5,
        "low": None,
        "high": None,
    }
    assert statistics.ratio(np.zeros((1, 3)), np.zeros(3)).value is None
