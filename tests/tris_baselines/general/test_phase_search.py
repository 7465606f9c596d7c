import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import minimize

from support import complex_normal
from tris_baselines import can_solve, solve, solve_batch
from tris_bench import evaluate
from tris_gym import InputError, Problem


def by_exhaustive_search(problem):
    """Try every phase of every entry, up to a common turn of each beam and the entry's sign.

    For each choice, SLSQP finds the signed magnitudes from several starts.
    """
    rng, shape = np.random.default_rng(0), (problem.n_units, problem.n_beams)
    links, best = np.hstack([problem.channels, problem.targets]).conj().T, 0.0
    n_rays = 2**problem.phase_bits
    for choice in itertools.product(range(n_rays // 2), repeat=(shape[0] - 1) * shape[1]):
        phases = np.exp(2j * np.pi / n_rays * np.reshape([0] * shape[1] + [*choice], shape))

        def powers(sizes, phases=phases):
            return abs(links @ (phases * sizes.reshape(shape))) ** 2

        def loss(sizes):
            heard = powers(sizes)[:-1]
            return -np.log2((heard.sum(1) + 1) / (heard.sum(1) - heard.diagonal() + 1)).sum()

        def slacks(sizes):
            rows = 1 - np.sum(sizes.reshape(shape) ** 2, axis=1)
            return np.append(rows, powers(sizes)[-1].sum() - problem.min_gain)

        for start in rng.uniform(-0.6, 0.6, (4, phases.size)):
            found = minimize(
                loss, start, method="SLSQP", constraints={"type": "ineq", "fun": slacks}
            )
            best = max(best, -found.fun * (slacks(found.x).min() > -1e-6))
    return best


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_units", "n_users", "bits"), [(3, 1, 2), (2, 2, 2), (3, 2, 1), (2, 1, 3)]
)
@pytest.mark.parametrize("seed", range(2))
def test_it_finds_the_optimum_of_a_tiny_array(n_units, n_users, bits, seed):
    rng = np.random.default_rng(seed)
    problem = Problem(
        channels=3 * complex_normal(rng, n_units, n_users),
        targets=np.exp(2j * np.pi * rng.random(n_units)),
        unit_power=1,
        noise_power=1,
        min_gain=0.45 * n_units**2,
        phase_bits=bits,
    )
    solution = solve(problem, "phase-search")
    assert solution.feasible
    assert solution.value == pytest.approx(by_exhaustive_search(problem), rel=1e-3)


@pytest.mark.slow
def test_it_scores_at_least_92_percent_on_its_task():
    result = evaluate("phase-search", "TRIS-ISAC-FewBit-v0", episodes=32)
    assert result.score.value > 0.92 and result.feasible.value == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"objective": "gain", "min_rate": 6, "phase_bits": 3},
        {"objective": "secrecy_rate", "min_gain_fraction": 0.5, "phase_bits": 2},
        {"power_limit": "total", "min_gain_fraction": 0.5, "phase_bits": 2, "n_clutter": 1},
    ],
)
def test_it_comes_near_the_ideal_optimum_of_other_problems(settings):
    envs = gym.make_vec("TRIS-ISAC-v0", 2, **settings)
    envs.reset(seed=0)
    found = solve_batch(envs.problems, "phase-search", n_jobs=1)
    for own, ideal in zip(found, solve_batch(envs.reference_problems, n_jobs=1), strict=True):
        assert own.feasible and 0.85 * ideal.value < own.value < ideal.value


def test_it_needs_phase_bits():
    problem = Problem([1.0], unit_power=1, noise_power=1)
    assert not can_solve("phase-search", problem)
    for solver, given in ((solve, problem), (solve_batch, [problem])):
        with pytest.raises(InputError, match="phase_bits unset"):
            solver(given, "phase-search")
