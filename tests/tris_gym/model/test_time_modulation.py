import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import complex_normal, random_problem
from tris_gym import InputError, project_unit_power
from tris_gym.model.time_modulation import modulate, required_backoff_db, worst_case_backoff_db

POWER = 0.01
seeds = st.integers(0, 10**6)


def signal(seed, units=4, beams=3, periods=6):
    rng = np.random.default_rng(seed)
    beamformers = project_unit_power(complex_normal(rng, units, beams), POWER)
    return beamformers, complex_normal(rng, beams, periods)


def fourier(waveform, order):
    """The Fourier coefficient of a waveform that is constant over each sample."""
    samples = waveform.shape[-1]
    hold = np.sinc(order / samples) * np.exp(-1j * np.pi * order / samples)
    return hold * np.fft.fft(waveform)[..., order % samples] / samples


@given(seeds, st.floats(0, 6))
def test_the_fourier_transform_of_the_waveform_is_the_wanted_signal(seed, spare_db):
    beamformers, symbols = signal(seed)
    backoff = required_backoff_db(beamformers, symbols, POWER) + spare_db
    switching = modulate(beamformers, symbols, POWER, backoff_db=backoff)
    waveform, feed = switching.waveform(4096), switching.feed_amplitude
    assert set(np.unique(waveform)) == {-feed, feed}
    assert ((switching.start >= 0) & (switching.start < 1)).all() and not switching.clipped.any()
    # Each of the two edges is off by half a sample at most, and has a height of twice the feed.
    assert np.abs(fourier(waveform, 1) - beamformers @ symbols).max() < 2 * feed / 4096
    np.testing.assert_allclose(switching.harmonic(), beamformers @ symbols, atol=1e-14)


@given(seeds, st.integers(2, 40), st.integers(-5, 5))
def test_every_harmonic_is_exact_on_a_clock(seed, slots, order):
    switching = modulate(*signal(seed), POWER, backoff_db=6, slots=slots, clip=True)
    expected = fourier(switching.waveform(slots), order)
    np.testing.assert_allclose(switching.harmonic(order), expected, atol=1e-13)


@pytest.mark.parametrize("slots", [2, 3, 4, 7, 8, 13, 16])
def test_a_clock_makes_the_nearest_of_all_its_pulses(slots):
    beamformers, symbols = signal(slots, periods=200)
    backoff = required_backoff_db(beamformers, symbols, POWER)
    switching = modulate(beamformers, symbols, POWER, backoff_db=backoff, slots=slots)
    pulses = [
        np.roll(np.where(np.arange(slots) < length, 1, -1), start)
        for start, length in itertools.product(range(slots), repeat=2)
    ]
    reachable = switching.feed_amplitude * fourier(np.array(pulses), 1)
    wanted = beamformers @ symbols
    least = np.abs(wanted[..., None] - reachable).min(axis=-1)
    np.testing.assert_allclose(np.abs(switching.harmonic() - wanted), least, atol=1e-13)


def simulated_sinr_db(problem, beamformers, **options):
    """Send Gaussian symbols through the switches, the channel, noise and a correlator."""
    rng, samples = np.random.default_rng(0), 256
    symbols = complex_normal(rng, problem.n_beams, 4000)
    backoff = required_backoff_db(beamformers, symbols, POWER)
    switching = modulate(beamformers, symbols, POWER, backoff_db=backoff, **options)
    received = np.tensordot(problem.channels.conj().T, switching.waveform(samples), 1)
    received += np.sqrt(samples * problem.noise_power[0]) * complex_normal(rng, *received.shape)
    heard, sent = fourier(received, 1), symbols[: problem.n_users]
    gains = np.sum(heard * sent.conj(), axis=1) / np.sum(np.abs(sent) ** 2, axis=1)
    rest = np.mean(np.abs(heard - gains[:, None] * sent) ** 2, axis=1)
    return 10 * np.log10(np.abs(gains) ** 2 / rest)


def test_the_sinr_through_the_switches_matches_the_formula():
    problem = random_problem(3, array=(2, 2), snr_db=25)
    inverse = np.linalg.pinv(problem.channels.conj().T)
    beams = np.column_stack([inverse / np.abs(inverse).max(), 0.1 * problem.targets / 1e-3])
    beamformers = project_unit_power(np.sqrt(POWER) * beams, POWER)
    formula = 10 * np.log10(2 ** problem.evaluate(beamformers).rates - 1)
    np.testing.assert_allclose(simulated_sinr_db(problem, beamformers), formula, atol=0.25)
    assert (simulated_sinr_db(problem, beamformers, slots=8) < formula - 3).all()


def test_peaks_are_refused_or_clipped_with_their_phase():
    symbols = np.array([[0.5, 2j, -1, 0]])
    assert required_backoff_db([0.1], symbols, POWER) == pytest.approx(6.0206, abs=1e-4)
    with pytest.raises(InputError, match=r"1 of 4 amplitudes.*backoff_db=6\.03"):
        modulate([0.1], symbols, POWER, backoff_db=0)
    switching = modulate([0.1], symbols, POWER, backoff_db=0, clip=True)
    np.testing.assert_allclose(switching.harmonic(), [[0.05, 0.1j, -0.1, 0]], atol=1e-15)
    assert switching.clipped.tolist() == [[False, True, False, False]]
    assert switching.duration[0] == pytest.approx([1 / 6, 0.5, 0.5, 0])


@given(seeds)
def test_the_worst_case_is_reached_and_never_passed(seed):
    beamformers, symbols = signal(seed, periods=50)
    worst = worst_case_backoff_db(beamformers, POWER, symbol_peak=1.5)
    aligned = 1.5 * np.exp(-1j * np.angle(beamformers.T))
    assert required_backoff_db(beamformers, aligned, POWER) == pytest.approx(worst)
    assert required_backoff_db(beamformers, 1.5 * symbols / np.abs(symbols), POWER) <= worst


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"symbols": np.ones((2, 5))}, "radar beam"),
        ({"symbols": np.full((3, 5), np.nan)}, "NaN"),
        ({"unit_power": -10}, "not in dBm"),
        ({"backoff_db": np.nan}, "backoff_db cannot"),
        ({"slots": 1}, "slots cannot"),
        ({"slots": 7.5}, "slots cannot"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    beamformers, symbols = signal(0)
    arguments = {"symbols": symbols, "unit_power": POWER, "backoff_db": 20} | changes
    with pytest.raises(InputError, match=message):
        modulate(beamformers, **arguments)
