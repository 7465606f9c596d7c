"""Which sets of users are worth a search: each is ranked by a few steps of the priced iteration.

A set is an integer, with bit k set where user k is served.
"""

import math
from typing import NamedTuple

import numpy as np

from tris_gym._support.arrays import BoolArray, FloatArray, IntArray, compiled, internal, merged
from tris_gym.beamforming.planar import peak_power
from tris_gym.beamforming.priced import run
from tris_gym.beamforming.starts import start
from tris_gym.beamforming.state import Block, State

MOST_FOR_ALL_SETS = 10  # users. With more, the sets are searched locally.
MOST_FOR_ALL_SWAPS = 16
MOST_SETS = 65536
GROWTH_WIDTH, GROWTH_WORK = 64, 1600  # The sets of a size that grow, and their most times size^2.
FIRST_STEPS = 8
# The sets to explore, at an effort of 1.
BY_MERIT, BY_HOPE, SMALL_SIZES, NEIGHBOURS, HOPEFUL = 6, 4, 4, 8, 8
PEAK_REACH = 0.9  # A set whose users' peak rates sum to less of the best merit is not ranked.


class Ranking(NamedTuple):
    peaks: FloatArray  # (users,): the weighted rate of each alone, with no limit on the gains
    n_sets: IntArray  # (1,), so far
    places: IntArray  # a hash table of 1 + each set's index
    sets: IntArray
    merits: FloatArray  # as in `Outlook`
    hopes: FloatArray
    is_grown: BoolArray  # whether the sets with one more user are ranked
    is_expanded: BoolArray  # whether its neighbours are ranked
    is_explored: BoolArray  # whether the search has taken it


@compiled
def make_ranking(block: Block) -> Ranking:
    peaks = np.zeros(len(block.weights))
    for user, weight in enumerate(block.weights):
        peaks[user] = weight * math.log1p(peak_power(block.links[user]))
    room = 1 << len(peaks) if len(peaks) <= MOST_FOR_ALL_SETS else MOST_SETS
    sets, flags = np.zeros(room + 1, np.int64), np.zeros((3, room), np.bool_)
    merits, hopes, places = np.zeros(room), np.zeros(room), np.zeros(2 * room + 3, np.int64)
    return Ranking(peaks, sets[:1], places, sets[1:], merits, hopes, flags[0], flags[1], flags[2])


@merged
def rank_sets(ranking: Ranking, state: State, block: Block, centre: int, effort: int) -> None:
    """Rank every set. With many users, rank the neighbours of `centre`, and then of the best."""
    n_users, best = len(ranking.peaks), 0.0
    if n_users <= MOST_FOR_ALL_SETS:
        room = 0 if centre else 1 << n_users
        for served in range(-1, room - 1):  # Serving all is often best, and then spares the most.
            if peak_value(ranking.peaks, served % room) > PEAK_REACH * best:
                best = max(best, _merit(ranking, state, block, served % room))
    else:
        width = effort * (6 if n_users <= MOST_FOR_ALL_SWAPS else 2)
        leader = centre
        if not leader:
            _grow(ranking, state, block, effort)
            leader = _take_leader(ranking, ranking.merits, width)
        while leader:
            _rank_neighbours(ranking, state, block, leader)
            leader = _take_leader(ranking, ranking.merits, width)
            if not leader:
                leader = _take_leader(ranking, ranking.hopes, width)


@compiled
def take_promising(ranking: Ranking, centre: int, value: float, effort: int) -> IntArray:
    """Return rows of a set to explore, and of those in it who start exposed. See `start`.

    With no `centre`, they are the best by merit, by hope, and of each small size, which a few
    steps underrate at high thresholds. Else they are its best neighbours, any others that hope for
    more than `value`, and it with one user exposed.
    """
    n_places = NEIGHBOURS if centre else BY_MERIT + BY_HOPE + SMALL_SIZES
    rows, count = np.zeros(((n_places + HOPEFUL) * effort + len(ranking.peaks), 2), np.int64), 0
    for place in range(n_places):
        scores = ranking.merits if place < BY_MERIT and not centre else ranking.hopes
        size = 0 if centre else max(place + 1 - BY_MERIT - BY_HOPE, 0)
        for _ in range(effort):
            rows[count, 0] = _take_best(ranking, scores, ranking.is_explored, centre, size)
            count += rows[count, 0] != 0
    for _ in range(HOPEFUL * effort if centre else 0):
        n_hopeful = 0
        for index in range(ranking.n_sets[0]):
            n_hopeful += ranking.hopes[index] > value and not ranking.is_explored[index]
        if n_hopeful:
            rows[count, 0] = _take_best(ranking, ranking.hopes, ranking.is_explored, 0, 0)
            count += 1
    # At an effort of 1, only `note_conflicts` exposes a pair's members.
    exposes_members = size_of(centre) >= (3 if effort == 1 else 2)
    for user in range(len(ranking.peaks)):
        is_newcomer = not centre >> user & 1
        if centre and (is_newcomer or exposes_members):
            rows[count, 0], rows[count, 1], count = centre | 1 << user, 1 << user, count + 1
    return rows[:count]


