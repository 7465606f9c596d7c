"""When the blocks of a file were taken, where several of its axes were flattened into them."""

import math
from collections.abc import Mapping

import numpy as np

from tris_gym.channels.splits import FEWEST_BLOCKS
from tris_gym.io.arrays.axes import BLOCK_AXES, UNIT_AXES
from tris_gym.utils.arrays import IntArray


def find_instants(
    lengths: Mapping[str, int], user_rows: IntArray, kept: IntArray
) -> tuple[IntArray | None, str]:
    """Return `Recording`'s instants and split warning, for the blocks that are `kept`.

    `lengths` are those of the axes as they were read. The block axes run fastest, so every row of
    users and every index of another axis passes through the same instants.
    """
    others = [
        name
        for name, length in lengths.items()
        if length > 1 and name not in (*BLOCK_AXES, *UNIT_AXES, "user", "part")
    ]
    if not others and len(user_rows) == 1:
        return None, ""
    instants = kept % math.prod(lengths.get(name, 1) for name in BLOCK_AXES)
    if len(np.unique(instants)) >= FEWEST_BLOCKS:
        return instants, ""
    if not others and len(np.unique(user_rows)) == user_rows.size:
        return None, ""  # Each part has users of its own.
    axes = " and ".join(["rows of users"] * (len(user_rows) > 1) + others)
    return None, (
        f"The blocks run over {axes}, but over fewer than {FEWEST_BLOCKS} time instants. The "
        'training and test splits may therefore share channels. If an axis is time, name it "time" '
        "in --axes. Otherwise test on another file."
    )
