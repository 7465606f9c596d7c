"""What the priced iteration works on: a block in scaled units, and an iterate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tris_gym._support.arrays import ComplexArray, FloatArray, IntArray, compiled, inlined, internal
from tris_gym._support.errors import InputError
from tris_gym._support.limits import MAX_USERS
from tris_gym.beamforming.planar import assign, to_planar
from tris_gym.model.problem import ScaledProblem

MARGIN = 4e-7  # An iterate aims this far inside each limit, relative to it.


class Block(NamedTuple):
    """One problem, or a batch along a first axis, in the units of `ScaledProblem`."""

    links: FloatArray  # (links, 2, units), planar: users, targets, clutter
    weights: FloatArray  # (users,), the largest being 1
    min_fractions: FloatArray  # (targets,)
    caps: FloatArray  # (clutter,)


class State(NamedTuple):
    """An iterate, and the scratch of a step. Its links are the served users, the clutter, and the
    targets that have a threshold. The first two kinds are protected: they stand in A_k."""

    counts: IntArray  # (3,): served users, protected links, targets
    rows: IntArray  # (links,), where each stands in the `Block`
    links: FloatArray  # (links, 2, units)
    goals: FloatArray  # (links,): a user's weight, or the gain fraction aimed at
    prices: FloatArray  # (links,): mu, nu, lambda
    unit_prices: FloatArray  # (units,): d
    beams: FloatArray  # (beams, 2, units): the served users', then one per target
    received: ComplexArray  # (links, beams)
    heard: FloatArray  # (links,): T_k, or the gain fraction
    drives: FloatArray  # (links,): the size of (c_k / T_k) g_k^H w_k in the last step
    leaks: FloatArray  # (links,): I_k - 1, or a clutter's gain, before the rows were normalised
    weighted: FloatArray  # (links, 2, units): diag(d)^-1 times each link
    filters: FloatArray  # (links, 2, units): A_k^-1 g_k for users, A^-1 a_t for targets
    inverse: ComplexArray  # (links, links)
    couplings: ComplexArray  # (links, targets): A_k^-1 a_t = A^-1 a_t + this times A_k^-1 g_k
    pulls: FloatArray  # (targets, beams, 2, units): lambda_t A_k^-1 a_t a_t^H w_k
    shares: ComplexArray  # (beams, targets): how much of each target a start adds to each beam
    slopes: FloatArray  # (targets, targets + 2): of gain in ln(lambda); then the miss and the move
    per_unit: FloatArray  # (3, units)
    vector: FloatArray  # (2, 2, units)


def to_blocks(
    links: ComplexArray, weights: FloatArray, min_fractions: FloatArray, caps: FloatArray
) -> Block:
    """Return a batch, from scaled `links` (batch, links, units) and a row of the rest for each."""
    if weights.shape[1] > MAX_USERS:  # A set of users is the bits of one integer.
        raise InputError(f"There are {weights.shape[1]} users. The limit is {MAX_USERS}.")
    largest = np.maximum(weights.max(axis=1, keepdims=True), 1e-300)
    amounts = (
        np.array(each, float, order="C") for each in (weights / largest, min_fractions, caps)
    )
    return Block(to_planar(links), *amounts)


def stack_blocks(problems: Sequence[ScaledProblem]) -> Block:
    """Return a batch of `problems` that have the same size."""
    channels, targets, clutter, weights, _, min_fractions, caps, *_ = zip(*problems, strict=True)
    links = np.concatenate([channels, targets, clutter], axis=2).swapaxes(1, 2)
    return to_blocks(links, np.array(weights), np.array(min_fractions), np.array(caps))


@compiled
def block_at(blocks: Block, item: int) -> Block:
    links, weights, min_fractions, caps = blocks
    return Block(links[item], weights[item], min_fractions[item], caps[item])


@compiled
def make_state(block: Block) -> State:
    """Return room for an iterate of any block of this size."""
    n_links, n_units, n_targets = len(block.links), block.links.shape[2], len(block.min_fractions)
    n_beams = len(block.weights) + n_targets
    return State(
        np.zeros(3, np.int64),
        np.zeros(n_links, np.int64),
        np.zeros((n_links, 2, n_units)),
        np.zeros(n_links),
        np.zeros(n_links),
        np.zeros(n_units),
        np.zeros((n_beams, 2, n_units)),
        np.zeros((n_links, n_beams), np.complex128),
        np.zeros(n_links),
        np.zeros(n_links),
        np.zeros(n_links),
        np.zeros((n_links, 2, n_units)),
        np.zeros((n_links, 2, n_units)),
        np.zeros((n_links, n_links), np.complex128),
        np.zeros((n_links, n_targets), np.complex128),
        np.zeros((n_targets, n_beams, 2, n_units)),
        np.zeros((n_beams, n_targets), np.complex128),
        np.zeros((n_targets, n_targets + 2)),
        np.zeros((3, n_units)),
        np.zeros((2, 2, n_units)),
    )


@internal
def select(state: State, block: Block, served: int) -> None:
    """Take the users whose bits are set in `served`, and give every price its first value."""
    n_users, n_targets = len(block.weights), len(block.min_fractions)
    count, total, needed = 0, 0.0, 0.0
    for user in range(n_users):
        if served >> user & 1:
            count = _take(state, count, block, user, block.weights[user])
            total += block.weights[user]
    state.counts[0] = count
    for clutter, cap in enumerate(block.caps):
        count = _take(state, count, block, n_users + n_targets + clutter, cap * (1.0 - MARGIN))
    state.counts[1] = count
    for target, fraction in enumerate(block.min_fractions):
        if fraction > 0.0:
            count = _take(state, count, block, n_users + target, fraction * (1.0 + MARGIN))
            needed += fraction
    state.counts[2] = count - state.counts[1]
    gain_price = 0.8 * total / (1.0 - min(needed, 0.999)) if needed > 0.0 else 0.0
    for link in range(count):
        if link < state.counts[0]:
            state.prices[link] = state.goals[link]
        elif link < state.counts[1]:
            state.prices[link] = total / math.sqrt(state.goals[link])
        else:
            state.prices[link] = gain_price
    state.drives[:] = 0.0
    state.unit_prices[:] = (total + min(needed, 1.0) * gain_price) / len(state.unit_prices)


@inlined
def _take(state: State, count: int, block: Block, row: int, goal: float) -> int:
    state.rows[count], state.goals[count] = row, goal
    assign(state.links[count], 1.0 + 0j, block.links[row])
    return count + 1


@inlined
def row_of_beam(state: State, beam: int) -> int:
    """Return which of the block's beams, the users' and then the targets', this one is."""
    return state.rows[beam if beam < state.counts[0] else beam + state.counts[1] - state.counts[0]]


@internal
def store(beams: FloatArray, state: State) -> None:
    """Write the iterate into `beams` (users + targets, 2, units). The others' beams are zero."""
    beams[:] = 0.0
    for beam in range(state.counts[0] + state.counts[2]):
        assign(beams[row_of_beam(state, beam)], 1.0 + 0j, state.beams[beam])


@internal
def load(state: State, beams: FloatArray) -> None:
    """Take the selected users' beams, and the targets', from `beams`: the reverse of `store`."""
    for beam in range(state.counts[0] + state.counts[2]):
        assign(state.beams[beam], 1.0 + 0j, beams[row_of_beam(state, beam)])
