"""Small user sets in which a user costs nearly as much rate as it adds.

This happens, for example, when a user is aligned with a target.

The optima of such sets are shallow, and the iteration misses them when the price of the gain
overshoots. No single start or penalty finds them all, so BFGS runs from the first steps of several
starts.
"""

import numpy as np

from tris_baselines.oracle.sum_rate.ascent import SOFT, STIFF
from tris_baselines.oracle.sum_rate.finishing import HIGH_SNR, TRUE_SNR, Run, Search, enqueue
from tris_baselines.oracle.sum_rate.user_sets import peak_value, size_of
from tris_gym.beamforming.starts import (
    ALIGNED,
    EQUAL,
    FIRST_CARRIER,
    FIRST_SCATTERED,
    count_starts,
    start_number,
)
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import largest

CONFLICT = 0.7  # A set in conflict falls short of its bound by this much of a user's peak rate.
LEAST_LOSS = 4.0  # [nats]. A user's nulls are shallow anyway if it loses less of its peak rate.
# Least effort, kind of start, whether each user in turn is unprotected, steps, SNR, penalty.
RECIPES = np.array(
    [
        (1, ALIGNED, False, 0, HIGH_SNR, STIFF),
        (1, ALIGNED, False, 4, TRUE_SNR, SOFT),
        (1, EQUAL, True, 1, TRUE_SNR, STIFF),
        (1, FIRST_CARRIER, False, 1, HIGH_SNR, SOFT),
        (1, FIRST_CARRIER, False, 2, TRUE_SNR, SOFT),
        (1, FIRST_CARRIER, True, 1, HIGH_SNR, STIFF),
        (1, FIRST_SCATTERED, False, 0, TRUE_SNR, SOFT),
        (1, FIRST_SCATTERED, False, 3, TRUE_SNR, SOFT),
        (2, ALIGNED, False, 0, 20, SOFT),
        (2, EQUAL, False, 0, TRUE_SNR, STIFF),
        (2, FIRST_CARRIER, False, 0, TRUE_SNR, STIFF),
        (2, FIRST_CARRIER, False, 0, 20, SOFT),
        (2, FIRST_CARRIER, False, 3, 160, SOFT),
        (2, FIRST_CARRIER, False, 5, TRUE_SNR, STIFF),
        (2, FIRST_CARRIER, False, 6, 1280, SOFT),
        (2, FIRST_SCATTERED, False, 0, 20, SOFT),
        (2, FIRST_SCATTERED, False, 3, 160, SOFT),
    ]
)


@kernel
def queue_conflicts(search: Search, weights: FloatArray, n_targets: int, centre: int) -> None:
    """Queue the ascents of the sets in conflict: `centre`, and it with a user added or swapped."""
    peaks, has_conflict = search.peaks, False
    for user in range(len(peaks)):
        if centre >> user & 1:
            has_conflict |= _is_in_conflict(search, weights, centre, user)
    if has_conflict:  # Queue it first, or the larger sets' higher bounds would displace it.
        _queue_set(search, n_targets, centre, peak_value(peaks, centre) + largest(peaks))
    for joining in range(len(peaks)):
        for leaving in range(-1, len(peaks) if has_conflict else 0):
            served = (centre if leaving < 0 else centre & ~(1 << leaving)) | 1 << joining
            is_new = not centre >> joining & 1 and (leaving < 0 or centre >> leaving & 1)
            if is_new and _is_in_conflict(search, weights, served, joining):
                _queue_set(search, n_targets, served, peak_value(peaks, served))


@kernel
def _is_in_conflict(search: Search, weights: FloatArray, served: int, user: int) -> bool:
    """Return whether the best value is so far under the bound that `user` seems to add nothing."""
    loss = peak_value(search.peaks, served) - search.value[0]
    is_deep = search.effort > 1 or loss > LEAST_LOSS * weights[user]
    is_small = 1 < size_of(served) <= 1 + search.effort
    return is_small and is_deep and loss > CONFLICT * search.peaks[user]


@kernel
def _queue_set(search: Search, n_targets: int, served: int, estimate: float) -> None:
    n_plain, n_starts = count_starts(size_of(served), n_targets, 1)
    for turn in range(n_starts):
        which = start_number(turn, n_plain)
        kind = FIRST_SCATTERED if which >= FIRST_SCATTERED else min(which, FIRST_CARRIER)
        for row in range(len(RECIPES)):
            is_due, leaves_one = RECIPES[row, 0] <= search.effort, RECIPES[row, 2]
            for user in range(len(search.peaks) if leaves_one else 1):
                if is_due and RECIPES[row, 1] == kind and (not leaves_one or served >> user & 1):
                    tried, n_steps = Run(served, which, leaves_one << user), RECIPES[row, 3]
                    enqueue(search, tried, n_steps, RECIPES[row, 4], RECIPES[row, 5], estimate)