@internal
def peak_value(peaks: FloatArray, served: int) -> float:
    """Return a bound on the value of a set, or 0 if one of its users can gain nothing."""
    total = 0.0
    for user in range(len(peaks)):
        if served >> user & 1:
            if not peaks[user] > 0.0:
                return 0.0
            total += peaks[user]
    return total


@internal
def size_of(served: int) -> int:
    count = 0
    while served:
        served, count = served & (served - 1), count + 1
    return count


@internal
def _take_best(
    ranking: Ranking, scores: FloatArray, is_taken: BoolArray, centre: int, size: int
) -> int:
    """Take the best set that is left, or 0. A `centre` or a `size` that is not 0 narrows them."""
    best = -1
    for index in range(ranking.n_sets[0]):
        if is_taken[index] or (best >= 0 and scores[index] <= scores[best]):
            continue
        served = ranking.sets[index]
        is_near = size_of(served & ~centre) <= 1 and size_of(centre & ~served) <= 1
        if (is_near or not centre) and (size_of(served) == size or not size):
            best = index
    if best < 0:
        return 0
    is_taken[best] = True
    return ranking.sets[best]


@internal
def _take_leader(ranking: Ranking, scores: FloatArray, width: int) -> int:
    """Return a set among the best `width` that has not been expanded, or 0."""
    best, n_ahead = -1, 0
    for index in range(ranking.n_sets[0]):
        if not ranking.is_expanded[index] and (best < 0 or scores[index] > scores[best]):
            best = index
    for index in range(ranking.n_sets[0]):
        n_ahead += ranking.is_expanded[index] and scores[index] >= scores[best]
    if best < 0 or n_ahead >= width:
        return 0
    ranking.is_expanded[best] = True
    return ranking.sets[best]


@merged
def _grow(ranking: Ranking, state: State, block: Block, effort: int) -> None:
    """Add each user to the best sets of each size, while that pays: a beam search.

    Good sets may share no users, so it starts wide. It narrows as sets become dear to rank.
    """
    best, best_size = -np.inf, 0
    for size in range(len(ranking.peaks)):
        width = effort * min(GROWTH_WORK // size**2 + 2, GROWTH_WIDTH) if size else 1
        for turn in range(width if size <= best_size + 1 else 0):
            scores = ranking.hopes if turn % 2 else ranking.merits
            served = _take_best(ranking, scores, ranking.is_grown, 0, size)
            for user in range(len(ranking.peaks) if served or not size else 0):
                merit = _merit(ranking, state, block, served | 1 << user)
                if merit > best:
                    best, best_size = merit, size + 1


@merged
def _rank_neighbours(ranking: Ranking, state: State, block: Block, served: int) -> None:
    """Rank the sets with a user added, dropped or swapped.

    With very many users, a swap must take the best user to add or the best to drop.
    """
    n_users, to_drop, to_add, dropped, added = len(ranking.peaks), 0, 0, -np.inf, -np.inf
    for user in range(n_users):
        merit = _merit(ranking, state, block, served ^ 1 << user)
        if served >> user & 1 and merit > dropped:
            to_drop, dropped = user, merit
        elif not served >> user & 1 and merit > added:
            to_add, added = user, merit
    for leaving in range(n_users):
        for joining in range(n_users):
            is_tried = n_users <= MOST_FOR_ALL_SWAPS or leaving == to_drop or joining == to_add
            if is_tried and served >> leaving & 1 and not served >> joining & 1:
                _merit(ranking, state, block, served ^ 1 << leaving ^ 1 << joining)


@internal
def _merit(ranking: Ranking, state: State, block: Block, served: int) -> float:
    """Return the merit of a set, and rank it if it is new."""
    count, slot = ranking.n_sets[0], served % len(ranking.places) * 7919 % len(ranking.places)
    while ranking.places[slot]:
        if ranking.sets[ranking.places[slot] - 1] == served:
            return ranking.merits[ranking.places[slot] - 1]
        slot = (slot + 1) % len(ranking.places)
    if count == len(ranking.sets) or not peak_value(ranking.peaks, served):
        return -np.inf
    start(state, block, served, 0, 0)
    n_limits = state.counts[1] - state.counts[0] + state.counts[2]
    outlook = run(state, FIRST_STEPS * min(max(n_limits, 1), 3), 1e-5)  # More prices take longer.
    ranking.sets[count], ranking.n_sets[0], ranking.places[slot] = served, count + 1, count + 1
    ranking.merits[count], ranking.hopes[count] = outlook.merit, outlook.hope
    return outlook.merit
