"""The splits of a recording.

Each split is contiguous in time, because neighbouring blocks are correlated.
"""

from tris_gym.utils.errors import InputError, choose

SPLITS = ("train", "validation", "test", "all")
VALIDATION_SHARE, TEST_SHARE = 0.1, 0.2
FEWEST_BLOCKS = 3  # one for each part


def split_name(split: object) -> str:
    return choose("split", split, {name: name for name in SPLITS})


def split_blocks(n_blocks: int, split: str) -> range:
    """Return the blocks of `split`: the first 70 %, the next 10 %, the last 20 %, or all."""
    if (split := split_name(split)) == "all":
        return range(n_blocks)
    if n_blocks < FEWEST_BLOCKS:
        raise InputError(
            f"split={split} needs {FEWEST_BLOCKS} blocks or more, and the channels have "
            f"{n_blocks}. Give more blocks, or use split=all."
        )
    first_test = n_blocks - max(round(TEST_SHARE * n_blocks), 1)
    first_validation = first_test - max(round(VALIDATION_SHARE * n_blocks), 1)
    edges = 0, first_validation, first_test, n_blocks
    return range(edges[SPLITS.index(split)], edges[SPLITS.index(split) + 1])
