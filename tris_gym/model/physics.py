"""The formulas of one fading block: steering, the power limit, and what beams deliver.

A *link* is the channel h to a user, a target or a clutter direction, with y = h^H x. Compiled
code keeps links as rows, (links, units), in that order: users, targets, clutter.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from tris_gym._support.arrays import (
    ComplexArray,
    FloatArray,
    compiled,
    inlined,
    power,
    reordered,
    times,
)
from tris_gym._support.fast_math import phasor

SPEED_OF_LIGHT = 299_792_458.0  # m/s


def dbm_to_watts(dbm: ArrayLike) -> FloatArray:
    """Return a power given in dBm in watts."""
    return 10.0 ** ((np.asarray(dbm, dtype=float) - 30.0) / 10.0)


@inlined
def fill_steering(
    link: ComplexArray, n_vertical: int, spacing: float, across: float, up: float, first: complex
) -> None:
    """Write first * exp(-j 2 pi spacing (i_h across + i_v up)) into `link`, shape (units,).

    `across` and `up` are the direction cosines along x and z. Unit n = i_h * n_vertical + i_v.
    """
    step_across, step_up = phasor(-spacing * across), phasor(-spacing * up)
    for bottom in range(0, link.size, n_vertical):
        entry = first
        for unit in range(bottom, bottom + n_vertical):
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
    """Return the response (..., units) of an `array` of (horizontal, vertical) units.

    `zenith` [rad] is measured from +z and `azimuth` [rad] from +x, so broadside is (pi/2, pi/2).
    `spacing` is in wavelengths.
    """
    return steer(array, direction_cosines(zenith, azimuth), spacing)


@reordered
def row_power(matrix: ComplexArray, row: int) -> float:
    """Return the squared norm of one row: a unit's power in beamformers, a link's strength."""
    total = 0.0
    for column in range(matrix.shape[1]):
        total += power(matrix[row, column])
    return total


@inlined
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
    shrink_rows(projected.reshape(-1, projected.shape[-1]), float(unit_power))
    return projected


@inlined
def inner_product(left: ComplexArray, right: ComplexArray) -> complex:
    """Return left^H right for two vectors."""
    a, b, c, d = 0.0, 0.0, 0.0, 0.0  # Four sums that do not wait for each other.
    for entry in range(len(left)):
        one, other = left[entry], right[entry]
        a, b = a + one.real * other.real, b + one.imag * other.imag
        c, d = c + one.real * other.imag, d + one.imag * other.real
    return complex(a + b, c - d)


@inlined
def received_powers(link: ComplexArray, beamformers: ComplexArray, own: int) -> tuple[float, float]:
    """Return |h^H w|^2 of beam `own`, and its sum over the other beams. -1 owns no beam."""
    signal, others = 0.0, 0.0
    for beam in range(beamformers.shape[1]):
        amplitude = inner_product(link, beamformers[:, beam])
        if beam == own:
            signal = power(amplitude)
        else:
            others += power(amplitude)
    return signal, others


@reordered
def coherent_gain(link: ComplexArray) -> float:
    """Return (sum_n |h_n|)^2: the most power that `link` can receive per watt of unit power."""
    total = 0.0
    for unit in range(link.size):
        total += math.sqrt(power(link[unit]))
    return total * total


@compiled
def coherent_gains(links: ComplexArray) -> FloatArray:
    """Return `coherent_gain` of every link in a batch (batch, links, units)."""
    gains = np.empty(links.shape[:2])
    for item in range(len(links)):
        for link in range(links.shape[1]):
            gains[item, link] = coherent_gain(links[item, link])
    return gains
