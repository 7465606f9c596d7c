"""Which sets of users are worth a search: each is ranked by a few steps of the priced iteration.

A set is an integer, with bit k set where user k is served.
"""

from typing import NamedTuple

import numpy as np

from tris_gym.beamforming.priced import run
from tris_gym.beamforming.starts import ALIGNED, start
from tris_gym.beamforming.state import N_LINKS, N_SERVED, State
from tris_gym.utils.arrays import FloatArray, IntArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import fill

MOST_FOR_ALL_SETS = 10  # users. With more, the sets are searched locally.
MOST_FOR_ALL_SWAPS = 16
MOST_SETS = 65536
# The number of sets of each size that are grown, and a cap on that number times size^2.
GROWTH_WIDTH, GROWTH_WORK = 64, 1600
FIRST_STEPS = 8
# The sets to explore, at an effort of 1.
BY_MERIT, BY_ESTIMATE, SMALL_SIZES, NEIGHBOURS, PROMISING = 6, 4, 4, 8, 8
# A set is skipped if its users' peak rates sum to less than this share of the best merit.
LEAST_PEAK = 0.9


# The rows of `Ranking.scores`, as in `Progress`.
MERIT, ESTIMATE = range(2)
# The rows of `Ranking.marks`: whether the sets with one more user are ranked, whether its
# neighbours are, and whether the search has taken it.
GROWN, EXPANDED, EXPLORED = range(3)


class Ranking(NamedTuple):
    peaks: FloatArray  # (users,), as in `Search`
    n_sets: IntArray  # (1,), so far
    places: IntArray  # a hash table of 1 + each set's index
    sets: IntArray  # (room,)
    scores: FloatArray  # (2, room)
    marks: IntArray  # (3, room)


def make_ranking(n_users: int) -> Ranking:
    room = 1 << n_users if n_users <= MOST_FOR_ALL_SETS else MOST_SETS
    n_sets, places, sets = (np.empty(size, np.int64) for size in (1, 2 * room + 3, room))
    scores, marks = np.empty((2, room)), np.empty((3, room), np.int64)
    return Ranking(np.empty(n_users), n_sets, places, sets, scores, marks)


def most_taken(n_users: int, effort: int) -> int:
    """Return how many rows `take_promising` may write."""
    return (BY_MERIT + BY_ESTIMATE + SMALL_SIZES + NEIGHBOURS + PROMISING) * effort + n_users


@kernel
def rank_sets(ranking: Ranking, state: State, centre: int, effort: int) -> None:
    """Rank every set. With many users, rank the neighbours of `centre`, and then of the best."""
    n_users, best = len(ranking.peaks), 0.0
    if not centre:
        ranking.n_sets[0] = 0
        fill(ranking.places, 0)
    if n_users <= MOST_FOR_ALL_SETS:
        room = 0 if centre else 1 << n_users
        # Try all users first: that is often best, and prunes most.
        for served in range(-1, room - 1):
            if peak_value(ranking.peaks, served % room) > LEAST_PEAK * best:
                best = max(best, _merit(ranking, state, served % room))
        return
    width, leader = effort * (6 if n_users <= MOST_FOR_ALL_SWAPS else 2), centre
    if not leader:
        _grow(ranking, state, effort)
        leader = _take_leader(ranking, MERIT, width)
    while leader:
        _rank_neighbours(ranking, state, leader)
        leader = _take_leader(ranking, MERIT, width) or _take_leader(ranking, ESTIMATE, width)


@kernel
def take_promising(rows: IntArray, ranking: Ranking, centre: int, value: float, effort: int) -> int:
    """Write `rows` of (set to explore, its unprotected users). Return the number of rows.

    Without a `centre`, the sets are the best by merit, by estimate, and of each small size. (A few
    steps underrate small sets at high thresholds.) With a `centre`, they are its best neighbours,
    any other sets whose estimate exceeds `value`, and `centre` with one user unprotected.
    """
    n_places, count = NEIGHBOURS if centre else BY_MERIT + BY_ESTIMATE + SMALL_SIZES, 0
    for turn in range((n_places + (PROMISING if centre else 0)) * effort):
        place = turn // effort
        score = MERIT if place < BY_MERIT and not centre else ESTIMATE
        size = 0 if centre else max(place + 1 - BY_MERIT - BY_ESTIMATE, 0)
        index = _find_best(ranking, score, EXPLORED, centre if place < n_places else 0, size)
        if index >= 0 and (place < n_places or ranking.scores[score, index] > value):
            ranking.marks[EXPLORED, index] = 1
            rows[count, 0], rows[count, 1], count = ranking.sets[index], 0, count + 1
    # At an effort of 1, only `queue_conflicts` leaves a pair's members unprotected.
    tries_members = size_of(centre) >= (3 if effort == 1 else 2)
    for user in range(len(ranking.peaks) if centre else 0):
        if tries_members or not centre >> user & 1:
            rows[count, 0], rows[count, 1], count = centre | 1 << user, 1 << user, count + 1
    return count


