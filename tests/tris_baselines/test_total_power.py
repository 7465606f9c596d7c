"""Every solver under a total power limit, and with no sensing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import DATA, complex_normal, hard_problems, needs_data, random_problem, sharing
from tris_baselines import METHODS, solve, solve_batch
from tris_baselines.oracle.gain.relaxation import relaxed_gain_fraction
from tris_gym import InputError, Problem


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [name for name in METHODS if name not in ("fp-paper", "sdr", "phase-search")]
)
@pytest.mark.parametrize("power", [0.3, 30.0])
def test_orthogonal_users_get_weighted_water_filling(method, power):
    gains, weights = np.array([4.0, 1.0, 0.2]), np.array([1.0, 2.0, 1.0])
    levels = np.linspace(0, power + 5, 10**6)
    powers = np.maximum(levels[:, None] * weights - 1 / gains, 0)
    expected = weights @ np.log2(1 + gains * powers[np.abs(powers.sum(axis=1) - power).argmin()])
    channels = np.linalg.qr(complex_normal(np.random.default_rng(0), 5, 3))[0] * np.sqrt(gains)
    solution = solve(Problem(channels, total_power=power, noise_power=1, weights=weights), method)
    assert solution.value == pytest.approx(expected, rel=5e-4)
    assert np.linalg.norm(solution.beamformers) ** 2 == pytest.approx(power, rel=1e-4)


@pytest.mark.parametrize("more", [{}, {"n_users": 3, "n_targets": 2, "n_clutter": 1}])
def test_the_gain_equals_the_literal_program(more):
    problem = sharing(random_problem(0, "gain", (3, 2), snr_db=25, min_rate=3, **more))
    solution, expected = solve(problem), relaxed_gain_fraction(problem)
    assert solution.status == "optimal"
    assert solution.metrics.gain_fraction == pytest.approx(expected, rel=1e-5)
    for method in ("fp-admm", "fp-socp"):
        assert solve(problem, method).value == pytest.approx(solution.value, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("more", [{}, {"n_clutter": 1}, {"targets": None, "fraction": 0}])
def test_the_sum_rate_is_proved_by_branch_and_bound(seed, more):
    problem = sharing(random_problem(seed, array=(2, 2), snr_db=10 * seed, **more))
    proved = solve(problem, "global", gap=1e-3)
    assert proved.status == "optimal"
    assert solve(problem).value == pytest.approx(proved.value, rel=1e-4)


@given(hard_problems(), st.booleans())
def test_sharing_power_or_dropping_the_target_never_hurts(problem, senses):
    eased = sharing(problem)
    if problem.objective == "sum_rate" and not senses:
        eased = eased.replace(targets=None)
    before, after = solve(problem), solve(eased)
    assert after.value * after.feasible >= before.value * before.feasible * (1 - 1e-3)
    assert np.linalg.norm(after.beamformers) ** 2 <= eased.total_power * (1 + 1e-9)


def test_a_batch_may_mix_the_limits():
    problems = [
        random_problem(0),
        sharing(random_problem(0)),
        random_problem(0).replace(targets=None),
    ]
    values = [solve(problem).value for problem in problems]
    assert [each.value for each in solve_batch(problems)] == values and values == sorted(values)


def test_wmmse_only_rises_and_keeps_to_its_options():
    problem = Problem(complex_normal(np.random.default_rng(1), 4, 6), total_power=20, noise_power=1)
    solution = solve(problem, "wmmse")
    assert (np.diff(solution.history) > -1e-9).all() and solution.status == "converged"
    assert solution.history[-1] == pytest.approx(solution.value)
    assert solution.history[0] < solution.value <= solve(problem).value * (1 + 1e-6)
    short = solve(problem, "wmmse", start=solution.beamformers, max_iterations=0)
    assert (short.value, short.status) == (pytest.approx(solution.value), "limit")


def close_users(degrees):
    channels = np.exp(1j * np.pi * np.outer(range(8), np.sin(np.radians([0, degrees]))))
    return Problem(channels, total_power=100, noise_power=1)


@pytest.mark.parametrize("degrees", [0, 0.1, 0.5, 2])
def test_wmmse_serves_one_of_two_close_users(degrees):
    assert solve(close_users(degrees), "wmmse").value == pytest.approx(np.log2(801))


@pytest.mark.parametrize("power", [1e3, 1e6, 1e10])
def test_wmmse_reaches_water_filling_at_a_high_snr(power):
    gains = np.array([16.0, 1.0])
    level = (power + np.sum(1 / gains)) / 2
    problem = Problem(np.diag(np.sqrt(gains)), total_power=power, noise_power=1)
    assert solve(problem, "wmmse").value == pytest.approx(np.log2(level * gains).sum())


def test_wmmse_keeps_to_a_poor_start():
    problem = close_users(0.1)
    solution = solve(problem, "wmmse", start=problem.channels)
    first = problem.evaluate(problem.channels * np.sqrt(100 / 16)).value
    assert solution.history[0] == pytest.approx(first) and solution.value < 3


@pytest.mark.slow
def test_wmmse_never_ends_under_rzf_or_zf():
    rng = np.random.default_rng(0)
    for _ in range(200):
        n_units, n_users = rng.integers(1, 13), rng.integers(1, 9)
        spread = 10 ** rng.uniform(-5, 1) * complex_normal(rng, n_units, n_users)
        channels = complex_normal(rng, n_units, 1) + spread
        channels *= 10 ** (rng.integers(2) * rng.uniform(-2, 2, n_users))
        weights = rng.uniform(0.1, 3, n_users) ** rng.integers(2)
        power = 10 ** rng.uniform(-3, 10)
        problem = Problem(channels, total_power=power, noise_power=1, weights=weights)
        solution = solve(problem, "wmmse", max_iterations=rng.choice([0, 3, 1000]))
        linear = max(solve(problem, method).value for method in ("rzf", "zf"))
        assert solution.feasible and solution.value >= linear * (1 - 1e-9)
        alone = weights * np.log2(1 + power * np.linalg.norm(channels, axis=0) ** 2)
        assert linear >= alone.max() * (1 - 1e-6)
        assert solution.history[-1] == pytest.approx(solution.value, rel=1e-4)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (random_problem(0, fraction=0), "power_limit=unit"),
        (sharing(random_problem(0)), "min_gain"),
        (sharing(random_problem(0, fraction=0, n_clutter=1)), "max_clutter_gain"),
        (sharing(random_problem(0, "max_min_rate", fraction=0)), "objective=max_min_rate"),
    ],
)
def test_wmmse_refuses_the_rest_by_name(problem, words):
    with pytest.raises(InputError, match=f"wmmse cannot solve a problem with {words}"):
        solve(problem, "wmmse")


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize(("power", "published"), [(10, 35.42), (100, 70.11)])
def test_wmmse_on_published_channels(power, published):
    blocks = np.load(DATA / "rlsolver_HallN16K16.npy")
    problems = [Problem(each.conj().T, total_power=power, noise_power=1) for each in blocks]
    starts = [
        np.linalg.inv(each.conj().T @ each + 16 / power * np.eye(16)) @ each.conj().T
        for each in blocks
    ]
    plain = [solve(p, "wmmse", start=w).value for p, w in zip(problems, starts, strict=True)]
    assert np.mean(plain) == pytest.approx(published, abs=0.005)
    values = [solve(problem, "wmmse").value for problem in problems]
    assert (np.array(values) >= np.array(plain) * (1 - 1e-6)).all()
    for problem, value in zip(problems[:8], values, strict=False):
        assert solve(problem).value >= value * (1 - 1e-6)


@given(hard_problems())
def test_wmmse_stays_sound_on_hard_problems(problem):
    problem = sharing(problem.replace(objective="sum_rate", targets=None))
    solution = solve(problem, "wmmse")
    assert solution.feasible and solution.value >= solution.history[0] * (1 - 1e-6)
    assert solution.value <= solve(problem).value * (1 + 1e-4)
