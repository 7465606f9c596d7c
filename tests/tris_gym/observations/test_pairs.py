import gymnasium as gym
import numpy as np
import pytest

from support import complex_normal
from tris_gym import Recording
from tris_gym.observations.pairs import PAIR_SIZE


def observe(channels, target, **settings):
    recording = Recording(channels[None], targets=target[None])
    env = gym.make("TRIS-ISAC-v0", action="priorities", channels=recording, **settings)
    observation, n_users = env.reset(seed=0)[0], channels.shape[1]
    users, pairs = np.split(observation, [-n_users * n_users * PAIR_SIZE])
    return users.reshape(n_users, -1), pairs.reshape(n_users, n_users, PAIR_SIZE)


@pytest.fixture
def block():
    rng = np.random.default_rng(0)
    return 1e-5 * complex_normal(rng, 16, 4), 1e-3 * np.exp(1j * rng.uniform(0, 7, (16, 1)))


def test_it_follows_the_users_and_ignores_the_order_of_units_and_all_phases(block):
    (channels, target), rng = block, np.random.default_rng(1)
    order, units, weights = [2, 0, 3, 1], rng.permutation(16), np.array([1, 2, 3, 4])
    turns = np.exp(1j * rng.uniform(0, 7, (16, 1)))
    moved = (turns * channels * np.exp(1j * rng.uniform(0, 7, 4)))[units][:, order]
    users, pairs = observe(channels, target, user_weights=weights)
    then = observe(moved, (1j * turns * target)[units], user_weights=weights[order])
    np.testing.assert_allclose(then[0], users[order], atol=1e-5)
    np.testing.assert_allclose(then[1], pairs[order][:, order], atol=1e-5)


def test_a_user_and_a_pair_read_the_same_among_any_others(block):
    (users, pairs), fewer = observe(*block), observe(block[0][:, :2], block[1])
    np.testing.assert_array_equal(fewer[0], users[:2])
    np.testing.assert_array_equal(fewer[1], pairs[:2, :2])


def test_the_entries_are_those_documented(block):
    users, pairs = observe(*block, min_gain_fraction=0.6)
    one, other, target = (each / np.linalg.norm(each) for each in (*block[0].T[:2], block[1][:, 0]))

    def left(correlation):
        return -3 * np.log10(1 - abs(correlation) ** 2 + 1e-5)

    level = np.log10(np.abs(block[0][:, 0]).sum() ** 2 * 1e10) - 4
    aligned, uneven = np.vdot(one, target), 5 * (1 - np.abs(one).sum() ** 2 / 16)
    row = [level, uneven, 0, 0, 3 * abs(aligned), left(aligned), -0.8, 0]
    np.testing.assert_allclose(users[0], row, atol=1e-5)
    apart = [each - target * np.vdot(target, each) for each in (one, other)]
    partial = np.vdot(*apart) / np.prod(np.linalg.norm(apart, axis=1))
    triple = np.vdot(target, one) * np.vdot(one, other) * np.vdot(other, target)
    triple *= 4 / abs(triple) ** (2 / 3)
    correlation = np.vdot(one, other)
    pair = [3 * abs(correlation), left(correlation), left(partial), triple.real, triple.imag]
    np.testing.assert_allclose(pairs[0, 1], pair, atol=1e-5)
    assert not pairs[1, 1].any()
