"""What the beams of one block must achieve, in the form that compiled code reads."""

import math
from typing import NamedTuple

import numpy as np

from tris_gym._support.arrays import BoolArray, ComplexArray, FloatArray, inlined, kernel, power
from tris_gym.model.metrics import shortfall
from tris_gym.model.physics import row_power
from tris_gym.model.problem import ScaledProblem

PERFECT_NULL, NO_NULL = 1e-9, 1e12  # Ridges. The first keeps collinear users invertible.
TINY = 1e-100


class Block(NamedTuple):
    links: ComplexArray  # (links, units): users, clutter, targets
    weights: FloatArray  # (users,)
    min_sinrs: FloatArray  # (users,)
    min_fractions: FloatArray  # (targets,)
    caps: FloatArray  # (clutter,)
    maximise_gain: bool


def min_sinrs(problem: ScaledProblem) -> FloatArray:
    """Return the SINR (users,) that each rate threshold asks for, capped short of overflow."""
    return np.expm1(np.minimum(problem.min_rates, 200.0) * math.log(2.0))


def served_users(problem: ScaledProblem) -> BoolArray:
    """Return which users (users,) matter: those with a weight, or with a rate threshold."""
    return (problem.min_rates if problem.maximise_gain else problem.weights) > 0


@inlined
def disturbance_at(received: ComplexArray, user: int) -> float:
    """Return the interference plus noise at `user`."""
    total = 1.0
    for beam in range(received.shape[1]):
        if beam != user:
            total += power(received[user, beam])
    return total


@kernel
def worst_shortfall(received: ComplexArray, block: Block) -> float:
    """Return the worst relative shortfall of a SINR or a gain."""
    worst = 0.0
    for user, sinr in enumerate(block.min_sinrs):
        worst = max(
            worst, shortfall(power(received[user, user]) / disturbance_at(received, user), sinr)
        )
    first = len(received) - len(block.min_fractions)
    for target, fraction in enumerate(block.min_fractions):
        worst = max(worst, shortfall(row_power(received, first + target), fraction))
    return worst
