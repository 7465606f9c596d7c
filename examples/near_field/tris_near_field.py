"""Line-of-sight channels with spherical wavefronts, for users within the Rayleigh distance.

After `pip install examples/near_field`, gym.make("TRIS-NearField-v0") and --env find the task.
"""

import numpy as np

import tris_gym


def spherical_waves(scenario, points, exponent):
    """Return h_n = A r_n^(-exponent / 2) exp(j 2 pi r_n / lambda), as (units, points).

    r_n is the distance from unit n. The phase is positive because a receiver hears h^H x.
    """
    across, up = np.indices(scenario.array).reshape(2, -1) * scenario.spacing * scenario.wavelength
    units = np.stack([across, np.zeros_like(up), scenario.tris_height + up], axis=1)
    distances = np.linalg.norm(units[:, None] - points, axis=2)
    amplitudes = 10 ** (-scenario.reference_loss_db / 20) * distances ** (-exponent / 2)
    return amplitudes * np.exp(2j * np.pi * distances / scenario.wavelength)


def drop(scenario, rng, count, ring, height):
    """Return `count` points (x, y, z), spread evenly over a ring of the scenario's sector."""
    radii = np.sqrt(rng.uniform(ring[0] ** 2, ring[1] ** 2, count))
    azimuths = np.radians(rng.uniform(*scenario.sector_deg, count))
    return np.stack([radii * np.cos(azimuths), radii * np.sin(azimuths), [height] * count], axis=1)


def near_field(scenario, rng):
    """Yield independent drops of the users and the targets."""
    while True:
        users = drop(scenario, rng, scenario.n_users, scenario.user_distance, scenario.user_height)
        targets = drop(
            scenario, rng, scenario.n_targets, scenario.target_distance, scenario.target_height
        )
        yield (
            spherical_waves(scenario, users, scenario.user_path_loss_exponent),
            spherical_waves(scenario, targets, scenario.target_path_loss_exponent),
        )


tris_gym.register_channel_source("near-field", near_field)
# A line of 32 units at 3.5 GHz has a Rayleigh distance of 41 m.
tris_gym.register_task(
    "TRIS-NearField-v0",
    channel_source="near-field",
    array="32x1",
    user_distance=(3, 15),
    target_distance=(5, 15),
    unit_power_dbm=-20,
    action="aim",
)
