"""What the priced iteration works on: a block of a `ScaledProblem`, and an iterate."""

import math
from typing import Any, NamedTuple

import numpy as np

from tris_gym.beamforming.planar import assign, clear, to_planar
from tris_gym.beamforming.protection import Filters, make_filters
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.errors import InputError
from tris_gym.utils.limits import MAX_USERS
from tris_gym.utils.linalg import fill

MARGIN = 4e-7  # The iteration tightens each constraint by this relative margin.
N_SERVED, N_BEAMS, N_LINKS, N_USERS, N_TARGETS = range(5)


class State(NamedTuple):
    """An iterate, and the scratch of a step.

    Its links are the served users, the targets that have a threshold, and the clutter. Each of the
    first two kinds has a beam, with the link's own index. Vectors over the units are planar.
    """

    counts: (
        IntArray  # (5,): the iterate's served users, beams and links; the block's users, targets
    )
    block_links: FloatArray  # (links, 2, units)
    block_levels: FloatArray  # (links,): the weight c_k, the gain threshold, or the clutter's cap
    rows: IntArray  # (links,), where each of the iterate's links stands in the block
    links: FloatArray  # (links, 2, units)
    levels: FloatArray  # (links,): the weight, or the gain fraction aimed at
    prices: FloatArray  # (links,): mu, lambda, nu
    unit_prices: FloatArray  # (units,): d
    beams: FloatArray  # (beams, 2, units)
    received: ComplexArray  # (links, beams): B^H W
    per_link: FloatArray  # (3, links): see `priced`
    filters: Filters
    target_terms: FloatArray  # (targets, beams, 2, units): lambda_t A_k^-1 a_t a_t^H w_k
    slopes: FloatArray  # (targets, targets + 2): of gain in ln(lambda); then the miss and the move
    per_unit: FloatArray  # (3, units): the rows' norms, their reciprocals, and scratch
    scratch: FloatArray  # (2, 2, units)
    is_total: bool  # The units share their power, so all have one price.


_FILTERS = State._fields.index("filters")
_AFTER_FILTERS = _FILTERS + len(Filters._fields)


def make_state(blocks: ScaledProblem) -> State:
    """Allocate the state for any block of this size."""
    (n_units, n_users), n_targets = blocks.channels.shape[-2:], blocks.targets.shape[-1]
    n_beams, n_links = n_users + n_targets, n_users + n_targets + blocks.clutter.shape[-1]
    return State(
        np.array([0, 0, 0, n_users, n_targets], np.int64),
        np.zeros((n_links, 2, n_units)),
        np.zeros(n_links),
        np.zeros(n_links, np.int64),
        np.zeros((n_links, 2, n_units)),
        np.zeros(n_links),
        np.zeros(n_links),
        np.zeros(n_units),
        np.zeros((n_beams, 2, n_units)),
        np.zeros((n_links, n_beams), complex),
        np.zeros((3, n_links)),
        make_filters(n_links, n_units),
        np.zeros((n_targets, n_beams, 2, n_units)),
        np.zeros((n_targets, n_targets + 2)),
        np.zeros((3, n_units)),
        np.zeros((2, 2, n_units)),
        blocks.is_total,
    )


def flatten(state: State) -> tuple[Any, ...]:
    """Return the fields as flat arguments, which numba passes faster than a nested named tuple."""
    return *state[:_FILTERS], *state.filters, *state[_FILTERS + 1 :]


@kernel
def unflatten(fields: tuple[Any, ...]) -> State:
    filters = Filters(*fields[_FILTERS:_AFTER_FILTERS])
    return State(*(fields[:_FILTERS] + (filters,) + fields[_AFTER_FILTERS:]))  # noqa: RUF005


def links_and_levels(blocks: ScaledProblem) -> tuple[FloatArray, FloatArray]:
    """Return the arguments of `load_block`, with the largest weight scaled to 1."""
    if (n_users := blocks.weights.shape[-1]) > MAX_USERS:  # A set of users is stored as a bit mask.
        raise InputError(
            f"There are {n_users} users, but at most {MAX_USERS} are supported. Use fewer users."
        )
    weights = blocks.weights / np.maximum(blocks.weights.max(axis=-1, keepdims=True), 1e-300)
    levels = np.concatenate((weights, blocks.min_fractions, blocks.max_clutter_fractions), axis=-1)
    return to_planar(np.concatenate(blocks[:3], axis=-1).mT), np.ascontiguousarray(levels)


@kernel
def load_block(state: State, links: FloatArray, levels: FloatArray) -> None:
    for link in range(len(links)):
        assign(state.block_links[link], 1.0 + 0j, links[link])
        state.block_levels[link] = levels[link]


@kernel
def select(state: State, served: int) -> None:
    """Take the users whose bits are set in `served`, and give every price its first value.

    With C the sum of their weights and tau that of the thresholds, mu_k = c_k, nu = C / sqrt(cap),
    lambda = 0.8 C / (1 - tau), and d_n = (C + tau lambda) / N.
    """
    counts, levels = state.counts, state.levels
    n_users, first_clutter = counts[N_USERS], counts[N_USERS] + counts[N_TARGETS]
    count, n_served, n_beams, total, needed = 0, 0, 0, 0.0, 0.0
    for row in range(len(levels)):
        level = state.block_levels[row]
        if row >= first_clutter:
            level *= 1.0 - MARGIN
        elif row < n_users and served >> row & 1:
            total, n_served, n_beams = total + level, count + 1, count + 1
        elif row >= n_users and level > 0.0:
            needed, level, n_beams = needed + level, level * (1.0 + MARGIN), count + 1
        else:
            continue
        state.rows[count], levels[count] = row, level
        assign(state.links[count], 1.0 + 0j, state.block_links[row])
        count += 1
    counts[N_SERVED], counts[N_BEAMS], counts[N_LINKS] = n_served, n_beams, count
    gain_price = 0.8 * total / (1.0 - min(needed, 0.999))
    for link in range(count):
        other_price = gain_price if link < n_beams else total / math.sqrt(levels[link])
        state.prices[link] = levels[link] if link < n_served else other_price
    fill(state.unit_prices, (total + min(needed, 1.0) * gain_price) / len(state.unit_prices))


@kernel
def store(beams: FloatArray, state: State) -> None:
    """Write the iterate into `beams` (users + targets, 2, units). The others' beams are zero."""
    for beam in range(len(beams)):
        clear(beams[beam])
    for beam in range(state.counts[N_BEAMS]):
        assign(beams[state.rows[beam]], 1.0 + 0j, state.beams[beam])
