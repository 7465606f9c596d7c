"""The priced iteration on a batch of blocks."""

import numpy as np

from tris_gym.arrays import ComplexArray, FloatArray, compiled
from tris_gym.beamforming.planar import to_beamformers
from tris_gym.beamforming.priced import run
from tris_gym.beamforming.starts import start
from tris_gym.beamforming.state import Block, block_at, make_state, store, to_blocks
from tris_gym.metrics import Rules
from tris_gym.physics import coherent_gains


def scale_blocks(links: ComplexArray, min_fractions: FloatArray, rules: Rules) -> Block:
    """Return a batch from `links` (batch, links, units) in SI, and thresholds (batch, targets).

    `rules.weights` may have a row for each block.
    """
    n_users, n_targets = len(rules.noise_powers), min_fractions.shape[1]
    peaks = rules.unit_power * coherent_gains(np.ascontiguousarray(links))
    peaks[:, :n_users] = rules.noise_powers
    target_peaks, clutter_peaks = np.split(peaks[:, n_users:], [n_targets], axis=1)
    # A `Problem` keeps its limits in watts. Rounding as it does gives its answer to the last bit.
    return to_blocks(
        links * np.sqrt(rules.unit_power / peaks)[:, :, None],
        np.broadcast_to(rules.weights, (len(links), n_users)),
        min_fractions * target_peaks / target_peaks,
        rules.max_clutter_fractions * clutter_peaks / clutter_peaks,
    )


def priced_beams(blocks: Block, n_steps: int) -> ComplexArray:
    """Return beams (batch, units, users + targets), with rows of norm 1, after `n_steps`.

    Every user with a weight is served, and a block with none gets no beams. The limits on the
    gains hold only as the iteration settles, so check them.
    """
    n_beams = blocks.weights.shape[1] + blocks.min_fractions.shape[1]
    beams = np.zeros((len(blocks.links), n_beams, *blocks.links.shape[2:]))
    if len(beams):
        _iterate(beams, blocks, int(n_steps))
    return to_beamformers(beams, n_beams)


@compiled
def _iterate(beams: FloatArray, blocks: Block, n_steps: int) -> None:
    state = make_state(block_at(blocks, 0))
    for item in range(len(beams)):
        block, served = block_at(blocks, item), 0
        for user, weight in enumerate(block.weights):
            served |= (weight > 0.0) << user
        if served:
            start(state, block, served, 0, 0)
            run(state, n_steps, 0.0)
            store(beams[item], state)
