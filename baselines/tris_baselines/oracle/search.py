"""The search for the `sum_rate` optimum, compiled whole. Values are in weighted nats.

The best ranked sets of users are explored by the priced iteration, from several starts each. Runs
that promise much and do not settle are finished by BFGS. The neighbours of the best set then get
the same, until that set stays.
"""

from typing import NamedTuple

import numpy as np

from tris_baselines.oracle.ascent import ascend, has_slack
from tris_baselines.oracle.user_sets import (
    FIRST_STEPS,
    Ranking,
    make_ranking,
    peak_value,
    rank_sets,
    size_of,
    take_promising,
)
from tris_gym.arrays import FloatArray, IntArray, compiled, internal, merged, power
from tris_gym.beamforming.planar import inner
from tris_gym.beamforming.priced import Outlook, run
from tris_gym.beamforming.starts import FIRST_CARRIER, FIRST_SCATTERED, start
from tris_gym.beamforming.state import (
    MARGIN,
    Block,
    State,
    block_at,
    load,
    make_state,
    select,
    store,
)

SECOND_STEPS, LAST_STEPS = 22, 150
CALM = 0.02  # A run whose rows' norms and limits are this near their goals is nearly done.
SAME = 3e-4  # Runs whose merits are this close, relatively, have found the same optimum.
FIRST_SNR = 1e4  # see `ascend`

# At an effort of 1. A reach is how far under the best value a run may seem, and still be pursued.
CALM_REACH, REACH = 0.015, 0.05
CARRIERS, SCATTERED, ASCENTS = 3, 4, 30
OVERLOAD_EFFORT = 3  # With more links than units, optima are many and runs are cheap.


class Run(NamedTuple):
    """What it takes to repeat a run. See `start`."""

    served: int
    which: int
    exposed: int


class Search(NamedTuple):
    beams: FloatArray  # (users + targets, 2, units), the best so far
    value: FloatArray  # (1,); -inf until beams are feasible
    served: IntArray  # (1,), the users whom they reach
    unsettled: IntArray  # (room, 4): a `Run`, and the step from which to ascend
    promises: FloatArray  # (room,), of those runs; -inf where there is none
    effort: int


@compiled
def search_blocks(beams: FloatArray, values: FloatArray, blocks: Block, effort: int) -> None:
    """Write each block's best `beams` (batch, users + targets, 2, units), and their value."""
    state = make_state(block_at(blocks, 0))
    if blocks.links.shape[1] > blocks.links.shape[3]:
        effort *= OVERLOAD_EFFORT
    unsettled, promises = np.zeros((ASCENTS * effort, 4), np.int64), np.zeros(ASCENTS * effort)
    for item in range(len(values)):
        values[item], promises[:], block = -np.inf, -np.inf, block_at(blocks, item)
        value, served = values[item : item + 1], np.zeros(1, np.int64)
        if block.min_fractions.max() * (1.0 + MARGIN) < 1.0:
            _search(Search(beams[item], value, served, unsettled, promises, effort), state, block)


@compiled
def refine(beams: FloatArray, block: Block) -> None:
    """Move `beams` (users + targets, 2, units) to the local optimum above them."""
    state, peaks = make_state(block), make_ranking(block).peaks
    served = 0
    for user, peak in enumerate(peaks):
        served |= (peak > 0.0) << user
    if served:
        select(state, block, served)
        load(state, beams)
        for _ in range(2):  # The first finds the slack units.
            ascend(state, 1.0 / peaks.max(), -np.inf, np.inf)
        store(beams, state)


@merged
def _search(search: Search, state: State, block: Block) -> None:
    ranking, centre = make_ranking(block), 0
    while True:
        rank_sets(ranking, state, block, centre, search.effort)
        for served, exposed in take_promising(ranking, centre, search.effort):
            # A user who is left exposed to the other beams gets far less than its peak rate.
            bound = peak_value(ranking.peaks, served) - 0.5 * peak_value(ranking.peaks, exposed)
            if bound > search.value[0]:
                _explore(search, state, block, served, exposed)
        _finish_unsettled(search, ranking, state, block)
        if centre == search.served[0]:
            break
        centre = search.served[0]


