import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import complex_normal, every_source, hard_problems, known_optima, random_problem
from tris_baselines import solve
from tris_baselines.fp.admm import AdmmSolver
from tris_baselines.fp.bounds import build_step, gain_bounds, rate_bounds
from tris_baselines.fp.socp import SocpSolver
from tris_gym import project_unit_power

both_problems = pytest.mark.parametrize("objective", ["sum_rate", "gain"])
both_methods = pytest.mark.parametrize("method", ["fp-socp", "fp-admm"])


def poor_start(problem, seed=0):
    """Return random beams for `gain`, and for `sum_rate` nearly equal ones at the target."""
    wanted = 0.1 * complex_normal(np.random.default_rng(seed), problem.n_units, problem.n_beams)
    if problem.objective == "sum_rate":
        wanted = 0.2 * wanted + 0.1 * np.exp(1j * np.angle(problem.targets[:, :1]))
    return solve(problem, "fp-admm", start=wanted, max_iterations=0).beamformers


@given(st.integers(0, 999))
def test_both_bounds_lie_below_and_touch_at_the_anchor(seed):
    problem, rng = random_problem(seed, n_users=3, snr_db=20), np.random.default_rng(seed)
    anchor, other = project_unit_power(complex_normal(rng, 2, 16, 4), 1.0)
    links, centres, peaks = rate_bounds(problem.scaled().channels, anchor)
    slopes, offsets = gain_bounds(problem.scaled().targets, anchor)

    def slack(beams):
        metrics = problem.evaluate(0.1 * beams)
        rates = peaks - np.sum(np.abs(links.conj() @ beams - centres) ** 2, axis=1)
        gain = 2 * np.vdot(slopes[0], beams).real - offsets[0]
        return np.r_[metrics.rates * np.log(2) - rates, metrics.gain_fraction - gain]

    np.testing.assert_allclose(slack(anchor), 0, atol=1e-10)
    assert slack(other).min() >= 0 and slack(0.99 * anchor + 0.01 * other).min() >= 0


@both_problems
@pytest.mark.parametrize("options", [{}, {"radar_beams": 16}, {"n_targets": 2, "n_clutter": 1}])
@pytest.mark.parametrize("seed", range(3))
def test_admm_matches_clarabel_on_the_same_step(objective, options, seed):
    problem = random_problem(seed, objective, **options)
    start = 10 * poor_start(problem, seed)
    step = build_step(problem.scaled(), start)
    exact, near = SocpSolver()(step, start), AdmmSolver()(step, start)
    assert exact.solved and near.solved
    assert near.history[-1, 0] == pytest.approx(exact.history[-1, 0], rel=1e-4)
    reached = problem.evaluate(0.1 * near.beamformers)
    assert reached.feasible and reached.objective >= near.history[-1, 0] * (1 - 1e-9)


@both_problems
@both_methods
def test_the_papers_loop_rises_from_a_given_start(objective, method):
    problem = random_problem(0, objective)
    start = poor_start(problem)
    solution = solve(problem, method, start=start, max_iterations=6, extrapolate=False)
    assert solution.history[0] == pytest.approx(problem.evaluate(start).value, abs=0, rel=1e-9)
    assert (np.diff(solution.history) > 0).all() and solution.status == "limit"
    assert len(solution.history) - 1 == len(solution.inner_histories) == solution.iterations == 6
    assert solution.history[-1] == pytest.approx(solution.value, abs=0, rel=1e-9)


@both_problems
@both_methods
@pytest.mark.parametrize("options", [{"weights": [1, 2]}, {"n_targets": 2, "n_clutter": 1}])
@pytest.mark.filterwarnings("ignore:weights has no effect with objective=gain")
def test_they_converge_near_the_oracle_and_never_fall(objective, method, options):
    problem = random_problem(2, objective, **options)
    solution = solve(problem, method)
    assert solution.feasible and (np.diff(solution.history) >= 0).all()
    assert 0.97 < solution.value / solve(problem).value < 1.0001


@both_problems
@pytest.mark.parametrize("method", ["fp-socp", "fp-admm", "oracle", "zf", "mrt"])
def test_the_scale_of_the_channels_does_not_matter(objective, method):
    problem = random_problem(1, objective)
    usual = solve(problem, method).metrics
    for scale in (1e-9, 1e6):
        scaled = problem.replace(channels=scale * problem.channels, noise_power=1e-12 * scale**2)
        np.testing.assert_allclose(solve(scaled, method).metrics.rates, usual.rates, rtol=1e-3)


@pytest.mark.slow
@every_source
@both_problems
@both_methods
def test_the_known_optima(objective, method, source):
    shares = []
    for name, (problem, known) in known_optima(objective, source).items():
        # Steps only improve a feasible point, so a few of them test this harder than all.
        solution = solve(problem, method, max_iterations=5)
        assert solution.feasible == (known is not None), name
        if name.startswith("paper") and known:
            shares.append(solution.value / known)
    assert np.mean(shares) >= 0.9


@pytest.mark.slow
@settings(max_examples=15)
@given(hard_problems())
def test_socp_gives_a_status_on_hard_problems(problem):
    solution = solve(problem, "fp-socp", max_iterations=3)
    assert solution.feasible == (solution.status in ("converged", "limit"))
    if solution.feasible:
        bound = solve(problem, "global", gap=0.02, time_limit=0.1).upper_bound
        assert solution.value <= bound * (1 + 1e-7) + 1e-20


@both_methods
def test_a_rate_out_of_reach_is_a_status(method):
    assert solve(random_problem(0, "gain", min_rate=30), method).status == "infeasible"


def test_a_fixed_rho_changes_the_path_but_not_the_answer():
    problem = random_problem(0)
    slow, quick = (
        solve(problem, "fp-admm", start=poor_start(problem), max_iterations=1, rho=rho)
        for rho in (10, 1)
    )
    assert len(slow.inner_histories[0]) != len(quick.inner_histories[0])
    assert slow.value == pytest.approx(quick.value, rel=1e-4)


def test_socp_does_not_depend_on_earlier_solves_and_its_answer_can_be_copied():
    first = solve(random_problem(0), "fp-socp", max_iterations=3)
    solve(random_problem(1), "fp-socp", max_iterations=3)
    again = pickle.loads(
        pickle.dumps(copy.deepcopy(solve(random_problem(0), "fp-socp", max_iterations=3)))
    )
    np.testing.assert_array_equal(first.beamformers, again.beamformers)


@both_problems
def test_fp_start_is_where_the_loop_begins(objective):
    problem = random_problem(0, objective)
    start, whole = solve(problem, "fp-start"), solve(problem, "fp-admm")
    assert (start.iterations, start.status) == (0, "converged")
    assert start.value == pytest.approx(whole.history[0], rel=1e-9, abs=0)


@both_problems
@pytest.mark.parametrize("options", [{}, {"radar_beams": 16}, {"n_targets": 2, "n_clutter": 1}])
def test_fp_paper_is_the_plain_loop_from_a_poor_feasible_start(objective, options):
    problem = random_problem(0, objective, **options)
    start = solve(problem, "fp-paper", max_iterations=0)
    assert start.feasible and start.value < 0.9 * solve(problem, "fp-start").value
    plain = {"start": start.beamformers, "extrapolate": False, "max_iterations": 5}
    np.testing.assert_allclose(
        solve(problem, "fp-paper", max_iterations=5).history,
        solve(problem, "fp-socp", **plain).history,
        rtol=2e-3,
    )
