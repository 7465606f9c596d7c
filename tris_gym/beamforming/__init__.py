"""Beamforming algorithms that the action modes and the solvers share."""

from tris_gym.beamforming.batch import priced_beams
from tris_gym.model.scaled import scale_blocks

__all__ = ["priced_beams", "scale_blocks"]
