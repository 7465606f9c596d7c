"""The search for the `sum_rate` optimum, compiled whole. Values are in weighted nats.

The best ranked sets of users are explored by the priced iteration, from several starts each. Runs
that promise much and do not settle are finished by BFGS. The neighbours of the best set then get
the same, until that set stays.
"""

import numpy as np

from tris_baselines.oracle.sum_rate.ascent import SOFT, ascend
from tris_baselines.oracle.sum_rate.conflicts import note_conflicts
from tris_baselines.oracle.sum_rate.finishing import (
    CALM,
    CALM_REACH,
    LAST_STEPS,
    REACH,
    SECOND_STEPS,
    Run,
    Search,
    finish_unsettled,
    is_within,
    make_search,
    note_unsettled,
    offer,
)
from tris_baselines.oracle.sum_rate.user_sets import (
    FIRST_STEPS,
    make_ranking,
    peak_value,
    rank_sets,
    size_of,
    take_promising,
)
from tris_gym._support.arrays import FloatArray, compiled, internal, merged
from tris_gym.beamforming.planar import peak_power
from tris_gym.beamforming.priced import Outlook, run
from tris_gym.beamforming.starts import FIRST_CARRIER, list_starts, start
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

SAME = 3e-4  # Runs whose merits are this close, relatively, have found the same optimum.
# With no unit to spare, or thresholds that take nearly all the power, optima are many and a few
# steps rank the sets badly.
HARD_EFFORT, HARD_FRACTION = 3, 0.96
# From here, the shallow optima of three users may be several per cent better.
HIGH_UNIT_SNR = 1000.0


@compiled
def search_blocks(beams: FloatArray, values: FloatArray, blocks: Block, effort: int) -> None:
    """Write each block's best `beams` (batch, users + targets, 2, units), and their value."""
    state = make_state(block_at(blocks, 0))
    for item in range(len(values)):
        values[item], block = -np.inf, block_at(blocks, item)
        if block.min_fractions.max() * (1.0 + MARGIN) >= 1.0:
            continue
        value, served = values[item : item + 1], np.zeros(1, np.int64)
        for turn in range(min(effort, 2)):  # More effort goes on from the usual search.
            own_effort = (effort if turn else 1) * _least_effort(block)
            _search(make_search(beams[item], value, served, own_effort), state, block)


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
            ascend(state, 1.0 / peaks.max(), -np.inf, np.inf, float(SOFT))
        store(beams, state)


@internal
def _least_effort(block: Block) -> int:
    n_users, n_units, peak = len(block.weights), block.links.shape[2], 0.0
    if len(block.links) >= n_units or block.min_fractions.sum() > HARD_FRACTION:
        return HARD_EFFORT
    for user in range(n_users):
        peak += peak_power(block.links[user]) / n_users
    return 2 if n_users > 2 and peak > HIGH_UNIT_SNR * n_units**2 else 1


@merged
def _search(search: Search, state: State, block: Block) -> None:
    ranking, centre = make_ranking(block), 0
    while True:
        rank_sets(ranking, state, block, centre, search.effort)
        for served, exposed in take_promising(ranking, centre, search.value[0], search.effort):
            # A user who is left exposed to the other beams gets far less than its peak rate.
            bound = peak_value(ranking.peaks, served) - 0.5 * peak_value(ranking.peaks, exposed)
            if bound > search.value[0]:
                _explore(search, state, block, served, exposed)
        for turn in range(1 + (centre != 0)):  # In turn, so that neither crowds the other out.
            if turn:
                note_conflicts(search, ranking.peaks, block, centre)
            finish_unsettled(search, ranking.peaks, state, block)
        if centre == search.served[0]:
            break
        centre = search.served[0]


@merged
def _explore(search: Search, state: State, block: Block, served: int, exposed: int) -> None:
    """Run the iteration on one set from each start, and pursue the runs that differ."""
    starts = list_starts(block, size_of(served), search.effort)
    if exposed and search.effort == 1:
        starts = starts[:FIRST_CARRIER]
    merits, crawled = np.zeros(len(starts)), np.inf
    for turn, which in enumerate(starts):
        start(state, block, served, which, exposed)
        first = run(state, FIRST_STEPS, 0.0)
        second = run(state, SECOND_STEPS, 1e-5)
        merits[turn], is_new = second.merit, True
        for other in merits[:turn]:
            is_new &= not abs(other - second.merit) < SAME * abs(other)
        if is_new:
            last = _settle(search, state, second)
            is_open = not last.is_settled
            if is_open and last.error < CALM:  # Starts often crawl along one ridge: finish it once.
                is_open = not abs(last.merit - crawled) < SAME * abs(last.merit)
                crawled = last.merit
            note_unsettled(search, Run(served, which, exposed), first, second, last, is_open)


@merged
def _settle(search: Search, state: State, outlook: Outlook) -> Outlook:
    """Run on to the end if that may pass the best value, and to the last digits if it does."""
    reach = search.effort * (CALM_REACH if outlook.error < CALM else REACH)
    if not is_within(search, max(outlook.hope, outlook.merit), reach):
        return outlook
    outlook = run(state, LAST_STEPS, 1e-6)
    if outlook.merit > search.value[0] and outlook.is_settled:
        outlook = run(state, LAST_STEPS, 1e-8)
    if outlook.miss <= MARGIN:
        offer(search, state, outlook.value)
    return outlook
