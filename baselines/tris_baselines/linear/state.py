"""What the rounds of one block work on. Vectors over the units are planar."""

from typing import NamedTuple

import numpy as np

from tris_gym.beamforming.planar import assign, inner, to_planar
from tris_gym.beamforming.protection import Filters, make_filters
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import power

PERFECT_NULL, NO_NULL = 1e-9, 1e12  # Ridges. The first keeps collinear users invertible.
TINY = 1e-100
# Rows of `Design.per_user`. A user's demand is p_k, or with rate thresholds the amplitude that it
# needs. It receives OWN_GAIN per unit of its filter, and SENSING_GAIN per unit of s.
DEMAND, OWN_GAIN, SENSING_GAIN, AMPLITUDE = range(4)


class Design(NamedTuple):
    links: FloatArray  # (links, 2, units): users, targets, clutter
    levels: FloatArray  # (links,): the weight or the least SINR, the gain threshold, or the cap
    ridges: FloatArray  # (links,)
    filters: Filters
    to_targets: FloatArray  # (beams, 2, units): sum_t y_tk f_t
    beams: FloatArray  # (beams, 2, units)
    received: ComplexArray  # (links, beams): B^H W
    per_user: FloatArray  # (4, users)
    target_mixes: ComplexArray  # (targets, beams): y
    per_unit: FloatArray  # (2, units): the unit weights, and scratch
    has_rate_thresholds: bool
    is_total: bool


def make_design(problem: ScaledProblem, user_ridges: FloatArray | float) -> Design:
    """Return room for the rounds. Clutter starts with a ridge of the root of its cap."""
    (n_units, n_users), n_targets = problem.channels.shape, len(problem.min_fractions)
    caps, has_thresholds = problem.max_clutter_fractions, problem.has_rate_thresholds
    wanted = problem.min_sinrs if has_thresholds else problem.weights
    levels = np.concatenate((wanted, problem.min_fractions, caps))
    ridges = np.sqrt(levels)
    ridges[:n_users] = np.where(wanted > 0, user_ridges, NO_NULL)
    beams = np.zeros((2, problem.n_beams, 2, n_units))
    return Design(
        to_planar(problem.links),
        levels,
        ridges,
        make_filters(len(levels), n_units),
        beams[0],
        beams[1],
        np.zeros((len(levels), problem.n_beams), complex),
        np.zeros((4, n_users)),
        np.zeros((n_targets, problem.n_beams), complex),
        np.ones((2, n_units)),
        has_thresholds,
        problem.is_total,
    )


@kernel
def receive(received: ComplexArray, links: FloatArray, beams: FloatArray) -> None:
    """Write B^H W."""
    for link in range(len(links)):
        for beam in range(len(beams)):
            received[link, beam] = inner(links[link], beams[beam])


@kernel
def disturbance_at(received: ComplexArray, user: int) -> float:
    """Return the interference plus noise at `user`."""
    total = 1.0
    for beam in range(received.shape[1]):
        if beam != user:
            total += power(received[user, beam])
    return total


@kernel
def rescale(beams: FloatArray, factor: float) -> None:
    for beam in range(len(beams)):
        assign(beams[beam], complex(factor), beams[beam])
