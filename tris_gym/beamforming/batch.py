"""The priced iteration on a batch of blocks."""

from numbers import Integral

import numpy as np

from tris_gym._support.arrays import ComplexArray, FloatArray, compiled
from tris_gym._support.errors import InputError
from tris_gym._support.limits import MAX_USERS
from tris_gym.beamforming.planar import to_beamformers
from tris_gym.beamforming.priced import run
from tris_gym.beamforming.starts import start
from tris_gym.beamforming.state import Block, block_at, make_state, store, to_blocks
from tris_gym.model.metrics import Rules
from tris_gym.model.physics import coherent_gains


def scale_blocks(links: ComplexArray, min_fractions: FloatArray, rules: Rules) -> Block:
    """Return a batch from `links` (batch, links, units) in SI, and thresholds (batch, targets).

    `rules.weights` may have a row for each block.
    """
    links, min_fractions = np.asarray(links, complex), np.asarray(min_fractions, float)
    _check_sizes(links, min_fractions, rules)
    n_users, n_targets = len(rules.noise_powers), min_fractions.shape[1]
    peaks = rules.unit_power * coherent_gains(np.ascontiguousarray(links))
    peaks[:, :n_users] = rules.noise_powers
    target_peaks, clutter_peaks = np.split(peaks[:, n_users:], [n_targets], axis=1)
    # A `Problem` keeps its limits in watts. Rounding as it does gives its answer to the last bit.
    return to_blocks(
        links * np.sqrt(rules.unit_power / peaks)[:, :, None],
        np.broadcast_to(np.asarray(rules.weights, float), (len(links), n_users)),
        min_fractions * target_peaks / target_peaks,
        rules.max_clutter_fractions * clutter_peaks / clutter_peaks,
    )


def priced_beams(blocks: Block, n_steps: int) -> ComplexArray:
    """Return beams (batch, units, users + targets), with rows of norm 1, after `n_steps`.

    Every user with a weight is served, and a block with none gets no beams. The limits on the
    gains hold only as the iteration settles, so check them.
    """
    _check_blocks(blocks)
    if not isinstance(n_steps, Integral) or n_steps < 0:
        raise InputError(f"n_steps is {n_steps!r}. Give a whole number, 0 or more.")
    n_beams = blocks.weights.shape[1] + blocks.min_fractions.shape[1]
    beams = np.zeros((len(blocks.links), n_beams, *blocks.links.shape[2:]))
    if len(beams):
        _iterate(beams, blocks, int(n_steps))
    return to_beamformers(beams, n_beams)


def _check_sizes(links: ComplexArray, min_fractions: FloatArray, rules: Rules) -> None:
    n_users, n_clutter = len(rules.noise_powers), len(rules.max_clutter_fractions)
    if links.ndim != 3 or links.shape[1] <= n_users + n_clutter:
        raise InputError(
            f"links has shape {links.shape}. Give (batch, links, units), with {n_users} users, "
            f"then the targets, and then {n_clutter} clutter directions."
        )
    needed = (len(links), links.shape[1] - n_users - n_clutter)
    if min_fractions.shape != needed:
        raise InputError(f"min_fractions has shape {min_fractions.shape}. Give {needed}.")
    if np.shape(rules.weights) not in ((n_users,), (len(links), n_users)):
        raise InputError(f"Give {n_users} weights, or a row of them for each block.")


def _check_blocks(blocks: Block) -> None:
    """Compiled code checks no index, so nothing of a wrong size may reach it."""
    if not (
        isinstance(blocks, Block)
        and [np.ndim(each) for each in blocks] == [4, 2, 2, 2]
        and len({len(each) for each in blocks}) == 1
        and blocks.links.shape[1:3] == (sum(each.shape[1] for each in blocks[1:]), 2)
        and blocks.weights.shape[1] <= MAX_USERS
    ):
        raise InputError("blocks is not a batch of one size. Pass what scale_blocks returns.")
    for name, values in blocks._asdict().items():
        if not np.isfinite(values).all() or (name != "links" and (values < 0).any()):
            raise InputError(
                f"{name} has a NaN, an infinity or a negative value. Give finite numbers, "
                "and weights and limits of zero or more."
            )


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
