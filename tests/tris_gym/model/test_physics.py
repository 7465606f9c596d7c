import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import complex_normal, random_problem
from tris_gym import InputError, Problem, project_unit_power, steering_vector
from tris_gym.channels.normals import complex_normals
from tris_gym.utils.fast_math import logarithm, phasor


def stacked_formulas(problem, beams):
    """The paper's quadratic forms in the stacked vector w, with every matrix written out."""
    w, picks = beams.T.ravel(), np.eye(problem.n_beams)

    def form(columns, link):
        return (w.conj() @ np.kron(np.diag(columns), np.outer(link, link.conj())) @ w).real

    rates = [
        np.log2(1 + form(picks[k], h) / (form(1 - picks[k], h) + problem.noise_power[k]))
        for k, h in enumerate(problem.channels.T)
    ]
    return rates, form(np.ones(problem.n_beams), problem.targets[:, 0])


def random_beams(problem, seed=0):
    raw = complex_normal(np.random.default_rng(seed), problem.n_units, problem.n_beams)
    return project_unit_power(0.1 * raw, problem.unit_power)


@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from([1, 6]))
def test_rates_and_gain_match_the_stacked_vector_formulas(seed, n_users, radar_beams):
    noise = 1e-12 * np.arange(1, n_users + 1)
    problem = random_problem(seed, array=(3, 2), n_users=n_users, radar_beams=radar_beams)
    problem = problem.replace(noise_power=noise)
    beams = random_beams(problem, seed)
    rates, gain = stacked_formulas(problem, beams)
    metrics = problem.evaluate(beams)
    np.testing.assert_allclose(metrics.rates, rates, rtol=1e-9)
    assert metrics.gain == pytest.approx(gain, rel=1e-9, abs=0)


@pytest.mark.parametrize("n_users", [1, 3])
def test_rates_gain_and_power_match_a_symbol_level_simulation(n_users):
    problem, rng = random_problem(1, n_users=n_users, snr_db=20), np.random.default_rng(2)
    beams = random_beams(problem)
    beams[:, :n_users] += 0.1 * np.exp(1j * np.angle(problem.channels))
    beams = project_unit_power(beams, problem.unit_power)
    symbols = complex_normal(rng, problem.n_beams, 100_000)
    sent, metrics = beams @ symbols, problem.evaluate(beams)
    heard = problem.channels.conj().T @ sent + 1e-6 * complex_normal(rng, n_users, 100_000)
    for user in range(n_users):
        own = np.vdot(symbols[user], heard[user]) / np.vdot(symbols[user], symbols[user])
        sinr = abs(own) ** 2 / np.mean(np.abs(heard[user] - own * symbols[user]) ** 2)
        assert metrics.rates[user] == pytest.approx(np.log2(1 + sinr), abs=0.03)
    echo = np.mean(np.abs(problem.targets[:, 0].conj() @ sent) ** 2)
    assert metrics.gain == pytest.approx(echo, rel=0.02, abs=0)
    assert np.mean(np.abs(sent) ** 2, axis=1).max() < 1.02 * problem.unit_power


def test_the_steering_vector_is_the_documented_kronecker_product():
    zenith, azimuth, spacing = 1.2, 0.7, 0.4
    across = np.exp(-2j * np.pi * spacing * np.arange(5) * np.sin(zenith) * np.cos(azimuth))
    up = np.exp(-2j * np.pi * spacing * np.arange(3) * np.cos(zenith))
    np.testing.assert_allclose(
        steering_vector((5, 3), zenith, azimuth, spacing), np.kron(across, up)
    )


@pytest.mark.parametrize("angles", [(90, 90), (80, 60), (105, 135)])
def test_a_beam_peaks_where_it_is_steered(angles):
    grid = np.meshgrid(np.arange(181), np.arange(181), indexing="ij")
    responses = steering_vector((6, 4), *np.radians(grid))
    pattern = np.abs(responses.conj() @ steering_vector((6, 4), *np.radians(angles)))
    assert np.unravel_index(pattern.argmax(), pattern.shape) == angles


def test_max_gain_is_reached_by_the_coherent_beam():
    problem = random_problem(0).replace(targets=complex_normal(np.random.default_rng(0), 16))
    beams = np.zeros((16, 3), complex)
    beams[:, 2] = 0.1 * np.exp(1j * np.angle(problem.targets[:, 0]))
    assert problem.evaluate(beams).gain == pytest.approx(problem.max_gain)


def test_projection_shrinks_only_rows_that_are_over():
    projected = project_unit_power([[3, 4j], [0.3, 0.4], [0, 0]], 1.0)
    np.testing.assert_allclose(projected, [[0.6, 0.8j], [0.3, 0.4], [0, 0]])


def test_cost_is_the_relative_shortfall_beyond_the_tolerance():
    problem = random_problem(0)
    beams = random_beams(problem)
    gain = problem.evaluate(beams).gain
    assert problem.replace(min_gain=gain * (1 + 9e-6)).evaluate(beams).feasible
    assert not problem.replace(min_gain=gain * (1 + 2e-5)).evaluate(beams).feasible
    assert problem.replace(min_gain=4 * gain).evaluate(beams).cost == pytest.approx(0.75)
    assert not problem.replace(min_gain=0).evaluate(2 * beams).feasible


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"channels": np.full((16, 2), np.nan)}, "NaN"),
        ({"targets": np.ones(5)}, "one row per unit"),
        ({"targets": np.zeros(16)}, "all zero"),
        ({"noise_power": -90}, "not dB"),
        ({"weights": [1, 2, 3]}, "3 values"),
        ({"objective": "gian"}, "Did you mean 'gain'"),
        ({"min_gain": None}, "needs min_gain"),
    ],
)
def test_a_bad_problem_names_its_fault(changes, words):
    with pytest.raises(InputError, match=words):
        random_problem(0).replace(**changes)


def test_a_problem_is_independent_of_its_arguments():
    channels = np.ones((4, 1), complex)
    problem = Problem(channels, np.ones(4), 1.0, 1.0, min_gain=0)
    channels[:] = 0
    assert problem.evaluate(np.eye(1, 2).repeat(4, axis=0)).rates[0] == pytest.approx(np.log2(17))


@given(st.floats(-1e3, 1e3), st.floats(1e-300, 1e300))
def test_the_polynomial_functions_match_numpy(cycles, value):
    assert abs(phasor(cycles) - np.exp(2j * np.pi * (cycles - round(cycles)))) < 1e-14
    assert logarithm(value) == pytest.approx(np.log(value), rel=1e-14, abs=1e-15)


def test_normals_are_circular_and_gaussian():
    from scipy import stats

    normals = complex_normals(np.random.default_rng(0), (200_000,))
    for part in (normals.real, normals.imag):
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > 0.01
    assert abs(np.mean(normals**2)) < 0.01
    assert abs(np.mean(normals[1:] * normals[:-1].conj())) < 0.01
