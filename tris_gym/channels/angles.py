"""The directions of users, targets and clutter, as seen from the TRIS."""

from typing import NamedTuple

import numpy as np

from tris_gym.channels.world import World
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import FloatArray


class Angles(NamedTuple):
    """Directions as (count, 2) arrays of zenith and azimuth [degrees].

    The zenith is measured from +z and the azimuth from +x, so broadside is (90, 90). A row is NaN
    if a recording or a plug-in gives that channel without a position.
    """

    users: FloatArray
    targets: FloatArray
    clutter: FloatArray


def true_angles(world: World, copy: int, scenario: Scenario) -> Angles:
    """Return the directions in the current block of `copy`, whose episode has `scenario`."""
    x, y, z = world.positions(np.array([copy]))[0].T
    zenith = np.arctan2(np.hypot(x, y), z - scenario.tris_height)
    degrees = np.degrees(np.column_stack([zenith, np.arctan2(y, x)]))
    return Angles(*np.split(degrees, [scenario.n_users, scenario.target_rows.stop]))
