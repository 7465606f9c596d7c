"""`phase_bits` and a plug-in's hardware bind every way of making beams."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import complex_normal, tris
from tris_baselines import OracleReward, make_policy, solve
from tris_bench import evaluate, load_results
from tris_gym import InputError, Problem, register_hardware
from tris_gym.model.hardware import round_phases

ENV, FEW_BIT = "TRIS-ISAC-v0", "TRIS-ISAC-FewBit-v0"


def coupled(beams):
    """Each unit leaks into the next. Applying this twice differs from applying it once."""
    beams[:, 1:] = 0.8 * beams[:, 1:] + 0.1 * beams[:, :-1]
    return beams


@given(st.integers(0, 999), st.integers(1, 4))
def test_rounding_gives_the_nearest_allowed_phase_and_keeps_the_magnitude(seed, bits):
    beams = complex_normal(np.random.default_rng(seed), 2, 5, 3)
    allowed = abs(beams)[..., None] * np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    nearest = abs(allowed - beams[..., None]).argmin(axis=-1)[..., None]
    np.testing.assert_allclose(
        round_phases(beams, bits), np.take_along_axis(allowed, nearest, -1)[..., 0], atol=1e-12
    )


@pytest.mark.parametrize("action", ["beamformers", "aim", "aim-power", "priorities"])
@pytest.mark.parametrize("vary", [None, {"unit_power_dbm": (-20, 0)}])
def test_every_action_is_rounded_and_then_passed_to_the_plug_in_in_si(action, vary):
    register_hardware("clipped", lambda beams: coupled(beams / np.maximum(abs(beams) / 0.002, 1)))
    ideal, real = (
        gym.make(ENV, action=action, vary=vary, **each).unwrapped
        for each in ({}, {"phase_bits": 3, "hardware": "clipped"})
    )
    np.testing.assert_array_equal(ideal.reset(seed=0)[0], real.reset(seed=0)[0])
    for block in range(2):
        numbers = np.sin(np.arange(ideal.action_space.shape[0]) + block)
        wanted = round_phases(ideal.decode(numbers)[None], 3)
        wanted = coupled(wanted / np.maximum(abs(wanted) / 0.002, 1))[0]
        np.testing.assert_allclose(real.decode(numbers), wanted, atol=1e-12)
        by_problem = real.problem.evaluate(ideal.decode(numbers)).rates
        np.testing.assert_allclose(by_problem, ideal.problem.evaluate(wanted).rates)
        np.testing.assert_allclose(real.step(numbers)[4]["rates"], by_problem)
        ideal.step(numbers)


@pytest.mark.parametrize("settings", [{"phase_bits": 2}, {"hardware": "coupled"}])
@pytest.mark.parametrize("method", ["zf", "oracle", "fp-admm"])
def test_a_solvers_metrics_are_what_its_beams_give_when_played(settings, method):
    register_hardware("coupled", coupled)
    env = gym.make(ENV, objective="gain", min_rate=0.5, **settings).unwrapped
    observation, problem = env.reset(seed=0)[0], env.problem
    solution, ideal = solve(problem, method), solve(env.reference_problem, method)
    assert solution.status != "optimal" and solution.value < 0.95 * ideal.value
    assert solution.value == solution.history[-1]
    assert problem.evaluate(solution.beamformers).value == pytest.approx(solution.value)
    gain = env.step(make_policy(method, env).predict(observation)[0])[4]["gain"]
    assert gain == pytest.approx(solution.value, rel=0.02)
    if "phase_bits" in settings:
        assert abs((solution.beamformers**4).imag).max() < 1e-18


@pytest.mark.slow
def test_the_reference_is_ideal_and_the_oracle_as_a_policy_is_not(in_tmp, no_figures):
    words = ["--protocol", 2, "--episodes", 40, "--jobs", 1, "--out", "o"]
    run = tris("bench", "--env", FEW_BIT, "--policy", "oracle", *words)
    assert "Every policy's beams are subject to phase_bits=2" in run.out and "margin=0.4" in run.out
    table = load_results("o").tables[0]
    assert table.rows[0].score.value < 0.1 < table.rows[0].score.high + 0.1
    ideal = evaluate("oracle", FEW_BIT, episodes=40, seeds="benchmark", phase_bits=None)
    assert ideal.score.value == pytest.approx(1, abs=1e-3) and table.reference_objective > 20

    env = OracleReward(gym.make(FEW_BIT))
    env.reset(seed=0)
    best = solve(env.unwrapped.problem.replace(phase_bits=None)).value
    assert env.step(np.ones(96))[4]["oracle_value"] == pytest.approx(best)

    assert tris("solve", "--env", FEW_BIT, "--blocks", 2, "--jobs", 1, "--out", "s.npz").code == 0
    with np.load("s.npz") as solved:
        assert abs((solved["beamformers"] ** 4).imag).max() < 1e-18 and not solved["values"].any()


def test_hardware_that_exceeds_the_power_limit_makes_a_block_infeasible():
    register_hardware("louder", lambda beams: 2 * beams)
    problem = Problem([1.0], unit_power=1, noise_power=1, hardware="louder")
    assert problem.evaluate([[0.5]]).feasible and not problem.evaluate([[0.6]]).feasible
    register_hardware("lossy", lambda beams: beams / 2)
    assert problem.replace(hardware="lossy").evaluate([[2.0]]).cost == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda beams: beams[0], "of shape"),
        (lambda beams: beams * np.nan, "NaN"),
        (lambda beams: beams * np.random.default_rng().random(), "random numbers"),
        (lambda beams: beams / abs(beams).sum(), "mix the blocks"),
    ],
)
def test_a_faulty_plug_in_is_named(function, message):
    register_hardware("faulty", function)
    with pytest.raises(InputError, match=f"hardware 'faulty'.*{message}"):
        gym.make(ENV, hardware="faulty")


@pytest.mark.parametrize(
    "settings", [{"phase_bits": 0}, {"phase_bits": 1.5}, {"phase_bits": True}, {"hardware": "x"}]
)
def test_bad_settings_are_refused(settings):
    for make in (lambda: gym.make(ENV, **settings), lambda: Problem([1], None, 1, 1, **settings)):
        with pytest.raises(InputError, match=next(iter(settings))):
            make()
