import copy

import gymnasium as gym
import numpy as np
import pytest

from support import assert_same, complex_normal
from tris_gym import Scenario, steering_vector
from tris_gym.channels.motion import sight_lines
from tris_gym.model.physics import steer
from tris_gym.tracking.tracker import echo_information

EXACT = {"csi_delay": 0, "csi_error_db": None, "direction_error_deg": 0, "history": 1}


def episode(env):
    env.action_space.seed(0)
    return [env.reset(seed=1), *(env.step(env.action_space.sample()) for _ in range(100))]


@pytest.mark.parametrize("action", ["beamformers", "aim"])
@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        ("TRIS-ISAC-Delayed-v0", EXACT),
        ("TRIS-ISAC-MultiTarget-v0", {"n_targets": 1, "n_clutter": 0, "min_gain_fraction": 0.8}),
    ],
)
def test_a_task_without_its_difficulty_is_the_default_task(env_id, settings, action):
    eased, default = (
        gym.make(env_id, action=action, **settings),
        gym.make("TRIS-ISAC-v0", action=action),
    )
    assert_same(episode(eased), episode(default))


def test_a_late_estimate_is_the_earlier_truth_and_the_reward_uses_the_present():
    env = gym.make("TRIS-ISAC-Delayed-v0", **EXACT | {"csi_delay": 2, "history": 2}).unwrapped
    env.reset(seed=0)
    truths = []
    for _ in range(6):
        truths.append(env.reference_problem)
        action = env.action_space.sample()
        expected = truths[-1].evaluate(env.decode(action))
        observation, _, _, _, info = env.step(action)
        np.testing.assert_allclose(info["rates"], expected.rates)
    np.testing.assert_array_equal(env.problem.channels, truths[-2].channels)
    np.testing.assert_array_equal(env.problem.targets, truths[-2].targets)
    older = env.simulation.observation_mode.unpack(observation)[0][1]
    np.testing.assert_allclose(older[:2].T, truths[-3].channels, rtol=1e-5)


def test_estimation_errors_have_their_stated_size():
    env = gym.make_vec("TRIS-ISAC-Delayed-v0", 2000, csi_delay=0, history=1)
    env.reset(seed=0)
    believed, true = env.simulation.knowledge.links, env.simulation.world.links
    errors = np.sum(np.abs(believed - true) ** 2, axis=2) / np.sum(np.abs(true) ** 2, axis=2)
    assert errors[:, :2].mean() == pytest.approx(0.01, rel=0.03)
    turned = np.angle(believed[:, 2, [1, 4]] / true[:, 2, [1, 4]]) / np.pi
    np.testing.assert_allclose(np.degrees(turned.std(axis=0)), 1.0, rtol=0.05)


@pytest.mark.parametrize("observation", ["channels", "features", "pairs"])
@pytest.mark.parametrize("env_id", ["TRIS-ISAC-Delayed-v0", "TRIS-ISAC-Tracking-v0"])
def test_neither_observation_nor_problem_leaks_the_hidden_truth(env_id, observation):
    """Change the hidden part of the coming block in one of two equal worlds."""
    env = gym.make(env_id, action="aim", observation=observation).unwrapped
    env.reset(seed=0)
    other = copy.deepcopy(env)
    world = other.simulation.world
    coming = world._cursors[0] + 1
    world._stretches[0, coming, 2] *= steering_vector((4, 4), 1.2, 0.9)
    world._positions[0, coming, 2] += 3.0
    if "Delayed" in env_id:
        world._stretches[0, coming, :2] = complex_normal(np.random.default_rng(0), 2, 16)
    action = np.full(7, 0.3)
    assert_same(env.step(action), other.step(action))
    assert not np.allclose(env.reference_problem.targets, other.reference_problem.targets)
    assert_same(vars(env.problem), vars(other.problem))
    assert_same(env.decode(action), other.decode(action))
    assert env.step(action)[4]["gain"] != other.step(action)[4]["gain"]


def test_the_filters_errors_match_its_covariance():
    env = gym.make_vec("TRIS-ISAC-Tracking-v0", 400, action="aim")
    env.reset(seed=0)
    simulation, squares = env.simulation, []
    for step in range(100):
        env.step(np.full((400, 7), 0.3 * np.sin(step / 5)))
        true = sight_lines(simulation.world.positions(simulation.copies)[:, 2], 4.5)[0]
        tracker = simulation.knowledge.tracker
        squares.append((tracker.means[:, 0, :, 0] - true) ** 2 / tracker.covariances[:, 0, :, 0, 0])
    np.testing.assert_allclose(np.mean(squares, axis=(0, 1)), 1.0, atol=0.12)


