import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0

from support import complex_normal
from tris_gym import InputError, Recording, Scenario, steering_vector
from tris_gym.channels.simulator import Simulator


def simulate(n_blocks, seed=0, **settings):
    scenario = Scenario(**settings)
    links = np.empty((n_blocks, scenario.n_links, scenario.n_units), complex)
    positions = np.empty((n_blocks, scenario.n_links, 3))
    Simulator(scenario).start(np.random.default_rng(seed), 0).fill(links, positions)
    return links, positions


def sight(positions):
    offsets = positions - [0, 0, 4.5]
    distances = np.linalg.norm(offsets, axis=-1)
    zenith, azimuth = (
        np.arccos(offsets[..., 2] / distances),
        np.arctan2(offsets[..., 1], offsets[..., 0]),
    )
    return distances, steering_vector((4, 4), zenith, azimuth)


@pytest.mark.parametrize(("speed", "factor", "exponent"), [(1.0, 2.0, 3.2), (2.5, 6.0, 2.5)])
def test_path_loss_rician_factor_and_correlation_match_the_settings(speed, factor, exponent):
    settings = {"user_speed": speed, "rician_factor": factor, "user_path_loss_exponent": exponent}
    links, positions = simulate(8000, **settings)
    distances, responses = sight(positions[:, :2])
    wavelength = 299_792_458 / 3.5e9
    faded = links[:, :2] / np.sqrt(1e-3 * distances**-exponent)[..., None]
    assert np.mean(np.abs(faded) ** 2) == pytest.approx(1, rel=0.02)

    # With y = h^H x, the delay's phase exp(-j 2 pi d / wavelength) stands conjugated in h.
    direct = responses * np.exp(2j * np.pi * distances / wavelength)[..., None]
    amplitude = np.mean(faded * direct.conj())
    scatter = faded - amplitude * direct
    spread = np.mean(np.abs(scatter) ** 2)
    assert abs(amplitude) ** 2 / spread == pytest.approx(factor, rel=0.04)
    correlation = np.mean(scatter[1:] * scatter[:-1].conj()) / spread
    assert correlation == pytest.approx(j0(2 * np.pi * speed * 0.01 / wavelength), abs=0.01)


def test_the_target_link_follows_its_geometry():
    links, positions = simulate(50)
    distances, responses = sight(positions[:, 2])
    expected = np.sqrt(1e-3 * distances**-2.2)[:, None] * responses
    np.testing.assert_allclose(links[:, 2], expected, rtol=1e-10)


def test_movers_keep_their_speed_and_stay_in_their_sector():
    positions = simulate(20_000, user_speed=3, target_speed=15)[1]
    ranges = np.hypot(positions[..., 0], positions[..., 1])
    azimuths = np.degrees(np.arctan2(positions[..., 1], positions[..., 0]))
    assert (ranges >= [30, 30, 20]).all() and (ranges <= [50, 50, 40]).all()
    assert azimuths.min() >= 30 and azimuths.max() <= 150
    assert np.ptp(azimuths[:, 2]) > 110
    strides = np.linalg.norm(np.diff(positions, axis=0), axis=-1)
    np.testing.assert_allclose(np.median(strides, axis=0), [0.03, 0.03, 0.15])


def test_users_start_uniformly_over_the_area():
    starts = np.concatenate([simulate(1, seed, n_users=64)[1][0, :64] for seed in range(40)])
    inside = np.mean(np.hypot(starts[:, 0], starts[:, 1]) < 40)
    assert inside == pytest.approx((40**2 - 30**2) / (50**2 - 30**2), abs=0.03)


def test_fixed_starts_and_zero_speed_freeze_the_world():
    places = {"user_positions": [[0, 35], [10, 70, 2]], "target_positions": [-5, 25]}
    links, positions = simulate(5, user_speed=0, target_speed=0, **places)
    np.testing.assert_array_equal(positions[-1], [[0, 35, 1.5], [10, 70, 2], [-5, 25, 10]])
    np.testing.assert_array_equal(links[-1], links[0])


def played_channels(env, n_blocks, seed):
    env.reset(seed=seed)
    for _ in range(n_blocks):
        yield env.unwrapped.problem
        env.step(env.action_space.sample())


def test_the_episode_length_does_not_change_the_channels():
    short, long = (gym.make("TRIS-ISAC-v0", episode_blocks=n) for n in (70, 1000))
    for one, other in zip(played_channels(short, 70, 4), played_channels(long, 70, 4), strict=True):
        np.testing.assert_array_equal(one.channels, other.channels)


def test_a_replay_starts_by_seed_goes_on_and_wraps_around():
    channels = 1e-5 * complex_normal(np.random.default_rng(0), 7, 16, 3)
    env = gym.make("TRIS-ISAC-v0", channels=channels, episode_blocks=3)
    played = [*played_channels(env, 3, seed=1), *played_channels(env, 3, seed=None)]
    np.testing.assert_array_equal([each.channels for each in played], channels[[3, 4, 5, 6, 0, 1]])
    assert not np.array_equal(played[0].targets, played[1].targets)


def test_recorded_angles_place_the_target():
    recording = Recording(np.full((2, 16, 2), 1e-5), target_angles_deg=[[80, 60]])
    target = next(played_channels(gym.make("TRIS-ISAC-v0", channels=recording), 1, 0)).targets[:, 0]
    np.testing.assert_allclose(target / target[0], steering_vector((4, 4), *np.radians([80, 60])))


def test_channels_that_do_not_fit_the_array_are_refused():
    with pytest.raises(InputError, match=r"8 units.*8x1"):
        gym.make("TRIS-ISAC-v0", channels=np.ones((3, 8, 2)))
