"""The beampattern gain toward each target and clutter direction, as a fraction of its maximum."""

from tris_gym.measures.base import Array, Block, register_measure


def gain_fraction(block: Block, beams: Array) -> Array:
    """Return ||h_t^H W||^2 / (the maximum power that target t could receive)."""
    gains = block.xp.sum(block.received(block.targets, beams), axis=2)
    return gains / block.max_gains[:, : gains.shape[1]]


def clutter_fraction(block: Block, beams: Array) -> Array:
    """Return ||h_c^H W||^2 / (the maximum power that clutter direction c could receive)."""
    gains = block.xp.sum(block.received(block.clutter, beams), axis=2)
    return gains / block.max_gains[:, block.targets.shape[2] :]


register_measure("gain_fraction", gain_fraction, convex=True)
register_measure("clutter_fraction", clutter_fraction, better="lower", convex=True)
