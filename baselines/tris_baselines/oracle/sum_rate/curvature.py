"""BFGS's estimate of the inverse Hessian H: the whole matrix while it is small, else L-BFGS."""

from typing import NamedTuple

import numpy as np

from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import add_scaled, dot

MOST_DENSE = 200
DEPTH = 160


class Curvature(NamedTuple):
    dense: FloatArray  # room for H
    moves: FloatArray  # (depth, room): the latest steps s. With a dense H, the first is scratch.
    turns: FloatArray  # likewise, the changes y in the gradient
    products: FloatArray  # (2, depth): each s . y, and scratch


def make_curvature(room: int) -> Curvature:
    """Allocate the arrays for up to `room` variables."""
    rows, depth = min(room, MOST_DENSE), 1 if room <= MOST_DENSE else DEPTH
    return Curvature(*map(np.empty, [(rows, rows), (depth, room), (depth, room), (2, depth)]))


@kernel
def learn(curvature: Curvature, n_learnt: int, move: FloatArray, turn: FloatArray) -> None:
    """Update H to (I - s y^T / s.y) H (I - y s^T / s.y) + s s^T / s.y, for s . y > 0."""
    dense, moves, turns, products = curvature
    size, product, slot = len(move), dot(move, turn, len(move)), n_learnt % DEPTH
    if size > MOST_DENSE:
        products[0, slot] = product
        for entry in range(size):
            moves[slot, entry], turns[slot, entry] = move[entry], turn[entry]
        return
    bent = moves[0, :size]
    for row in range(size):
        for column in range(0 if n_learnt else size):
            dense[row, column] = 1.0 if row == column else 0.0
        bent[row] = dot(dense[row], turn, size) / product
    add_scaled(bent, -0.5 * (1.0 + dot(turn, bent, size)) / product, move)
    for row in range(size):
        along, across = move[row], bent[row]
        for column in range(size):
            dense[row, column] -= along * bent[column] + across * move[column]


@kernel
def descend(direction: FloatArray, curvature: Curvature, n_learnt: int, slope: FloatArray) -> None:
    """Write the quasi-Newton step -H `slope`."""
    dense, moves, turns, products = curvature
    size = len(direction)
    is_dense = n_learnt > 0 and size <= MOST_DENSE
    for entry in range(size):
        direction[entry] = -(dot(dense[entry], slope, size) if is_dense else slope[entry])
    if is_dense or not n_learnt:
        return
    n_kept, newest = min(n_learnt, DEPTH), (n_learnt - 1) % DEPTH
    for age in range(n_kept):
        slot = (n_learnt - 1 - age) % DEPTH
        products[1, slot] = dot(moves[slot], direction, size) / products[0, slot]
        add_scaled(direction, -products[1, slot], turns[slot])
    scale = products[0, newest] / dot(turns[newest], turns[newest], size)
    for entry in range(size):
        direction[entry] *= scale
    for pair in range(n_kept):
        slot = (n_learnt - n_kept + pair) % DEPTH
        back = dot(turns[slot], direction, size) / products[0, slot]
        add_scaled(direction, products[1, slot] - back, moves[slot])
