"""Where users, targets and clutter start, and how they move within their sector."""

import math

import numpy as np

from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled
from tris_gym.utils.fast_math import phasor
from tris_gym.utils.linalg import times

# Columns of a table of movers. Headings are in cycles, and the sector's azimuths are cosines.
X, Y, Z, HEADING, SPEED, TOP_SPEED, NEAREST, FARTHEST, LEAST_COSINE, MOST_COSINE = range(10)


def plan_movers(scenario: Scenario) -> FloatArray:
    """Return one row per link with its limits. X is NaN where the start is to be drawn."""
    cosines = np.cos(np.radians(scenario.sector_deg))
    counts = {"user": scenario.n_users, "target": scenario.n_targets, "clutter": scenario.n_clutter}
    rows = []
    for kind, count in counts.items():
        starts = getattr(scenario, f"{kind}_positions") or [(np.nan, np.nan)] * count
        speeds = getattr(scenario, f"{kind}_speed", (0.0, 0.0))
        nearest, farthest = getattr(scenario, f"{kind}_distance")
        for start in starts:
            x, y, z = (*start, getattr(scenario, f"{kind}_height"))[:3]
            # A fixed start outside the sector widens it; fmin and fmax pass over NaN.
            distance = math.hypot(x, y)
            ring = np.fmin(nearest, distance), np.fmax(farthest, distance)
            wedge = np.fmin(cosines[1], x / distance), np.fmax(cosines[0], x / distance)
            rows.append([x, y, z, 0.0, *speeds, *ring, *wedge])
    return np.array(rows)


@compiled
def place(movers: FloatArray, uniforms: FloatArray) -> None:
    """Spread planned `movers` evenly over their sector's area, from `uniforms` (links, 4)."""
    for link in range(len(movers)):
        mover, draw = movers[link], uniforms[link]
        if math.isnan(mover[X]):
            inner, outer = mover[NEAREST] ** 2, mover[FARTHEST] ** 2
            distance = math.sqrt(inner + draw[0] * (outer - inner))
            first, last = math.acos(mover[MOST_COSINE]), math.acos(mover[LEAST_COSINE])
            azimuth = first + draw[1] * (last - first)
            mover[X], mover[Y] = distance * math.cos(azimuth), distance * math.sin(azimuth)
        mover[HEADING] = draw[2]
        mover[SPEED] += draw[3] * (mover[TOP_SPEED] - mover[SPEED])


@compiled
def move(
    positions: FloatArray, movers: FloatArray, normals: ComplexArray, duration: float, drift: float
) -> None:
    """Write where `movers` are in each block into `positions`, and leave them at the next one.

    Column i of the circular `normals` turns mover i. A mover whose step would leave its
    sector stays for that block and turns back.
    """
    turn = drift * math.sqrt(2.0 * duration) / (2.0 * math.pi)
    for block in range(len(positions)):
        for link in range(len(movers)):
            mover = movers[link]
            for axis in range(3):
                positions[block, link, axis] = mover[axis]
            stride = times(phasor(mover[HEADING]), mover[SPEED] * duration)
            x, y = mover[X] + stride.real, mover[Y] + stride.imag
            distance = math.sqrt(x * x + y * y)
            in_ring = mover[NEAREST] <= distance <= mover[FARTHEST]
            if in_ring and y >= 0 and mover[LEAST_COSINE] <= x / distance <= mover[MOST_COSINE]:
                mover[X], mover[Y] = x, y
            else:
                mover[HEADING] += 0.5
            mover[HEADING] += turn * normals[block, link].real


def sight_lines(positions: FloatArray, tris_height: float) -> tuple[FloatArray, FloatArray]:
    """Return the direction cosines (..., 2) and the distances (...) [m] of `positions`."""
    offsets = positions - np.array([0.0, 0.0, tris_height])
    distances = np.linalg.norm(offsets, axis=-1)
    return offsets[..., [X, Z]] / distances[..., None], distances
