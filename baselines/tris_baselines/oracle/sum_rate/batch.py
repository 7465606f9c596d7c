"""The compiled search on a batch of blocks, in several threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tris_baselines.oracle.sum_rate.search import search_blocks
from tris_gym.beamforming.planar import to_beamformers
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import BoolArray, ComplexArray

CHUNKS_PER_THREAD = 16  # A few blocks take many times the mean.


def search_batch(
    blocks: ScaledProblem, n_beams: int, n_threads: int, effort: int
) -> tuple[ComplexArray, BoolArray]:
    """Return scaled beamformers (batch, units, `n_beams`), and where feasible ones were found."""
    n_blocks, n_units, n_users = blocks.channels.shape
    beams = np.zeros((n_blocks, n_users + blocks.targets.shape[2], 2, n_units))
    values, size = np.zeros(n_blocks), -(-n_blocks // (CHUNKS_PER_THREAD * n_threads))

    def search_chunk(first: int) -> None:
        chunk = slice(first, first + size)
        search_blocks(beams[chunk], values[chunk], blocks.pick(chunk), effort)

    if min(n_threads, n_blocks) == 1:
        search_blocks(beams, values, blocks, effort)
    elif n_blocks:
        with ThreadPoolExecutor(n_threads) as threads:  # Compiled code releases the GIL.
            list(threads.map(search_chunk, range(0, n_blocks, size)))
    return to_beamformers(beams, n_beams), values > -np.inf
