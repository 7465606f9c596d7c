"""The radar, secrecy, efficiency and rate-splitting measures, each against an independent form."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from support import complex_normal
from tris_gym import (
    InputError,
    InputWarning,
    Problem,
    Recording,
    Scenario,
    Setting,
    load_scenario,
    register_measure,
    save_scenario,
)
from tris_gym.io import parse_setting
from tris_gym.model.physics import steer
from tris_gym.tracking.tracker import echo_information

ENV = "TRIS-ISAC-v0"
SIX = ["crb_deg", "scnr", "detection", "secrecy_rate", "energy_efficiency", "rsma_sum_rate"]
NOISES = np.array([1e-12, 3e-12])
ECHO_GAIN = 1e-5


def scene(seed, array=(4, 3), n_targets=2, n_clutter=1, spacing=0.5, **changes):
    """Return a problem that reports every measure, beams, and the targets' cosines."""
    rng, n_units = np.random.default_rng(seed), array[0] * array[1]
    cosines = rng.uniform(-0.7, 0.7, (n_targets + n_clutter, 2))
    cosines[:, 0] = np.linspace(-0.6, 0.6, len(cosines)) + 0.1 * cosines[:, 0]
    links = steer(array, cosines, spacing).T * 1e-3 * complex_normal(rng, len(cosines))
    arguments = {
        "channels": 1e-4 * complex_normal(rng, n_units, 2),
        "targets": links[:, :n_targets],
        "clutter": links[:, n_targets:],
        "max_clutter_gain": [1.0] * n_clutter,
        "report": SIX,
    }
    problem = Problem(
        unit_power=0.01, noise_power=NOISES, min_gain=0, array=array, spacing=spacing, **arguments
    )
    beams = problem.power.project(0.05 * complex_normal(rng, n_units, problem.n_beams))
    return problem.replace(**changes), beams, cosines[:n_targets]


@given(st.integers(0, 999), st.sampled_from([(4, 3), (2, 5), (8, 1)]), st.integers(1, 3))
def test_the_crb_is_that_of_a_fisher_matrix_by_finite_differences(seed, array, n_targets):
    problem, beams, cosines = scene(seed, array, n_targets, spacing=0.4)

    def echo(unknowns):
        responses = steer(array, unknowns[:, :2], 0.4).T
        sizes = np.abs(problem.targets[0]) * (unknowns[:, 2] + 1j * unknowns[:, 3])
        return (np.sqrt(ECHO_GAIN) * (responses * sizes) @ responses.conj().T @ beams).ravel()

    truth = np.column_stack([cosines, np.ones(n_targets), np.zeros(n_targets)])
    steps = 1e-6 * np.eye(truth.size).reshape(-1, n_targets, 4)
    steps = steps[(array[1] > 1) | (np.arange(truth.size) % 4 != 1)]
    slopes = np.array([(echo(truth + step) - echo(truth - step)) / 2e-6 for step in steps])
    fisher = 2 / NOISES.mean() * (slopes.conj() @ slopes.T).real
    variances = np.diag(np.linalg.inv(fisher)).reshape(n_targets, -1)[:, :-2].sum(axis=1)
    found = problem.evaluate(beams).measures["crb_deg"]
    np.testing.assert_allclose(found, np.degrees(np.sqrt(variances)), rtol=1e-5)


@pytest.mark.parametrize("array", [(4, 4), (6, 2), (16, 1)])
def test_one_beam_on_one_target_gives_the_closed_form_of_tracking(array):
    env = gym.make(ENV, array=array, spacing=0.7, echo_gain_db=-45, report=["crb_deg"]).unwrapped
    env.reset(seed=1)
    beams = np.zeros((env.scenario.n_units, 3), complex)
    beams[:, 0] = 0.1 * np.exp(1j * np.arange(len(beams)) ** 2)
    info, information = env.step(env.encode(beams))[4], echo_information(env.scenario)
    variance = np.sum(1 / (information[information > 0] * info["gain"]))
    assert info["crb_deg"] == pytest.approx(np.degrees(np.sqrt(variance)), rel=1e-6)


