"""The search for the `sum_rate` optimum, compiled whole. Values are in weighted nats.

The best ranked sets of users are explored by the priced iteration, from several starts each. Runs
with a high estimate that do not converge are finished by BFGS. The neighbours of the best set are
then explored in the same way, until the best set no longer changes.
"""

import math

import numpy as np

from tris_baselines.oracle.sum_rate.ascent import Workspace, make_workspace
from tris_baselines.oracle.sum_rate.conflicts import queue_conflicts
from tris_baselines.oracle.sum_rate.finishing import (
    ASCENTS,
    LAST_STEPS,
    NARROW_WINDOW,
    NEARLY_DONE,
    SECOND_STEPS,
    WINDOW,
    Run,
    Search,
    finish_queued,
    is_within,
    offer,
    queue_unfinished,
)
from tris_baselines.oracle.sum_rate.user_sets import (
    FIRST_STEPS,
    Ranking,
    make_ranking,
    most_taken,
    peak_value,
    rank_sets,
    size_of,
    take_promising,
)
from tris_gym.beamforming.planar import peak_power
from tris_gym.beamforming.priced import Progress, run
from tris_gym.beamforming.starts import (
    FIRST_CARRIER,
    count_starts,
    most_starts,
    start,
    start_number,
)
from tris_gym.beamforming.state import (
    MARGIN,
    N_TARGETS,
    State,
    links_and_levels,
    load_block,
    make_state,
)
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import FloatArray, IntArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.linalg import fill

SAME = 3e-4  # Runs whose merits are this close, relatively, have found the same optimum.
# With no unit to spare, or thresholds that take nearly all the power, optima are many and a few
# steps rank the sets badly.
HARD_EFFORT, HARD_FRACTION = 3, 0.96
# Above this SNR, the shallow optima of three users may be several per cent better.
HIGH_UNIT_SNR = 1000.0


def search_blocks(
    beams: FloatArray, values: FloatArray, blocks: ScaledProblem, effort: int
) -> None:
    """Write each block's best `beams` (batch, users + targets, 2, units), and their value."""
    state, n_users, most = make_state(blocks), blocks.weights.shape[1], effort * HARD_EFFORT
    ranking, served, room = make_ranking(n_users), np.zeros(1, np.int64), ASCENTS * most
    queue, estimates = np.empty((room, 6), np.int64), np.empty(room)
    taken, merits = np.empty((most_taken(n_users, most), 2), np.int64), np.empty(most_starts(most))
    scratch = state, make_workspace(state), ranking, served, queue, estimates, taken, merits
    links, levels = links_and_levels(blocks)
    _search_blocks(beams, values, links, levels, *scratch, effort)


@compiled
def _search_blocks(
    beams: FloatArray,
    values: FloatArray,
    links: FloatArray,
    levels: FloatArray,
    state: State,
    room: Workspace,
    ranking: Ranking,
    served: IntArray,
    queue: IntArray,
    estimates: FloatArray,
    taken: IntArray,
    merits: FloatArray,
    effort: int,
) -> None:
    fill(estimates, -np.inf)
    for item in range(len(values)):
        load_block(state, links[item], levels[item])
        values[item], served[0], least = -np.inf, 0, _least_effort(ranking.peaks, state)
        for turn in range(min(effort, 2) if least else 0):  # Higher effort continues from effort 1.
            value, own = values[item : item + 1], (effort if turn else 1) * least
            search = Search(beams[item], value, served, ranking.peaks, queue, estimates, own)
            _search(search, state, room, ranking, taken, merits)


@kernel
def _least_effort(peaks: FloatArray, state: State) -> int:
    """Write c_k ln(1 + peak SNR).

    Return the minimum effort, or 0 if a gain threshold is at its maximum.
    """
    links, levels, n_users = state.block_links, state.block_levels, len(peaks)
    n_units, needed, mean_snr = links.shape[2], 0.0, 0.0
    for link in range(n_users, n_users + state.counts[N_TARGETS]):
        if levels[link] * (1.0 + MARGIN) >= 1.0:
            return 0
        needed += levels[link]
    for user in range(n_users):
        snr = peak_power(links[user], state.is_total)
        peaks[user], mean_snr = levels[user] * math.log1p(snr), mean_snr + snr / n_users
    if len(links) >= n_units or needed > HARD_FRACTION:
        return HARD_EFFORT
    return 2 if n_users > 2 and mean_snr > HIGH_UNIT_SNR * n_units * n_units else 1


@kernel
def _search(
    search: Search,
    state: State,
    room: Workspace,
    ranking: Ranking,
    taken: IntArray,
    merits: FloatArray,
) -> None:
    centre, n_targets = 0, 0
    for target in range(state.counts[N_TARGETS]):
        n_targets += state.block_levels[len(search.peaks) + target] > 0.0
    while True:
        rank_sets(ranking, state, centre, search.effort)
        for row in range(take_promising(taken, ranking, centre, search.value[0], search.effort)):
            served, unprotected = taken[row, 0], taken[row, 1]
            # A user who hears the other beams gets far less than its peak rate.
            bound = peak_value(search.peaks, served) - 0.5 * peak_value(search.peaks, unprotected)
            if bound > search.value[0]:
                _explore(search, state, merits, n_targets, served, unprotected)
        for turn in range(1 + (centre != 0)):  # Separately, so that neither displaces the other.
            if turn:
                queue_conflicts(search, state.block_levels, n_targets, centre)
            finish_queued(search, state, room)
        if centre == search.served[0]:
            break
        centre = search.served[0]


@kernel
def _explore(
    search: Search, state: State, merits: FloatArray, n_targets: int, served: int, unprotected: int
) -> None:
    """Run the iteration on one set from each start, and pursue the runs that differ."""
    n_plain, n_starts = count_starts(size_of(served), n_targets, search.effort)
    crawled = np.inf
    for turn in range(
        min(n_starts, FIRST_CARRIER) if unprotected and search.effort == 1 else n_starts
    ):
        tried = Run(served, start_number(turn, n_plain), unprotected)
        start(state, served, tried.which, unprotected)
        first = run(state, FIRST_STEPS, 0.0)
        second = run(state, SECOND_STEPS, 1e-5)
        merits[turn], is_new = second.merit, True
        for other in range(turn):
            is_new &= not abs(merits[other] - second.merit) < SAME * abs(merits[other])
        if is_new:
            last = _run_on(search, state, second)
            is_open = not last.has_converged
            # Starts often reach the same ridge. Finish only one of them.
            if is_open and last.row_error < NEARLY_DONE:
                is_open = not abs(last.merit - crawled) < SAME * abs(last.merit)
                crawled = last.merit
            queue_unfinished(search, tried, first, second, last, is_open)


@kernel
def _run_on(search: Search, state: State, progress: Progress) -> Progress:
    """Continue a run that may exceed the best value, and to full precision if it does."""
    window = search.effort * (NARROW_WINDOW if progress.row_error < NEARLY_DONE else WINDOW)
    if not is_within(search.value[0], max(progress.estimate, progress.merit), window):
        return progress
    progress = run(state, LAST_STEPS, 1e-6)
    if progress.merit > search.value[0] and progress.has_converged:
        progress = run(state, LAST_STEPS, 1e-8)
    if progress.violation <= MARGIN:
        offer(search, state, progress.value)
    return progress
