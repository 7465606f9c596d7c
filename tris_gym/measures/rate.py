"""The users' rates, when each treats all other beams as noise."""

import math

from tris_gym.measures.base import Array, Block, namespace, register_measure


def rate(block: Block, beams: Array) -> Array:
    """Return R_k = log2(1 + |h_k^H w_k|^2 / (sum_{j != k} |h_k^H w_j|^2 + noise_k))."""
    xp, powers = block.xp, block.received(block.channels, beams)
    own = xp.eye(*powers.shape[1:], dtype=powers.dtype)
    signal, interference = xp.sum(powers * own, axis=2), xp.sum(powers * (1.0 - own), axis=2)
    return xp.log1p(signal / (interference + block.noise_power)) / math.log(2.0)


def sum_rate(block: Block, beams: Array) -> Array:
    """Return sum_k c_k R_k, with the weights c_k."""
    return block.xp.sum(block.weights * block.measure("rate", beams), axis=1)


def max_min_rate(block: Block, beams: Array) -> Array:
    """Return `relative_rates`, whose minimum is the lowest weighted rate."""
    return relative_rates(block.measure("rate", beams), block.weights)


def relative_rates(rates: Array, weights: Array) -> Array:
    """Return R_k / c_k (..., users).

    A user with zero weight gets the largest value, and so is never the minimum.
    """
    xp, counts = namespace(rates), weights > 0
    relative = rates / xp.where(counts, weights, math.inf)
    return xp.where(counts, relative, xp.max(relative, axis=-1, keepdims=True))


register_measure("rate", rate, unit="bit/s/Hz")
register_measure("sum_rate", sum_rate, unit="bit/s/Hz")
register_measure("max_min_rate", max_min_rate, unit="bit/s/Hz")
