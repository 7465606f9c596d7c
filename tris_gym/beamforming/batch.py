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
    """Run `n_steps` of the priced iteration, and return beams (batch, units, users + targets).

    The beams are at full power, in the scaled units of `blocks`. Every user with a positive weight
    is served. A block in which all weights are zero gets zero beams. The gain constraints hold only
    after the iteration has converged, so check them in the result.
    """
    _check_blocks(blocks)
    if not isinstance(n_steps, Integral) or n_steps < 0:
        raise InputError(f"n_steps is {n_steps!r}. Give a whole number, 0 or more.")
    state, (links, levels) = make_state(blocks), links_and_levels(blocks)
    beams = np.zeros((len(links), *state.beams.shape))
    _iterate(beams, links, levels, state, int(n_steps))
    return to_beamformers(beams, len(state.beams))


def _check_blocks(blocks: ScaledProblem) -> None:
    """Check the shapes and values, because compiled code does not check array bounds."""
    shapes = [np.shape(each) for each in blocks[:7]] if isinstance(blocks, ScaledProblem) else []
    if not (
        [len(each) for each in shapes] == [3, 3, 3, 2, 2, 2, 2]
        and shapes[0][:2] == shapes[1][:2] == shapes[2][:2]
        and [each[::2] for each in shapes[:3]] == [shapes[3], *shapes[5:]]
    ):
        raise InputError(
            "blocks is not a batch with consistent shapes. Pass the result of scale_blocks."
        )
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
