"""The power that all units radiate together."""

from tris_gym.measures.base import Array, Block, register_measure


def power(block: Block, beams: Array) -> Array:
    """Return ||W||_F^2."""
    xp = block.xp
    return xp.sum(xp.real(beams) ** 2 + xp.imag(beams) ** 2, axis=(1, 2))


register_measure("power", power, unit="W", better="lower", convex=True)
