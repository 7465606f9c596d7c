"""What a picture of the environment shows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tris_gym.model.metrics import Metrics
from tris_gym.model.problem import Problem
from tris_gym.utils.arrays import ComplexArray, FloatArray

TRAIL_BLOCKS = 200
FRAMES_PER_SECOND = 20


class Snapshot(NamedTuple):
    """The true block that was played last. After a reset: the first block, with no beams."""

    block: int  # blocks played so far
    problem: Problem
    beamformers: ComplexArray  # (units, beams) [sqrt(W)]
    metrics: Metrics
    trails: FloatArray  # (<= TRAIL_BLOCKS, links, 3) [m], newest last; NaN where not known
    known: Mapping[str, Any] = {}