@kernel
def peak_value(peaks: FloatArray, served: int) -> float:
    """Return a bound on the value of a set, or 0 if one of its users can gain nothing."""
    total = 0.0
    for user in range(len(peaks)):
        if served >> user & 1:
            if not peaks[user] > 0.0:
                return 0.0
            total += peaks[user]
    return total


@kernel
def size_of(served: int) -> int:
    count = 0
    while served:
        served, count = served & (served - 1), count + 1
    return count


@kernel
def _find_best(ranking: Ranking, score: int, mark: int, centre: int, size: int) -> int:
    """Return the best unmarked set's index, or -1. A `centre` or a `size` narrows the choice."""
    scores, best = ranking.scores[score], -1
    for index in range(ranking.n_sets[0]):
        if ranking.marks[mark, index] or (best >= 0 and scores[index] <= scores[best]):
            continue
        served = ranking.sets[index]
        is_near = size_of(served & ~centre) <= 1 and size_of(centre & ~served) <= 1
        if (is_near or not centre) and (size_of(served) == size or not size):
            best = index
    return best


@kernel
def _take_leader(ranking: Ranking, score: int, width: int) -> int:
    """Return a set among the best `width` that has not been expanded, or 0."""
    scores, best, n_ahead = ranking.scores[score], _find_best(ranking, score, EXPANDED, 0, 0), 0
    for index in range(ranking.n_sets[0]):
        n_ahead += ranking.marks[EXPANDED, index] * (scores[index] >= scores[best])
    if best < 0 or n_ahead >= width:
        return 0
    ranking.marks[EXPANDED, best] = 1
    return ranking.sets[best]


@kernel
def _grow(ranking: Ranking, state: State, effort: int) -> None:
    """Beam search: add each user to the best sets of each size, while the merit improves.

    Good sets may have no users in common, so the search starts wide. It narrows as the sets become
    more expensive to rank.
    """
    best, best_size = -np.inf, 0
    for size in range(len(ranking.peaks)):
        width = effort * min(GROWTH_WORK // (size * size) + 2, GROWTH_WIDTH) if size else 1
        for turn in range(width if size <= best_size + 1 else 0):
            served, index = 0, _find_best(ranking, ESTIMATE if turn % 2 else MERIT, GROWN, 0, size)
            if index >= 0:
                served, ranking.marks[GROWN, index] = ranking.sets[index], 1
            for user in range(len(ranking.peaks) if served or not size else 0):
                merit = _merit(ranking, state, served | 1 << user)
                if merit > best:
                    best, best_size = merit, size + 1


@kernel
def _rank_neighbours(ranking: Ranking, state: State, served: int) -> None:
    """Rank the sets with a user added, dropped or swapped.

    With very many users, a swap must take the best user to add or the best to drop.
    """
    n_users, to_drop, to_add, dropped, added = len(ranking.peaks), 0, 0, -np.inf, -np.inf
    for user in range(n_users):
        merit = _merit(ranking, state, served ^ 1 << user)
        if served >> user & 1 and merit > dropped:
            to_drop, dropped = user, merit
        elif not served >> user & 1 and merit > added:
            to_add, added = user, merit
    for leaving in range(n_users):
        for joining in range(n_users):
            is_tried = n_users <= MOST_FOR_ALL_SWAPS or leaving == to_drop or joining == to_add
            if is_tried and served >> leaving & 1 and not served >> joining & 1:
                _merit(ranking, state, served ^ 1 << leaving ^ 1 << joining)


@kernel
def _merit(ranking: Ranking, state: State, served: int) -> float:
    """Return the merit of a set, and rank it if it is new."""
    count, slot = ranking.n_sets[0], served % len(ranking.places) * 7919 % len(ranking.places)
    while ranking.places[slot]:
        if ranking.sets[ranking.places[slot] - 1] == served:
            return ranking.scores[MERIT, ranking.places[slot] - 1]
        slot = (slot + 1) % len(ranking.places)
    if count == len(ranking.sets) or not peak_value(ranking.peaks, served):
        return -np.inf
    start(state, served, ALIGNED, 0)
    n_limits = state.counts[N_LINKS] - state.counts[N_SERVED]
    progress = run(state, FIRST_STEPS * min(max(n_limits, 1), 3), 1e-5)  # More prices take longer.
    ranking.sets[count], ranking.n_sets[0], ranking.places[slot] = served, count + 1, count + 1
    ranking.scores[MERIT, count], ranking.scores[ESTIMATE, count] = (
        progress.merit,
        progress.estimate,
    )
    for mark in range(3):
        ranking.marks[mark, count] = 0
    return progress.merit
