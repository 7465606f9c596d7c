"""The scale of recorded channels: the SNR that it implies, and changing it."""

import dataclasses
import math

import numpy as np

from tris_gym.channels.recording import Recording
from tris_gym.model.physics import dbm_to_watts
from tris_gym.model.scenario import Scenario
from tris_gym.utils.errors import InputError

PLAUSIBLE_SNR_DB = (-10.0, 80.0)


def mean_snr_db(recording: Recording, scenario: Scenario) -> float:
    """Return the SNR [dB] of a user served alone with every unit at full power.

    The mean is over blocks and users, before the logarithm. All-zero channels give minus infinity.
    """
    n_users, noise_powers = recording.channels.shape[2], dbm_to_watts(scenario.noise_dbm)
    if noise_powers.ndim and len(noise_powers) != n_users:
        raise InputError(
            f"noise_dbm has {len(noise_powers)} entries but the channels have {n_users} users. "
            "Give one noise_dbm per user, or choose users with --users."
        )
    snr = np.mean(scenario.peak_gains(recording.channels.swapaxes(1, 2)) / noise_powers)
    return 10 * math.log10(snr) if snr else -math.inf


def snr_warning(snr_db: float) -> str | None:
    """Return a warning with advice if `snr_db` is implausible for a radio link."""
    lowest, highest = PLAUSIBLE_SNR_DB
    if lowest <= snr_db <= highest:
        return None
    cause = (
        "high: the channels may have unit variance, or may already be normalised by the noise"
        if snr_db > highest
        else "low: the file may hold powers in place of amplitudes, or blocked users"
    )
    return (
        f"An SNR of {snr_db:.1f} dB is implausibly {cause}. Rescale the channels with --snr-db, or "
        "set noise_dbm and unit_power_dbm."
    )


def rescale(recording: Recording, scenario: Scenario, snr_db: float) -> Recording:
    """Return `recording` with all users' channels scaled by one factor to a mean SNR of `snr_db`.

    Users and blocks keep their relative strengths. Targets are left as they are.
    """
    if not -300 <= snr_db <= 300:
        raise InputError(f"--snr-db cannot be {snr_db}. Give decibels from -300 to 300.")
    present = mean_snr_db(recording, scenario)
    if not math.isfinite(present):
        raise InputError(
            f"Channels with an SNR of {present} dB cannot be rescaled. "
            "Check --variable and --users."
        )
    factor = 10 ** ((snr_db - present) / 20)
    return dataclasses.replace(recording, channels=factor * recording.channels)