@pytest.mark.slow
def test_scnr_and_detection_are_what_a_simulated_receiver_gets():
    problem, beams, _ = scene(3, clutter_echo_db=12, false_alarm_probability=0.02, echo_gain_db=-48)
    rng, n_trials = np.random.default_rng(0), 200_000
    links = np.hstack([problem.targets, problem.clutter])
    powers = 10 ** np.array([-4.8, -4.8, -3.6]) * np.sum(abs(links.conj().T @ beams) ** 2, axis=1)

    def draws(count):
        return rng.normal(0, np.sqrt(0.5), (count, 2 * n_trials)).view(complex)

    returns = (links / abs(links) * np.sqrt(powers))[:, :, None] * draws(3)
    noise, measures = np.sqrt(NOISES.mean()) * draws(12), problem.evaluate(beams).measures
    for target in range(2):
        own = returns[:, target]
        rest = returns.sum(axis=1) - own + noise
        weights = np.linalg.solve(rest @ rest.conj().T, links[:, target]).conj()
        signal, other = abs(weights @ own) ** 2, abs(weights @ rest) ** 2
        assert signal.mean() / other.mean() == pytest.approx(measures["scnr"][target], rel=0.02)
        is_detected = abs(weights @ (own + rest)) ** 2 > np.quantile(other, 0.98)
        assert is_detected.mean() == pytest.approx(measures["detection"][target], abs=0.01)
    assert 0.1 < measures["detection"].max() < 0.99


@given(st.integers(0, 999))
def test_secrecy_efficiency_and_rate_splitting_follow_their_definitions(seed):
    settings = {"amplifier_efficiency": 0.5, "circuit_power_dbm": 13, "weights": [1, 3]}
    problem, beams, _ = scene(seed, **settings)
    beams[:, 0] = 0.1 * problem.channels[:, 0] / abs(problem.channels[:, 0]) * (seed % 2)

    def rate(link, beam, noise, cancelled=()):
        heard = abs(link.conj() @ beams) ** 2
        others = [each for at, each in enumerate(heard) if at not in (beam, *cancelled)]
        return np.log2(1 + heard[beam] / (sum(others) + noise))

    users = list(zip(problem.channels.T, range(2), NOISES, strict=True))
    rates = np.array([rate(*user) for user in users])
    leaks = [max(rate(link, k, NOISES.mean()) for link in problem.targets.T) for k in range(2)]
    common = min(rate(link, 2, noise) for link, _, noise in users)
    expected = {
        "secrecy_rate": np.maximum(rates - leaks, 0).sum(),
        "energy_efficiency": rates @ [1, 3] / (np.linalg.norm(beams) ** 2 / 0.5 + 10**1.3 / 1000),
        "rsma_sum_rate": common + sum(rate(*user, cancelled=[2]) for user in users),
    }
    measures = problem.evaluate(beams).measures
    assert {name: measures[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("name", SIX)
def test_torch_gives_the_same_values(name):
    problem, beams, _ = scene(5)
    in_torch = problem.block.apply(torch.from_numpy).measure(name, torch.from_numpy(beams[None]))
    np.testing.assert_allclose(in_torch[0], problem.evaluate(beams).measures[name], rtol=1e-6)


def test_degenerate_scenes_give_an_infinite_bound_or_a_plain_value():
    problem, beams, _ = scene(0)
    first = problem.targets[:, 0]
    together = problem.replace(targets=np.column_stack([first, 2j * first]), echo_gain_db=-10)
    measures = together.evaluate(beams).measures
    assert (measures["crb_deg"] == np.inf).all()
    assert measures["scnr"] == pytest.approx([1 / 4, 4], rel=0.01)
    assert np.isfinite(together.replace(echo_gain_db=300).evaluate(beams).measures["scnr"]).all()

    dark = beams - np.outer(first, first.conj() @ beams) / np.vdot(first, first)
    measures = problem.evaluate(dark).measures
    assert measures["crb_deg"][0] == np.inf and 0 < measures["crb_deg"][1] < 100
    assert measures["scnr"][0] < 1e-20 and measures["detection"][0] == pytest.approx(1e-6)

    silent = problem.replace(objective="crb_deg").evaluate(0 * beams)
    assert (silent.value, silent.objective, silent.measures["secrecy_rate"]) == (np.inf, 0, 0)
    assert problem.replace(at_most={"crb_deg": 5}).evaluate(dark).cost == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"array": None}, r"array=\(4, 4\)"),
        ({"array": (3, 3)}, "channels have 12 units"),
        ({"array": (3, 4)}, "not a plane wave on the 3x4 array"),
        ({"targets": np.arange(1, 25).reshape(12, 2)}, "needs the direction of each target"),
        ({"targets": None}, "crb_deg needs a target"),
        ({"targets": None, "report": ["secrecy_rate"]}, "secrecy_rate needs a target"),
        ({"targets": None, "report": ["rsma_sum_rate"]}, "Add a target"),
        ({"targets": None, "report": ["detection"]}, "no entries with 0 targets"),
        ({"amplifier_efficiency": 35}, "above 0 and at most 1"),
        ({"circuit_power": 1}, "unexpected keyword argument 'circuit_power'"),
    ],
)
def test_what_a_measure_lacks_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        problem = scene(0)[0].replace(**changes)
        problem.evaluate(np.ones((12, problem.n_beams)))


