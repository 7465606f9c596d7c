"""What BFGS has learnt of the inverse Hessian: the whole matrix while it is small, else L-BFGS."""

from typing import NamedTuple

import numpy as np

from tris_baselines._support.products import add_scaled
from tris_baselines.oracle.gain.linalg import dot
from tris_gym._support.arrays import FloatArray, IntArray, compiled, kernel

MOST_DENSE = 200
DEPTH = 160


class Curvature(NamedTuple):
    dense: FloatArray  # (size, size), or no rows
    moves: FloatArray  # (depth, size); where `dense` is used, one row of scratch
    turns: FloatArray  # likewise, the changes in the gradient
    products: FloatArray  # (2, depth): each move . turn, and scratch
    n_learnt: IntArray  # (1,)


@compiled
def make_curvature(size: int) -> Curvature:
    rows, depth = (size, 1) if size <= MOST_DENSE else (0, DEPTH)
    moves, turns = np.zeros((depth, size)), np.zeros((depth, size))
    return Curvature(
        np.zeros((rows, size)), moves, turns, np.zeros((2, depth)), np.zeros(1, np.int64)
    )


@kernel
def learn(curvature: Curvature, move: FloatArray, turn: FloatArray) -> None:
    """Take in a `move` and the `turn` of the gradient along it. Their product must be positive."""
    dense, moves, turns, products, count = curvature
    size, product = len(move), dot(move, turn, len(move))
    slot, count[0] = count[0] % len(moves), count[0] + 1
    if not len(dense):
        products[0, slot] = product
        for entry in range(size):
            moves[slot, entry], turns[slot, entry] = move[entry], turn[entry]
        return
    bent = moves[0]
    for row in range(size):
        if count[0] == 1:
            dense[row, row] = 1.0
        bent[row] = dot(dense[row], turn, size) / product
    add_scaled(bent, -0.5 * (1.0 + dot(turn, bent, size)) / product, move)
    for row in range(size):
        along, across = move[row], bent[row]
        for column in range(size):
            dense[row, column] -= along * bent[column] + across * move[column]


@kernel
def descend(direction: FloatArray, curvature: Curvature, gradient: FloatArray) -> None:
    """Write the quasi-Newton step."""
    dense, moves, turns, products, counts = curvature
    size, depth, count = len(direction), len(moves), counts[0]
    for entry in range(size):
        direction[entry] = -(
            dot(dense[entry], gradient, size) if len(dense) * count else gradient[entry]
        )
    if len(dense) or not count:
        return
    oldest, newest = max(0, count - depth), (count - 1) % depth
    for pair in range(count - 1, oldest - 1, -1):
        slot = pair % depth
        products[1, slot] = dot(moves[slot], direction, size) / products[0, slot]
        add_scaled(direction, -products[1, slot], turns[slot])
    scale = products[0, newest] / dot(turns[newest], turns[newest], size)
    for entry in range(size):
        direction[entry] *= scale
    for pair in range(oldest, count):
        slot = pair % depth
        back = dot(turns[slot], direction, size) / products[0, slot]
        add_scaled(direction, products[1, slot] - back, moves[slot])
