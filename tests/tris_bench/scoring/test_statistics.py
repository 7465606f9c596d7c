import runpy

import numpy as np
import pytest
from scipy import stats

from support import ROOT
from tris_bench.scoring import statistics
from tris_bench.scoring.results import Difference
from tris_bench.scoring.statistics import Estimate, ratio, ratio_difference

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "check_intervals.py"))


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr(statistics, "DRAWS", 1000)


@pytest.fixture(scope="module")
def real():
    (zf, best), (ppo, _) = (EXAMPLE["episode_totals"](name, 2000, 1) for name in ("zf", "ppo-aim"))
    return {"zf": zf, "ppo-aim": ppo, "oracle": best, "failing": best * (np.arange(2000) % 20 != 0)}


@pytest.mark.slow
@pytest.mark.parametrize("size", [10, 30, 100, 2000])
@pytest.mark.parametrize("names", ["zf", "ppo-aim", "failing", "zf ppo-aim", "oracle failing"])
def test_intervals_cover_on_real_episodes(real, names, size):
    policies = [real[name] for name in names.split()]
    estimator = ratio if len(policies) == 1 else ratio_difference
    assert EXAMPLE["coverage"](estimator, policies, real["oracle"], size, 300) >= 0.9


@pytest.mark.parametrize("size", [10, 30, 100])
def test_whatever_the_rate_of_total_failures_the_exact_coverage_is_over_90_percent(size):
    found = [ratio(1.0 * (np.arange(size) >= k)[None], np.ones(size)) for k in range(size + 1)]
    for rate in np.geomspace(1e-3, 0.999, 200):
        held = [each.low <= 1 - rate <= each.high for each in found]
        assert stats.binom.pmf(range(size + 1), size, rate) @ held > 0.9


def test_with_no_failure_the_limit_is_the_rule_of_three(monkeypatch):
    monkeypatch.setattr(statistics, "DRAWS", 40_000)
    perfect = np.ones((1, 100))
    assert ratio(perfect, perfect[0]).low == pytest.approx(0.05 ** (1 / 100), abs=1e-3)
    lead = ratio_difference(perfect, perfect, perfect[0])
    assert (lead.low, lead.value, lead.high) == pytest.approx((-0.03, 0, 0.03), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0, 3e-4, 0.02, 0.3])
def test_many_episodes_get_the_interval_of_a_bootstrap_that_weighs_each(monkeypatch, rate):
    monkeypatch.setattr(statistics, "DRAWS", 4000)
    rng = np.random.default_rng(0)
    best = rng.gamma(20, 1, 3000)
    first, second = best * rng.beta(80, 1, (2, 1, 3000)) * (rng.random((2, 1, 3000)) >= rate)
    quick = ratio(first, best), ratio_difference(first, second, best)
    monkeypatch.setattr(statistics, "MOST_WEIGHTED", 3000)
    literal = ratio(first, best), ratio_difference(first, second, best)
    statistics._weights.cache_clear()
    for one, other in zip(quick, literal, strict=True):
        ends = pytest.approx((other.low, other.high), abs=0.05 * (other.high - other.low))
        assert (one.low, one.high) == ends and one.value == other.value


def test_pairing_removes_what_the_episodes_share():
    rng = np.random.default_rng(1)
    references = rng.gamma(20, 100, 400)
    first = (rng.uniform(0.1, 1, 400) * references)[None]
    second = first - references * rng.normal(0.01, 0.005, 400)
    lead, alone = ratio_difference(first, second, references), ratio(first, references)
    assert 0 < lead.low < 0.01 < lead.high and lead.high - lead.low < 0.2 * (alone.high - alone.low)


@pytest.mark.parametrize("size", [10, 17, 100])
def test_the_median_has_the_sign_tests_interval(size):
    found = statistics.median(np.random.default_rng(0).permutation(size) + 0.0)
    assert found.low + found.high == 2 * found.value == size - 1
    assert stats.binomtest(int(found.low), size).pvalue < 0.05
    assert stats.binomtest(int(found.low) + 1, size).pvalue >= 0.05


@pytest.mark.parametrize("n_runs", [2, 3, 5])
def test_pooled_intervals_cover_the_mean_over_training_seeds(n_runs):
    rng, references, held = np.random.default_rng(0), np.ones(100), 0
    for _ in range(200):
        runs = rng.normal(0.6, 0.1, (n_runs, 1)) + rng.normal(0, 0.02, 100)
        found = ratio(runs, references)
        assert found.value == pytest.approx(runs.mean())
        held += found.low <= 0.6 <= found.high
    assert held >= 180


def test_too_little_data_gives_none_and_not_nan():
    assert ratio(np.ones((1, 9)), np.full(9, 2.0)) == Estimate(value=0.5)
    assert ratio(np.ones((1, 20)), 4.0 * (np.arange(20) < 9)).low is None
    assert ratio(np.zeros((1, 3)), np.zeros(3)) == Estimate()
    assert ratio_difference(np.zeros((1, 3)), np.zeros((1, 3)), np.zeros(3)) == Estimate()


@pytest.mark.parametrize(
    ("lead", "median", "verdict"),
    [
        ((3e-7, 1e-7, 5e-7), (3e-7, 1e-7, 5e-7), "tie"),
        ((0.1, None, None), (0.1, None, None), "no interval"),
        ((0.1, 0.05, 0.2), (0.0, -0.1, 0.1), "ahead"),
        ((-0.1, -0.2, -0.05), (0.0, -0.1, 0.1), "behind"),
        ((0.01, -0.02, 0.04), (0.01, 0.005, 0.02), "ahead in most episodes"),
        ((0.01, -0.02, 0.04), (-0.01, -0.02, -0.005), "behind in most episodes"),
        ((0.01, -0.02, 0.04), (1e-7, 1e-8, 1e-6), "not clear"),
    ],
)
def test_verdicts(lead, median, verdict):
    score, median = (Estimate(value=v, low=low, high=high) for v, low, high in (lead, median))
    assert Difference(first="a", second="b", score=score, median=median).verdict() == verdict


@pytest.mark.parametrize(
    ("lead", "verdict"),
    [
        ((0.001, 0.0005, 0.0015), "ahead"),
        ((-0.1, -0.2, -0.05), "behind"),
        ((3e-7, 1e-7, 5e-7), "equal within 0.2 points"),
        ((0.0005, -0.001, 0.002), "equal within 0.2 points"),
        ((0.0005, -0.001, 0.0021), "not clear: needs more seeds"),
        ((0.1, None, None), "no interval"),
    ],
)
def test_a_verdict_of_protocol_2_rests_on_the_score_alone(lead, verdict):
    score = Estimate(**dict(zip(("value", "low", "high"), lead, strict=True)))
    median = Estimate(value=0.5, low=0.4, high=0.6)
    pair = Difference(
        first="a", second="b", score=score, median=median, margin=0.002, needs="seeds"
    )
    assert pair.verdict() == verdict