def test_a_files_targets_need_directions_only_for_the_crb():
    rng = np.random.default_rng(0)
    channels, targets = 1e-4 * complex_normal(rng, 3, 16, 2), 1e-3 * complex_normal(rng, 3, 16, 1)

    def first_info(recording, report):
        env = gym.make(ENV, channels=recording, report=report)
        env.reset(seed=0)
        return env.step(np.sin(np.arange(96)))[4]

    for recording in (Recording(channels), Recording(channels, target_angles_deg=[[80, 70]])):
        assert all(np.isfinite(first_info(recording, SIX)[name]).all() for name in SIX)
    assert first_info(Recording(channels, targets), SIX[1:])["scnr"] > 0
    with pytest.raises(InputError, match="--target-angles"):
        first_info(Recording(channels, targets), SIX)


def test_each_copy_is_measured_at_the_power_and_noise_that_it_drew():
    vary = {"unit_power_dbm": (-10, 20), "noise_dbm": (-100, -80)}
    envs = gym.make_vec(ENV, 3, vary=vary, report=SIX, circuit_power_dbm=5, n_clutter=1)
    envs.reset(seed=0)
    problems, infos = envs.problems, envs.step(np.sin(np.arange(288)).reshape(3, 96))[4]
    for copy, (problem, beams) in enumerate(zip(problems, envs.simulation.played, strict=True)):
        for name in SIX:
            assert infos[name][copy] == pytest.approx(problem.evaluate(beams).measures[name])


def test_a_users_measure_declares_a_setting_that_works_like_any_other(tmp_path):
    def scaled(block, beams):
        return block.settings["factor"] * block.measure("power", beams)

    register_measure("scaled", scaled, settings={"factor": Setting(2.0, above=0)})
    env = gym.make(ENV, report=["scaled", "power"], **dict([parse_setting("factor=3")])).unwrapped
    save_scenario(env.scenario, tmp_path / "s.toml")
    assert load_scenario(tmp_path / "s.toml").factor == 3 and Scenario().factor == 2
    assert Scenario(factor="2.5").factor == 2.5
    for options, factor in (({}, 3), ({"factor": 5}, 5), ({"measure_settings": None}, 2)):
        env.reset(seed=0, options=options)
        problem, info = pickle.loads(pickle.dumps(env.problem)), env.step(np.ones(96))[4]
        assert info["scaled"] == pytest.approx(factor * info["power"])
        beams = np.full((16, 3), 0.1)
        assert problem.replace(weights=None).evaluate(beams).measures["scaled"] == pytest.approx(
            factor * 0.48
        )
    with pytest.raises(InputError, match="factor cannot be -1"):
        gym.make(ENV, factor=-1)
    for taken in ("n_users", "action", "unit_power", "circuit_power_dbm"):
        with pytest.raises(InputError, match="that name is taken"):
            register_measure("other", scaled, settings={taken: 1.0})


def test_a_setting_that_no_measure_reads_gets_a_warning():
    with pytest.warns(InputWarning, match="circuit_power_dbm has no effect"):
        gym.make(ENV, circuit_power_dbm=0, report=["scnr"])
    with pytest.warns(InputWarning, match="clutter_echo_db has no effect"):
        gym.make(ENV, clutter_echo_db=0, report=["scnr"])
    problem, beams, _ = scene(0, report=None, circuit_power_dbm=3)
    with pytest.warns(InputWarning, match="circuit_power_dbm has no effect"):
        problem.evaluate(beams)
