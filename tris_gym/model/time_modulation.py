"""Time modulation: how one carrier and a two-state switch in each unit make the signal W s.

In every period a unit passes the feed's carrier with phase 0 for a time `duration` that begins at
`start`, and with phase pi otherwise. Both are fractions of the period, and a pulse may wrap around
its end. Harmonic m of that waveform, relative to the feed's amplitude, is

    c_m = 2 sin(pi m duration) / (pi m) * exp(-j pi m (2 start + duration)),  c_0 = 2 duration - 1

The duration therefore sets the first harmonic's amplitude, up to 2 / pi, and the start sets its
phase.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tris_gym.utils.arrays import BoolArray, ComplexArray, FloatArray
from tris_gym.utils.errors import InputError
from tris_gym.utils.limits import check_bytes

FULL_SCALE = 2 / math.pi  # The largest first harmonic, over the feed's amplitude.
MAX_SLOTS = 2**20
_ROUNDING = 1e-9  # A peak this far over full scale, relatively, is not clipping.


@dataclass(frozen=True, eq=False)
class Switching:
    """The switching times of each unit in each period. A period carries one symbol of each beam."""

    start: FloatArray  # (units, periods) [periods], in [0, 1)
    duration: FloatArray  # (units, periods) [periods], in [0, 1]
    feed_amplitude: float  # of the carrier at each unit [sqrt(W)]
    clipped: BoolArray  # (units, periods), true where the requested amplitude exceeded full scale

    def harmonic(self, order: int = 1) -> ComplexArray:
        """Return the amplitude (units, periods) [sqrt(W)] at `order` times the switching rate."""
        return self.feed_amplitude * _coefficient(self.start, self.duration, order)

    def waveform(self, samples: int) -> FloatArray:
        """Return the baseband signal (units, periods, samples) [sqrt(W)], sampled mid-interval."""
        _check_count("samples", samples, 1, math.inf)
        check_bytes("This waveform", 16 * self.start.size * samples)
        times = (np.arange(samples) + 0.5) / samples
        is_on = (times - self.start[..., None]) % 1.0 < self.duration[..., None]
        return np.where(is_on, self.feed_amplitude, -self.feed_amplitude)


def modulate(
    beamformers: ArrayLike,
    symbols: ArrayLike,
    unit_power: float,
    *,
    backoff_db: float,
    slots: int | None = None,
    clip: bool = False,
) -> Switching:
    """Return the switching times that make the first harmonic equal `beamformers @ symbols`.

    Args:
        beamformers: (units, beams) [sqrt(W)].
        symbols: (beams, periods), of unit mean power.
        unit_power: the limit on a unit's mean power [W].
        backoff_db: how far `unit_power` lies below the power of a full-scale first harmonic. This
            is the headroom for symbol peaks. More headroom needs more feed power.
        slots: the number of clock ticks of the switch per period. The switch then produces the
            nearest achievable first harmonic. None means exact timing.
        clip: clip a peak to full scale and keep its phase. By default, a peak above full scale
            raises an error.
    """
    wanted = _relative_signal(beamformers, symbols, unit_power)
    if not -300 <= backoff_db <= 300:
        raise InputError(f"backoff_db cannot be {backoff_db}. Give decibels from -300 to 300.")
    headroom = 10 ** (backoff_db / 20)
    amplitude, turns = np.abs(wanted) / headroom, np.angle(wanted) / (2 * math.pi)
    clipped = amplitude > 1 + _ROUNDING
    if clipped.any() and not clip:
        needed = math.ceil(100 * _peak_db(wanted)) / 100
        raise InputError(
            f"With backoff_db={backoff_db:g}, {clipped.sum()} of {clipped.size} amplitudes exceed "
            f"full scale. Give backoff_db={needed:g} or more, or clip=True."
        )
    if slots is None:
        duration = np.arcsin(np.minimum(amplitude, 1.0)) / math.pi
        start = _start_for(turns, duration)
    else:
        _check_count("slots", slots, 2, MAX_SLOTS)
        start, duration = _nearest_on_clock(np.minimum(amplitude, 1.0), turns, int(slots))
    feed_amplitude = math.sqrt(unit_power) * headroom / FULL_SCALE
    # The first remainder of a tiny negative number rounds to 1.
    return Switching(start % 1.0 % 1.0, duration, feed_amplitude, clipped)


def required_backoff_db(beamformers: ArrayLike, symbols: ArrayLike, unit_power: float) -> float:
    """Return the smallest back-off [dB], zero or more, at which these `symbols` do not clip."""
    return _peak_db(_relative_signal(beamformers, symbols, unit_power))


def worst_case_backoff_db(
    beamformers: ArrayLike, unit_power: float, symbol_peak: float = 1.0
) -> float:
    """Return the back-off [dB] at which no symbols of magnitude up to `symbol_peak` can clip.

    The peak is 1 for PSK and sqrt(1.8) for 16-QAM. Gaussian symbols have no finite peak.
    """
    magnitudes = np.abs(_matrix("beamformers", beamformers))
    in_phase = np.full((magnitudes.shape[1], 1), symbol_peak)
    return required_backoff_db(magnitudes, in_phase, unit_power)


def _coefficient(start: FloatArray, duration: FloatArray, order: int) -> ComplexArray:
    pulse = (
        duration * np.sinc(order * duration) * np.exp(-1j * np.pi * order * (2 * start + duration))
    )
    return 2 * pulse - (order == 0)


def _start_for(turns: FloatArray, duration: FloatArray | float) -> FloatArray:
    """Return the start at which a pulse of `duration` has a first harmonic of phase `turns`."""
    return -turns - duration / 2


def _nearest_on_clock(
    amplitude: FloatArray, turns: FloatArray, slots: int
) -> tuple[FloatArray, FloatArray]:
    """Return the start and duration, in whole slots, whose first harmonic is nearest.

    A pulse's phase is that of its centre, so even durations share one grid of phases and odd ones
    another. On each grid, the nearest phase is best whatever the amplitude.
    """
    starts, durations, errors = [], [], []
    for parity in (0, 1):
        shortest = parity / slots
        ideal = _start_for(turns, shortest)
        start = np.round(ideal * slots) / slots
        in_phase = amplitude * np.cos(2 * np.pi * (start - ideal))
        choices = np.arange(parity, slots + 1, 2) / slots
        # Of two pulses with one amplitude, keep the shorter, as exact timing does.
        levels, first = np.unique(np.sin(np.pi * choices).round(15), return_index=True)
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, in_phase)
        durations.append(choices[first[nearest]])
        starts.append(np.round((start - (durations[-1] - shortest) / 2) * slots) % slots / slots)
        errors.append(levels[nearest] * (levels[nearest] - 2 * in_phase))
    is_even = errors[0] <= errors[1]
    return np.where(is_even, *starts), np.where(is_even, *durations)


def _relative_signal(beamformers: ArrayLike, symbols: ArrayLike, unit_power: float) -> ComplexArray:
    """Return W s / sqrt(unit_power), shape (units, periods)."""
    beams, streams = _matrix("beamformers", beamformers), _matrix("symbols", symbols)
    if len(streams) != beams.shape[1]:
        raise InputError(
            f"symbols has {len(streams)} rows but beamformers has {beams.shape[1]} beams. "
            "Give (beams, periods), with a row for each radar beam too."
        )
    if not 0 < unit_power < math.inf:
        raise InputError(
            f"unit_power cannot be {unit_power}. Give a positive power in watts, not in dBm."
        )
    check_bytes("This signal", 16 * len(beams) * streams.shape[1])
    return beams @ streams / math.sqrt(unit_power)


def _peak_db(signal: ComplexArray) -> float:
    return 20 * math.log10(max(1.0, np.abs(signal).max()))


def _matrix(name: str, values: ArrayLike) -> ComplexArray:
    """Return `values` as a finite matrix; a vector is one column."""
    matrix = np.asarray(values, dtype=complex)
    if matrix.ndim not in (1, 2) or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(
            f"{name} is not a finite, non-empty vector or matrix (its shape is {matrix.shape}). "
            "Check its shape, and remove any NaN or infinity."
        )
    return matrix.reshape(len(matrix), -1)


def _check_count(name: str, count: int, least: int, most: float) -> None:
    if not least <= count <= most or count % 1:
        raise InputError(f"{name} cannot be {count}. Give a whole number from {least} to {most}.")
