"""The formulas of one fading block: steering, the power limit, and what beams deliver.

A *link* is the channel h to a user, a target or a clutter direction, with y = h^H x. Compiled
code keeps links as rows, (links, units), in that order: users, targets, clutter.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled, inlined, kernel
from tris_gym.utils.fast_math import phasor
from tris_gym.utils.linalg import inner_product, power, row_power, times

SPEED_OF_LIGHT = 299_792_458.0  # m/s


def dbm_to_watts(dbm: ArrayLike) -> FloatArray:
    """Return a power given in dBm in watts."""
    return 10.0 ** ((np.asarray(dbm, dtype=float) - 30.0) / 10.0)


@kernel
def fill_steering(
    link: ComplexArray, n_vertical: int, spacing: float, across: float, up: float, first: complex
) -> None:
    """Write first * exp(-j 2 pi spacing (i_h across + i_v up)) into `link`, shape (units,).

    `across` and `up` are the direction cosines along x and z. Unit n = i_h * n_vertical + i_v.
    """
    step_across, step_up = phasor(-spacing * across), phasor(-spacing * up)
    for column in range(link.size // n_vertical):
        entry = first
        for unit in range(column * n_vertical, (column + 1) * n_vertical):
            link[unit] = entry
            entry *= step_up
        first *= step_across


@compiled
def _steer_all(links: ComplexArray, n_vertical: int, spacing: float, cosines: FloatArray) -> None:
    for row in range(len(links)):
        fill_steering(links[row], n_vertical, spacing, cosines[row, 0], cosines[row, 1], 1.0 + 0j)


def steer(array: tuple[int, int], cosines: FloatArray, spacing: float = 0.5) -> ComplexArray:
    """Return the unit-modulus response (..., units) toward direction `cosines` (..., 2)."""
    flat = np.array(cosines, dtype=float, order="C").reshape(-1, 2)
    links = np.empty((len(flat), array[0] * array[1]), complex)
    _steer_all(links, int(array[1]), float(spacing), flat)
    return links.reshape(*cosines.shape[:-1], links.shape[-1])


def direction_cosines(zenith: ArrayLike, azimuth: ArrayLike) -> FloatArray:
    """Return the cosines (..., 2) along x and z of a direction given in radians."""
    zenith, azimuth = np.broadcast_arrays(zenith, azimuth)
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.cos(zenith)], axis=-1)


def steering_vector(
    array: tuple[int, int], zenith: ArrayLike, azimuth: ArrayLike, spacing: float = 0.5
) -> ComplexArray:
    """Return the steering vector (..., units) of an `array` of (horizontal, vertical) units.

    `zenith` [rad] is measured from +z and `azimuth` [rad] from +x, so broadside is (pi/2, pi/2).
    `spacing` is in wavelengths.
    """
    return steer(array, direction_cosines(zenith, azimuth), spacing)


@kernel
def shrink_rows(beamformers: ComplexArray, unit_power: float) -> None:
    """Shrink, in place, each row of `beamformers` (units, beams) that is over `unit_power`."""
    for unit in range(len(beamformers)):
        used = row_power(beamformers, unit)
        if used > unit_power:
            factor = math.sqrt(unit_power / used)
            for beam in range(beamformers.shape[1]):
                beamformers[unit, beam] = times(beamformers[unit, beam], factor)


def project_unit_power(beamformers: ArrayLike, unit_power: float) -> ComplexArray:
    """Return the nearest beamformers that keep every unit within `unit_power` [W].

    `beamformers` is (..., units, beams). Units within the limit are left as they are.
    """
    projected = np.array(beamformers, dtype=complex, order="C")
    _project(projected.reshape(-1, projected.shape[-1]), float(unit_power))
    return projected


@compiled
def _project(rows: ComplexArray, unit_power: float) -> None:
    shrink_rows(rows, unit_power)


def project_total_power(beamformers: ArrayLike, total_power: float) -> ComplexArray:
    """Return `beamformers` (..., units, beams), scaled down if ||W||_F^2 > `total_power` [W]."""
    beams = np.array(beamformers, dtype=complex, order="C")
    shape = beams.shape
    return project_unit_power(beams.reshape(-1, shape[-2] * shape[-1]), total_power).reshape(shape)


@kernel
def received_powers(link: ComplexArray, beamformers: ComplexArray, own: int) -> tuple[float, float]:
    """Return |h^H w|^2 of beam `own`, and its sum over the other beams.

    If `own` is -1, all beams are summed.
    """
    signal, others = 0.0, 0.0
    for beam in range(beamformers.shape[1]):
        amplitude = inner_product(link, beamformers[:, beam])
        if beam == own:
            signal = power(amplitude)
        else:
            others += power(amplitude)
    return signal, others


@inlined
def coherent_gain(link: ComplexArray) -> float:
    """Return (sum_n |h_n|)^2: the most power that `link` can receive per watt of unit power."""
    total = 0.0
    for unit in range(link.size):
        total += math.sqrt(power(link[unit]))
    return total * total


def coherent_gains(links: ComplexArray) -> FloatArray:
    """Return `coherent_gain` (...) of each of `links` (..., units)."""
    gains = np.empty(links.shape[:-1])
    _coherent_gains(gains.ravel(), np.ascontiguousarray(links).reshape(-1, links.shape[-1]))
    return gains


@compiled
def _coherent_gains(gains: FloatArray, links: ComplexArray) -> None:
    for link in range(len(links)):
        gains[link] = coherent_gain(links[link])
