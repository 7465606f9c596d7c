"""The compiled search on a batch of blocks, over several cores."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tris_baselines.oracle.sum_rate.search import search_blocks
from tris_gym._support.arrays import BoolArray, ComplexArray
from tris_gym.beamforming.planar import to_beamformers
from tris_gym.beamforming.state import Block

CHUNKS_PER_THREAD = 16  # A few blocks take many times the mean.


def search_batch(
    blocks: Block, n_beams: int, n_threads: int, effort: int
) -> tuple[ComplexArray, BoolArray]:
    """Return scaled beamformers (batch, units, `n_beams`), and where feasible ones were found."""
    n_blocks, n_used = len(blocks.links), blocks.weights.shape[1] + blocks.min_fractions.shape[1]
    beams, values = np.zeros((n_blocks, n_used, *blocks.links.shape[2:])), np.zeros(n_blocks)
    size = -(-n_blocks // (CHUNKS_PER_THREAD * n_threads))

    def search_chunk(first: int) -> None:
        chunk = slice(first, first + size)
        search_blocks(beams[chunk], values[chunk], Block(*(each[chunk] for each in blocks)), effort)

    if min(n_threads, n_blocks) == 1:
        search_blocks(beams, values, blocks, effort)
    elif n_blocks:
        with ThreadPoolExecutor(n_threads) as threads:  # Compiled code releases the GIL.
            list(threads.map(search_chunk, range(0, n_blocks, size)))
    return to_beamformers(beams, n_beams), values > -np.inf
