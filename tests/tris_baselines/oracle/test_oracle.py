import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from support import (
    DATA,
    OWN_OPTIMA,
    every_source,
    hard_problems,
    known_optima,
    needs_data,
    random_problem,
)
from tris_baselines import solve, solve_batch
from tris_baselines.oracle.gain.dual import make_dual, proved_bound
from tris_baselines.oracle.gain.relaxation import relaxed_gain_fraction
from tris_gym import InputError, Problem, load_channels, steering_vector

RAY_TRACED_SUM_RATES = [10.400, 6.423, 14.284, 7.411, 7.434]


@every_source
def test_gain_on_the_known_optima(source):
    for name, (problem, optimum) in known_optima("gain", source).items():
        solution = solve(problem)
        if optimum is None:
            assert solution.status == "infeasible", name
        else:
            assert solution.status == "optimal", name
            assert solution.value == pytest.approx(optimum, rel=1e-5, abs=0), name
            assert 0 <= solution.upper_bound / solution.value - 1 < 1e-5, name


@every_source
def test_sum_rate_on_the_known_optima(source):
    for name, (problem, best) in known_optima("sum_rate", source).items():
        solution = solve(problem)
        assert solution.feasible and solution.value >= 0.999 * best, name
        if source == OWN_OPTIMA:  # These are optima, and not merely the best points known.
            assert solution.value <= 1.001 * best, name


@needs_data
@pytest.mark.parametrize(("block", "best"), list(enumerate(RAY_TRACED_SUM_RATES)))
def test_the_ray_traced_blocks(block, best):
    path = DATA / "eth_insite_B16_U16.mat"
    channels = load_channels(path, "H", "unit,user,block", "plain", users=[0, 1])[block]
    target = steering_vector((16, 1), np.pi / 2, np.pi / 3)
    problem = Problem(channels, target, 1e-2, 1e-12, min_gain=0.8 * 2.56)
    solution = solve(problem)
    assert solution.feasible and solution.value >= 0.999 * best
    mirrored = solve(problem.replace(objective="gain", min_rate=solution.metrics.rates))
    assert mirrored.status == "optimal"
    assert mirrored.metrics.gain_fraction == pytest.approx(0.8, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"n_users": 1},
        {"n_users": 2, "snr_db": 40},
        {"n_users": 3, "min_rate": [0, 3, 4]},
        {"n_users": 7, "min_rate": 0.5},
        {"n_users": 1, "min_rate": 9.5},
        {"n_targets": 2, "n_clutter": 1},
        {"n_targets": 3, "n_clutter": 2, "n_users": 1, "min_rate": 1},
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_gain_matches_the_relaxation_in_cvxpy(seed, options):
    problem = random_problem(seed, "gain", (3, 2), **{"snr_db": 25} | options)
    solution, relaxed = solve(problem), relaxed_gain_fraction(problem)
    assert solution.status == ("infeasible" if relaxed is None else "optimal")
    if relaxed is not None:
        assert solution.metrics.gain_fraction == pytest.approx(relaxed, rel=1e-5)
        assert solution.value <= solution.upper_bound <= solution.value * (1 + 1e-5)


@pytest.mark.slow
@given(hard_problems())
def test_every_answer_is_feasible_or_says_why_and_none_beats_a_bound(problem):
    proved = solve(problem, "global", gap=0.02, time_limit=0.3)
    assert proved.status != "no_feasible_point"
    for method in ("oracle", "fp-admm", "fp-start", "fp-paper", "zf", "zf-select", "rzf", "mrt"):
        solution = solve(problem, method)
        assert solution.feasible == (solution.status in ("optimal", "converged", "limit"))
        assert np.sum(np.abs(solution.beamformers) ** 2, axis=1).max() <= 0.01 * (1 + 1e-9)
        assert not (solution.status == "infeasible" and proved.feasible)
        if solution.feasible:
            assert proved.feasible
            assert solution.value <= proved.upper_bound * (1 + 1e-7) + 1e-20


@given(st.integers(0, 999))
def test_a_dual_point_bounds_the_gain_or_is_refused(seed):
    problem = random_problem(0, "gain")
    scaled, rng = problem.scaled(), np.random.default_rng(seed)
    dual = make_dual(scaled, scaled.min_rates, scaled.targets)
    point = rng.uniform(0.9, 1.1, 19) * np.r_[np.full(16, 10 ** rng.uniform(-2, 0)), 0.01, 0.01, 1]
    assert proved_bound(dual, point) >= solve(problem).metrics.gain_fraction


def test_one_user_with_no_threshold_gets_the_closed_form_rate():
    problem = random_problem(0, n_users=1, fraction=0)
    expected = np.log2(1 + 1e10 * np.abs(problem.channels).sum() ** 2)
    assert solve(problem).value == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_sum_rate_matches_a_generic_solver_over_all_of_w():
    problem = random_problem(3, array=(2, 2), snr_db=15, weights=[1, 2.5])

    def metrics(x):
        return problem.evaluate(0.1 * x.view(complex).reshape(4, 3))

    limits = [
        {"type": "ineq", "fun": lambda x: 1 - np.sum(x.reshape(4, 6) ** 2, axis=1)},
        {"type": "ineq", "fun": lambda x: metrics(x).gain_fraction - 0.8},
    ]
    starts = 0.4 * np.random.default_rng(0).normal(size=(4, 24))
    found = [
        scipy.optimize.minimize(lambda x: -metrics(x).value, x, constraints=limits) for x in starts
    ]
    best = max(-each.fun for each in found if metrics(each.x).feasible)
    assert solve(problem).value == pytest.approx(best, rel=1e-4)
    assert solve(problem, "global").upper_bound >= best


def test_the_lighter_of_two_collinear_users_is_switched_off():
    problem = random_problem(0, weights=[1, 2])
    rates = solve(problem.replace(channels=problem.channels[:, [0, 0]])).metrics.rates
    assert rates[0] < 1e-3 and rates[1] > 8


@pytest.mark.parametrize("options", [{}, {"weights": [3, 1]}, {"n_targets": 2, "n_clutter": 1}])
def test_global_proves_the_oracle(options):
    problem = random_problem(1, **options)
    proved = solve(problem, "global")
    assert proved.status == "optimal"
    assert proved.value <= proved.upper_bound <= 1.001 * solve(problem).value


def test_at_its_time_limit_global_returns_the_best_point_and_a_bound():
    problem = random_problem(0, n_users=3)
    stopped = solve(problem, "global", time_limit=0)
    assert stopped.status == "limit" and stopped.feasible
    assert stopped.upper_bound > 1.001 * stopped.value >= 1.001 * solve(problem).value


@pytest.mark.slow
@pytest.mark.parametrize("method", ["oracle", "fp-admm"])
def test_a_batch_gives_the_same_answers_as_one_at_a_time(method):
    problems = [
        random_problem(seed, objective) for seed in range(3) for objective in ("gain", "sum_rate")
    ]
    for problem, solution in zip(problems, solve_batch(problems, method, n_jobs=2), strict=True):
        np.testing.assert_array_equal(solution.beamformers, solve(problem, method).beamformers)


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("orcale", {}, "Did you mean 'oracle'"),
        ("global", {"gap": -1}, "gap is -1"),
        ("fp-admm", {"roh": 1}, "Did you mean 'rho'"),
        ("fp-admm", {"rho": 0}, "rho is 0"),
        ("fp-socp", {"start": np.zeros((3, 3))}, "shape"),
    ],
)
def test_a_bad_option_is_named(method, options, words):
    with pytest.raises(InputError, match=words):
        solve(random_problem(0), method, **options)