@merged
def _explore(search: Search, state: State, block: Block, served: int, exposed: int) -> None:
    """Run the iteration on one set from each start, and pursue the runs that differ."""
    n_plain, n_scattered = _count_starts(block, served, exposed, search.effort)
    merits = np.zeros(n_plain + n_scattered)
    for turn in range(len(merits)):
        which = turn if turn < n_plain else FIRST_SCATTERED + turn - n_plain
        start(state, block, served, which, exposed)
        first = run(state, FIRST_STEPS, 0.0)
        second = run(state, SECOND_STEPS, 1e-5)
        merits[turn], is_new = second.merit, True
        for other in merits[:turn]:
            is_new &= not abs(other - second.merit) < SAME * abs(other)
        if is_new:
            last = _settle(search, state, second)
            _note_unsettled(search, Run(served, which, exposed), first, second, last)


@internal
def _count_starts(block: Block, served: int, exposed: int, effort: int) -> tuple[int, int]:
    """Return the numbers of plain and of scattered starts."""
    n_served, n_targets = size_of(served), 0
    for fraction in block.min_fractions:
        n_targets += fraction > 0.0
    n_scattered = SCATTERED * effort if n_targets > 1 else effort - 1
    if n_targets == 0 or n_served + n_targets == 2:
        return 1, 0
    if exposed and effort == 1:
        return FIRST_CARRIER, 0
    return FIRST_CARRIER + min(n_served, CARRIERS * effort) * (n_served > 1), n_scattered


@merged
def _settle(search: Search, state: State, outlook: Outlook) -> Outlook:
    """Run on to the end if that may pass the best value, and to the last digits if it does."""
    reach = search.effort * (CALM_REACH if outlook.error < CALM else REACH)
    if not _is_within(search, max(outlook.hope, outlook.merit), reach):
        return outlook
    outlook = run(state, LAST_STEPS, 1e-6)
    if outlook.merit > search.value[0] and outlook.is_settled:
        outlook = run(state, LAST_STEPS, 1e-8)
    if outlook.miss <= MARGIN:
        _offer(search, state, outlook.value)
    return outlook


@internal
def _note_unsettled(
    search: Search, tried: Run, first: Outlook, second: Outlook, last: Outlook
) -> None:
    """Keep the steps of a run from which an ascent may do better than the iteration did."""
    n_second = FIRST_STEPS + SECOND_STEPS
    if not last.is_settled and last.merit >= 0.999 * second.merit and last.miss < CALM:
        # It crawls along a ridge, so it has less to gain than the others.
        _keep(search, tried, n_second + LAST_STEPS, last.merit * (1.0 - REACH + CALM_REACH))
    elif not last.is_settled or second.merit > 1.002 * last.merit:
        _keep(search, tried, n_second, second.hope)
    if not last.is_settled and last.miss > CALM:  # Its prices ran away, and say nothing.
        _keep(search, tried, FIRST_STEPS, first.nulled)
    elif first.merit > 1.002 * last.merit or (not last.is_settled and last.error > CALM):
        _keep(search, tried, FIRST_STEPS, first.hope)


@internal
def _keep(search: Search, tried: Run, n_steps: int, promise: float) -> None:
    place = search.promises.argmin()
    if promise > search.promises[place]:
        search.promises[place], row = promise, search.unsettled[place]
        row[0], row[1], row[2], row[3] = tried.served, tried.which, tried.exposed, n_steps


@merged
def _finish_unsettled(search: Search, ranking: Ranking, state: State, block: Block) -> None:
    for _ in range(len(search.promises)):
        place = search.promises.argmax()
        promise, search.promises[place] = search.promises[place], -np.inf
        served, which, exposed, n_steps = search.unsettled[place]
        if not _is_within(search, promise, search.effort * REACH):
            continue
        if peak_value(ranking.peaks, served) > search.value[0]:
            start(state, block, served, which, exposed)
            run(state, n_steps, 0.0)
            scale = 1.0 / max(search.value[0], ranking.peaks.max())
            for attempt in range(3):  # Each frees the units that the last has shown to be slack.
                first_snr = np.inf if attempt or n_steps > LAST_STEPS else FIRST_SNR
                value = ascend(state, scale, 0.99 * search.value[0], first_snr)
                _offer(search, state, value)
                if value == -np.inf or not has_slack(state):
                    break


@internal
def _is_within(search: Search, promise: float, reach: float) -> bool:
    return promise > search.value[0] - reach * max(search.value[0], 0.0)


@internal
def _offer(search: Search, state: State, value: float) -> None:
    if value > search.value[0]:
        search.value[0], search.served[0] = value, 0
        for user in range(state.counts[0]):
            if power(inner(state.links[user], state.beams[user])) > 1e-3 * min(value, 1.0):
                search.served[0] |= 1 << state.rows[user]
        store(search.beams, state)
