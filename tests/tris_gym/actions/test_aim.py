import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import complex_normal
from tris_baselines import solve
from tris_baselines.policies.fixed_aim import best_aim
from tris_gym import Recording, Scenario, steering_vector
from tris_gym.actions import ACTIONS
from tris_gym.actions.aim import AimAction


def literal_decoder(action, channels, target):
    """The equations of docs/environments.md, for channels with unit power and noise of 1."""
    power, lean, protection = action[:-1].reshape(3, -1)
    n_users, strengths = len(power), np.linalg.norm(channels, axis=0)
    users, toward = channels / strengths, target / np.linalg.norm(target)
    switch = np.clip(4 * (power + 0.9), 0, 1)

    def loaded(d):
        gram = users.conj().T @ (d[:, None] * users)
        loading = 10 ** (-3 * protection) / np.maximum((switch * strengths) ** 2, 1e-30)
        return gram + np.diag(gram.diagonal() * loading)

    def protected(d):
        columns = []
        for beam, wish in enumerate(wishes.T):
            others = np.arange(n_users) != beam
            leak = users[:, others].conj().T @ (d * wish)
            columns.append(
                wish - users[:, others] @ np.linalg.solve(loaded(d)[others][:, others], leak)
            )
        return np.array(columns).T

    d, angle = np.ones(len(target)), (lean + 1) * np.pi / 4
    phase = np.exp(1j * np.angle(toward.conj() @ users @ np.linalg.inv(loaded(d))))
    wishes = np.cos(angle) * users + np.sin(angle) * phase * toward[:, None]
    wishes = np.column_stack(
        [np.exp(1.5 * power) * switch * wishes, 3 * max(action[-1], 0) * toward]
    )
    for _ in range(7):
        d = 1 / np.linalg.norm(protected(d), axis=1)
    beams = d[:, None] * protected(d)
    return beams / np.linalg.norm(beams, axis=1).max()


@given(st.integers(0, 999), st.integers(1, 4))
def test_the_decoder_matches_its_equations(seed, n_users):
    rng = np.random.default_rng(seed)
    scenario = Scenario(n_users=n_users, unit_power_dbm=30, noise_dbm=30)
    channels, target = 5 * complex_normal(rng, 16, n_users), steering_vector((4, 4), 1.4, 1.0)
    action = rng.uniform(-0.85, 1, 3 * n_users + 1)
    beams = AimAction(scenario).decode(action[None], np.vstack([channels.T, target])[None].copy())[
        0
    ]
    np.testing.assert_allclose(beams, literal_decoder(action, channels, target), atol=1e-8)


@pytest.mark.parametrize("kind", ["collinear", "zero", "all zero", "at the target", "many"])
def test_corner_actions_on_hard_channels_give_finite_beams_within_the_limit(kind):
    target = steering_vector((2, 2), 1.4, 1.0)
    user = 1e-5 * complex_normal(np.random.default_rng(0), 4)
    channels = {
        "collinear": [user, 2j * user],
        "zero": [user, 0 * user],
        "all zero": [0 * user] * 2,
        "at the target": [1e-2 * target] * 2,
        "many": 1e-3 * complex_normal(np.random.default_rng(1), 6, 4),
    }[kind]
    aim = AimAction(Scenario(array=(2, 2), n_users=len(channels)))
    corners = np.array(list(itertools.product([-1.0, 0.0, 1.0], repeat=7)))
    corners = np.ascontiguousarray(np.tile(corners, 3)[:, : aim.size])
    links = np.vstack([channels, 1e-3 * target])[None].repeat(len(corners), axis=0)
    assert np.sum(np.abs(aim.decode(corners, links)) ** 2, axis=2).max() <= 0.01 * (1 + 1e-12)


def test_the_decoder_sees_neither_objective_nor_threshold():
    beams = []
    for settings in ({}, {"min_gain_fraction": 0.1, "user_weights": [1, 9]}, {"objective": "gain"}):
        env = gym.make("TRIS-ISAC-v0", action="aim", **settings).unwrapped
        env.reset(seed=0)
        beams.append(env.decode(np.linspace(-0.5, 0.5, 7)))
    np.testing.assert_equal(beams[1:], beams[:-1])


def features(channels, target, **settings):
    recording = Recording(channels, target[:, None])
    env = gym.make(
        "TRIS-ISAC-v0", action="aim", channels=recording, array=(len(target), 1), **settings
    )
    return env.reset(seed=0)[0]


def test_features_ignore_unit_order_and_phases_but_not_the_problem():
    rng = np.random.default_rng(0)
    channels, target = 1e-4 * complex_normal(rng, 16, 2), 1e-3 * steering_vector((16, 1), 1.5, 1.0)
    usual, order = features(channels, target), rng.permutation(16)
    np.testing.assert_allclose(
        features(channels[order] * [1j, -1], 1j * target[order]), usual, atol=1e-5
    )
    assert features(channels[:8], target[:8]).shape == usual.shape
    for settings in ({"min_gain_fraction": 0.5}, {"user_weights": [1, 2]}, {"noise_dbm": -80}):
        assert np.abs(features(channels, target, **settings) - usual).max() > 0.1
    by_rate = [features(channels, target, objective="gain", min_rate=[5, rate]) for rate in (5, 8)]
    assert np.abs(by_rate[0] - by_rate[1]).max() > 0.1


@pytest.mark.parametrize("power_limit", ["unit", "total"])
def test_aim_power_sets_the_total_power_and_at_its_top_is_aim(power_limit):
    plain, powered = (
        gym.make("TRIS-ISAC-v0", action=name, power_limit=power_limit).unwrapped
        for name in ("aim", "aim-power")
    )
    plain.reset(seed=0), powered.reset(seed=0)
    action = np.sin(np.arange(7))
    for level, decibels in ((-1, -40), (-0.2, -20), (0.2, -10)):
        beams = powered.decode(np.append(action, level))
        assert np.linalg.norm(beams) ** 2 == pytest.approx(0.16 * 10 ** (decibels / 10))
    np.testing.assert_allclose(powered.decode(np.append(action, 1)), plain.decode(action))
    for level in np.linspace(0.3, 1, 8):
        assert (
            powered.problem.replace(min_gain=0)
            .evaluate(powered.decode(np.append(action, level)))
            .feasible
        )


@pytest.mark.slow
@pytest.mark.parametrize("fraction", [0, 0.3])
def test_only_aim_power_reaches_the_best_energy_efficiency(fraction):
    env = gym.make("TRIS-ISAC-v0", objective="energy_efficiency", min_gain_fraction=fraction)
    env.reset(seed=0)
    env, best = env.unwrapped, solve(env.unwrapped.problem).value
    for name, low, high in (("aim", 0.2, 0.7), ("aim-power", 0.995, 1.0001)):
        links = env.simulation.world.links
        action = best_aim(env.scenario, links[0], name)
        metrics = env.problem.evaluate(ACTIONS[name](env.scenario).decode(action[None], links)[0])
        assert metrics.feasible and low < metrics.value / best < high
