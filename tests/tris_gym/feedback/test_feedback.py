"""The reports, the filter, and that nothing else tells a policy of the users' channels."""

import copy
from itertools import product

import gymnasium as gym
import numpy as np
import pytest

from support import complex_normal
from tris_baselines import make_policy
from tris_bench.policies.sandbox import Sandbox
from tris_bench.setups import make_setup
from tris_gym import InputError, InputWarning, register_action, register_observation
from tris_gym.actions import ACTIONS
from tris_gym.feedback import filter as kalman
from tris_gym.observations import OBSERVATIONS

ENV = "TRIS-ISAC-Feedback-v0"
CONSTANT = [1, 1, -1, 0.3, 0.15]


def play(envs, n_blocks, action=CONSTANT):
    """Return the mean reward of the last half of the blocks."""
    actions = np.tile(action, (envs.num_envs, 1))
    return np.mean([envs.step(actions)[1] for _ in range(n_blocks)][n_blocks // 2 :])


@pytest.mark.slow
def test_reports_have_the_stated_mean_and_variance():
    envs = gym.make_vec(ENV, 4000, feedback_error_db=-15, noise_dbm=[-90, -70])
    envs.reset(seed=0)
    channels = np.array([each.channels for each in envs.reference_problems])
    envs.step(np.tile(np.sin(np.arange(96)), (4000, 1)))
    heard = channels.mT @ envs.simulation.played.conj() / np.sqrt([[1e-12], [1e-10]])
    errors = (envs.simulation.knowledge.reports - heard) / np.sqrt(1 + 10**-1.5 * abs(heard) ** 2)
    np.testing.assert_allclose(np.mean(abs(errors) ** 2, axis=0), 1, atol=0.07)
    assert abs(errors.mean(axis=0)).max() < 0.06 and abs((errors**2).mean(axis=0)).max() < 0.08


def test_the_noise_of_the_reports_does_not_depend_on_the_actions():
    noises = []
    for level in (0.0, 0.5):
        env = gym.make(ENV, feedback_error_db=-300).unwrapped
        env.reset(seed=3)
        for _ in range(40):
            channels = env.reference_problem.channels
            env.step(level * np.sin(np.arange(96)))
        heard = channels.T @ env.simulation.played[0].conj() / 1e-6
        noises.append(env.simulation.knowledge.reports[0] - heard)
    np.testing.assert_allclose(*noises, atol=1e-9)


def test_one_update_is_the_textbook_extended_kalman_filter():
    envs = gym.make_vec(ENV, 1, action="probing")
    envs.reset(seed=1)
    play(envs, 6)
    part, known = envs.simulation.timeline.parts["feedback"], envs.simulation.knowledge
    mean, covariance = part._means[0, 0].copy(), part._covariances[0, 0].conj()
    play(envs, 1)
    basis, beams, reports = part._prior.basis.T, known.last_beams[0], known.reports[0, 0]
    rows = beams.conj().T @ np.hstack([np.eye(16), basis, np.zeros((16, 1))])
    spread = rows @ covariance @ rows.conj().T + np.diag(1 + 0.01 * abs(reports) ** 2)
    gain = covariance @ rows.conj().T @ np.linalg.inv(spread)
    mean, covariance = mean + gain @ (reports - rows @ mean), covariance - gain @ rows @ covariance

    fresh, scatter = part._levels[0, 0, [kalman.FRESH, kalman.SCATTER]]
    sight, omega = slice(16, -1), mean[-1].imag
    factors = [np.sqrt(1 - fresh / scatter)] * 16 + [np.exp(1j * omega)] * basis.shape[1] + [1]
    jacobian, mean = np.diag(factors), factors * mean
    jacobian[sight, -1] = mean[sight]
    noise = np.diag([fresh] * 16 + [kalman.SIGHT_DRIFT * fresh] * basis.shape[1] + [0j])
    noise[sight, sight] += covariance[sight, sight] * min(
        covariance[-1, -1].real, kalman.MOST_DOUBT
    )
    noise[-1, -1] = part._prior.drift
    covariance = jacobian @ covariance @ jacobian.conj().T + noise
    np.testing.assert_allclose(part._covariances[0, 0].conj(), covariance, atol=1e-8)
    np.testing.assert_allclose(known.links[0, 0] * 1e5, mean[:16] + basis @ mean[sight])
    to_channel = np.hstack([np.eye(16), basis])
    error = np.trace(to_channel @ covariance[:-1, :-1] @ to_channel.conj().T).real / 16
    assert known.errors[0, 0] * 1e10 == pytest.approx(error)


def test_a_setting_that_varies_enters_the_prior():
    errors = []
    for settings in ({"rician_factor": 100}, {"vary": {"rician_factor": (100, 100)}}):
        envs = gym.make_vec(ENV, 4, action="probing", **settings)
        envs.reset(seed=0)
        play(envs, 10)
        errors.append(envs.simulation.knowledge.errors)
    np.testing.assert_allclose(*errors)


def test_the_filters_entries_stand_before_a_drawn_rate_threshold():
    env = gym.make(ENV, objective="gain", vary={"min_rate": (1, 2)}).unwrapped
    observation = env.reset(seed=0)[0]
    np.testing.assert_allclose(observation[-7:-1], env.simulation.knowledge.user_features.ravel())
    assert observation[-1] == pytest.approx(env.episode_scenario.min_rate / 10)
    with pytest.raises(InputError, match="kalman maximises rates"):
        make_policy(
            "kalman", gym.make(ENV, objective="gain", action="probing", observation="channels")
        )


@pytest.mark.slow
def test_the_filter_states_its_error_and_finds_the_doppler_shift():
    envs = gym.make_vec(ENV, 200, action="probing")
    envs.reset(seed=0)
    world, known = envs.simulation.world, envs.simulation.knowledge
    assert play(envs, 59) > 17
    before = np.linalg.norm(world.positions(np.arange(200))[:, :2] - [0, 0, 4.5], axis=2)
    play(envs, 1)
    after = np.linalg.norm(world.positions(np.arange(200))[:, :2] - [0, 0, 4.5], axis=2)
    turns = 2 * np.pi * (after - before) / envs.scenario.wavelength
    assert np.median(abs(known.user_features[..., 2] / 3 - turns)) < 0.2 * np.median(abs(turns))
    real = np.mean(abs(world.links - known.links)[:, :2] ** 2, axis=2)
    assert 0.8 < np.mean(real / known.errors) < 1.25


class Everything:
    """A plug-in's modes that use all that they are given."""

    size = 1

    def __init__(self, scenario):
        pass

    def basis(self, knowledge):
        arrays = [each for each in vars(knowledge).values() if isinstance(each, np.ndarray)]
        arrays += knowledge.prediction
        return np.array([sum(np.log(abs(each) + 1e-6).mean() for each in arrays if each.size)])

    def observe(self, knowledge):
        return self.basis(knowledge)[:, None]

    def decode(self, actions, links):
        return np.full((1, 16, 3), 0.05 * np.sin(links[0]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("action", "observation"),
    [*product(ACTIONS, ["channels"]), *product(["probing"], OBSERVATIONS), ("all", "all")],
)
def test_channels_that_give_the_same_reports_give_a_policy_the_same(action, observation):
    """The second world's users differ in every block, but only where no beam reaches them."""
    register_action("all", Everything)
    register_observation("all", Everything)
    envs = [gym.make(ENV, action=action, observation=observation).unwrapped for _ in range(2)]
    seen, rng = [env.reset(seed=5)[0] for env in envs], np.random.default_rng(0)
    sandboxes = [Sandbox(env.simulation, make_setup(ENV), False) for env in envs]
    for sandbox in sandboxes:
        sandbox.restart([5])
    for block in range(4):
        numbers = np.cos(np.arange(envs[0].action_space.shape[0]) + block)
        beams, hidden = envs[0].decode(numbers), 1e-4 * complex_normal(rng, 16, 2)
        hidden -= beams @ np.linalg.lstsq(beams, hidden, rcond=1e-12)[0]
        timeline = envs[1].simulation.timeline
        envs[1].simulation.world.links[0, :2] += hidden.T
        timeline._perceive(np.arange(1))
        timeline._set_thresholds(np.arange(1))
        assert not np.allclose(*(env.reference_problem.channels for env in envs), atol=1e-6)

        reachable = []
        for env, sandbox, last in zip(envs, sandboxes, seen, strict=True):
            sandbox.refresh()
            twin = copy.deepcopy(sandbox.env.unwrapped)
            views = env.problem.channels, twin.reference_problem.channels, env.decode(numbers)
            scaled = (each / abs(each).max() for each in views)
            reachable.append([last, env.simulation.observe(), *scaled, *twin.step(numbers)[:2]])
        for one, other in zip(*reachable, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-3)
        seen = [env.step(numbers)[0] for env in envs]


def test_the_raw_observation_holds_the_beams_and_reports_and_no_estimate():
    env = gym.make(ENV, action="probing", observation="reports").unwrapped
    assert not env.reset(seed=0)[0][:108].any()
    observation, known = env.step(CONSTANT)[0], env.simulation.knowledge
    beams = (observation[:48] + 1j * observation[48:96]).reshape(16, 3)
    np.testing.assert_allclose(0.1 * beams, env.simulation.played[0], atol=1e-7)
    packed = observation[96:102] + 1j * observation[102:108]
    reports = np.expm1(5 * abs(packed)) * packed / abs(packed)
    np.testing.assert_allclose(reports, known.reports.ravel(), rtol=1e-5)
    assert len(observation) == 108 + 33 + 1 and observation[-1] == pytest.approx(0.8)


@pytest.mark.parametrize("settings", [{}, {"power_limit": "total"}, {"min_gain_fraction": 0.99}])
def test_every_probing_action_meets_the_threshold(settings):
    envs = gym.make_vec(ENV, 64, action="probing", **settings)
    envs.reset(seed=0), envs.action_space.seed(0)
    assert all(envs.step(envs.action_space.sample())[4]["feasible"].all() for _ in range(5))


def test_a_probe_teaches_the_filter():
    errors = []
    for probe in (0, 1):
        envs = gym.make_vec(ENV, 50, action="probing", user_speed=0.1)
        envs.reset(seed=0)
        play(envs, 24, [1, 1, -1, 0, probe])
        simulation = envs.simulation
        errors.append(np.mean(abs(simulation.world.links - simulation.knowledge.links) ** 2))
    assert errors[1] < 0.3 * errors[0]


@pytest.mark.parametrize(
    "settings",
    [
        {"n_users": 4, "array": (6, 3)},
        {"objective": "max_min_rate", "n_targets": 2, "min_gain_fraction": 0.3},
        {"vary": {"unit_power_dbm": (-20, 30)}},
        {"traffic_load": 5, "gain_memory": 0.5},
        {"max_track_error_deg": 0.55, "min_gain_fraction": 0},
        {"direction_error_deg": 1, "min_gain_fraction": 0.5},
        {"phase_bits": 6, "rician_factor": 0, "user_speed": 0},
        {"objective": "secrecy_rate", "user_positions": [[10, 30], [-20, 30]]},
    ],
    ids=str,
)
def test_it_combines_with_other_settings(settings):
    envs = gym.make_vec(ENV, 8, action="probing", observation="channels", **settings)
    policy, observations, rates = make_policy("kalman", envs), envs.reset(seed=0)[0], []
    for _ in range(12):
        observations, _, _, _, infos = envs.step(policy.predict(observations)[0])
        rates.append(infos["sum_rate"].mean())
    assert infos["feasible"].mean() > 0.7
    assert np.isfinite(observations).all() and rates[-1] > max(1.5 * rates[0], 5)


@pytest.mark.parametrize("scale", [3e-5, 1e-4, 1e-2])
def test_it_learns_a_files_channels_whatever_their_scale(scale):
    channels = np.tile(scale * complex_normal(np.random.default_rng(0), 16, 2), (50, 1, 1))
    with pytest.warns(InputWarning, match="filter assumes that the blocks"):
        gym.make(ENV, channels=channels)
    envs = gym.make_vec(ENV, 1, action="probing", channels=channels, user_speed=0, rician_factor=0)
    envs.reset(seed=0)
    play(envs, 49, [1, 1, -1, 0, 1])
    error = envs.problems[0].channels - channels[0]
    assert np.linalg.norm(error) < 0.25 * np.linalg.norm(channels[0])


@pytest.mark.parametrize(
    ("env_id", "options", "words"),
    [
        (ENV, {"csi_delay": 1}, "csi_delay cannot apply"),
        (ENV, {"csi_error_db": -20}, "csi_error_db cannot apply"),
        (ENV, {"history": 2}, "history cannot apply"),
        (ENV, {"action": "probing", "n_targets": 0}, "needs a target"),
        ("TRIS-ISAC-v0", {"action": "probing"}, "Set feedback_error_db"),
        ("TRIS-ISAC-v0", {"observation": "reports"}, "Set feedback_error_db"),
    ],
)
def test_what_cannot_combine_is_refused_by_name(env_id, options, words):
    with pytest.raises(InputError, match=words):
        gym.make(env_id, **options)