def test_a_tracking_block_is_feasible_while_the_error_bound_is_under_its_limit():
    env, seen = gym.make("TRIS-ISAC-Tracking-v0", action="aim").unwrapped, set()
    env.reset(seed=0)
    information, limit = (
        echo_information(env.scenario),
        np.radians(env.scenario.max_track_error_deg),
    )
    for step in range(100):
        priors = env.simulation.knowledge.tracker.covariances[0, 0, :, 0, 0].copy()
        lean = 1.0 if step % 40 < 20 else -1.0
        info = env.step(np.array([0, 0, lean, lean, 0, 0, -1]))[4]
        bound = np.sqrt(np.sum(1 / (1 / priors + info["gain"] * information)))
        assert info["feasible"] == (bound <= limit)
        seen.add(info["feasible"])
    assert seen == {True, False}


def test_the_echos_information_is_the_cramer_rao_bound():
    """Invert the Fisher matrix of two cosines and an unknown complex amplitude, numerically."""
    scenario, gain = Scenario(array=(5, 3)), 3e-7

    def echo(x):
        return np.sqrt(1e-5 * gain / 1e-12) * (x[2] + 1j * x[3]) * steer((5, 3), x[:2])

    point = np.array([0.3, 0.1, 1.0, 0.0])
    slopes = np.array([(echo(point + h) - echo(point - h)) / 2e-6 for h in 1e-6 * np.eye(4)])
    bound = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real).diagonal()[:2]
    np.testing.assert_allclose(1 / (gain * echo_information(scenario)), bound, rtol=1e-6)


def test_every_target_and_the_clutter_count():
    env = gym.make("TRIS-ISAC-MultiTarget-v0", objective="gain", min_rate=0).unwrapped
    env.reset(seed=0)
    problem, beams = env.problem, np.zeros((16, 4), complex)
    beams[:, 2] = 0.1 * np.exp(1j * np.angle(problem.targets[:, 0]))
    metrics = problem.evaluate(beams)
    fractions = np.abs(problem.targets.conj().T @ beams[:, 2]) ** 2 / problem.max_gains
    assert metrics.objective == pytest.approx(fractions[1]) and fractions[0] == pytest.approx(1)
    beams[:, 2] = 0.1 * np.exp(1j * np.angle(problem.clutter[:, 0]))
    assert problem.evaluate(beams).cost == pytest.approx(1 - env.scenario.max_clutter_fraction)


@pytest.mark.parametrize("history", [1, 2, 4])
@pytest.mark.parametrize("delay", [1, 5])
def test_exact_estimates_of_a_still_world_are_predicted_exactly(history, delay):
    env = gym.make_vec(
        "TRIS-ISAC-v0", 20, user_speed=0, target_speed=0, csi_delay=delay, history=history
    )
    env.reset(seed=0)
    links, errors = env.simulation.knowledge.prediction
    np.testing.assert_allclose(links, env.simulation.world.links, rtol=1e-9)
    assert errors.max() < 1e-9 * np.mean(np.abs(links[:, :2]) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("history", [1, 4])
@pytest.mark.parametrize("error_db", [None, -30])
@pytest.mark.parametrize("rician_factor", [0, 2, 100, 1e12])
@pytest.mark.parametrize("speed", [0.05, 0.3, [0.5, 3]])
def test_a_prediction_is_no_worse_than_its_estimate(speed, rician_factor, error_db, history):
    settings = {"user_speed": speed, "rician_factor": rician_factor, "csi_error_db": error_db}
    env = gym.make_vec("TRIS-ISAC-v0", 200, csi_delay=1, history=history, **settings)
    env.reset(seed=0)
    knowledge, true = env.simulation.knowledge, env.simulation.world.links[:, :2]

    def misdirected(links):  # A beam does not care for a channel's size or phase.
        norms = np.linalg.norm(links[:, :2], axis=2) * np.linalg.norm(true, axis=2)
        return np.mean(1 - (np.abs(np.vecdot(links[:, :2], true)) / norms) ** 2)

    assert misdirected(knowledge.prediction.links) < 1.1 * misdirected(knowledge.links) + 1e-6
