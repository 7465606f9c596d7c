"""The priced iteration on a batch of blocks."""

from numbers import Integral

import numpy as np

from tris_gym.beamforming.planar import to_beamformers
from tris_gym.beamforming.priced import run
from tris_gym.beamforming.starts import ALIGNED, start
from tris_gym.beamforming.state import (
    N_USERS,
    State,
    links_and_levels,
    load_block,
    make_state,
    store,
)
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled
from tris_gym.utils.errors import InputError


def priced_beams(blocks: ScaledProblem, n_steps: int) -> ComplexArray:
    """Return beams (batch, units, users + targets), at full scaled power, after `n_steps`.

    Every user with a weight is served, and a block with none gets no beams. The limits on the
    gains hold only as the iteration settles, so check them.
    """
    _check_blocks(blocks)
    if not isinstance(n_steps, Integral) or n_steps < 0:
        raise InputError(f"n_steps is {n_steps!r}. Give a whole number, 0 or more.")
    state, (links, levels) = make_state(blocks), links_and_levels(blocks)
    beams = np.zeros((len(links), *state.beams.shape))
    _iterate(beams, links, levels, state, int(n_steps))
    return to_beamformers(beams, len(state.beams))


def _check_blocks(blocks: ScaledProblem) -> None:
    """Compiled code checks no index, so nothing of a wrong size may reach it."""
    shapes = [np.shape(each) for each in blocks[:7]] if isinstance(blocks, ScaledProblem) else []
    if not (
        [len(each) for each in shapes] == [3, 3, 3, 2, 2, 2, 2]
        and shapes[0][:2] == shapes[1][:2] == shapes[2][:2]
        and [each[::2] for each in shapes[:3]] == [shapes[3], *shapes[5:]]
    ):
        raise InputError("blocks is not a batch of one size. Pass what scale_blocks returns.")
    for name, values in zip(blocks._fields, blocks[:7], strict=False):
        if not np.isfinite(values).all() or (np.ndim(values) == 2 and np.less(values, 0).any()):
            raise InputError(
                f"{name} has a NaN, an infinity or a negative value. Give finite numbers, "
                "and weights and limits of zero or more."
            )


@compiled
def _iterate(
    beams: FloatArray, links: FloatArray, levels: FloatArray, state: State, n_steps: int
) -> None:
    for item in range(len(beams)):
        served = 0
        for user in range(state.counts[N_USERS]):
            served |= (levels[item, user] > 0.0) << user
        if served:
            load_block(state, links[item], levels[item])
            start(state, served, ALIGNED, 0)
            run(state, n_steps, 0.0)
            store(beams[item], state)
