"""Small sets in which one user costs nearly all that it gains, as when it lines up with a target.

Their optima are shallow, and the iteration passes them by as the gain's price overshoots. No one
start or penalty finds them all, so BFGS runs from the first steps of several.
"""

import numpy as np

from tris_baselines.oracle.sum_rate.ascent import SOFT, STIFF
from tris_baselines.oracle.sum_rate.finishing import HIGH_SNR, TRUE_SNR, Run, Search, keep
from tris_baselines.oracle.sum_rate.user_sets import peak_value, size_of
from tris_gym._support.arrays import FloatArray, compiled, internal
from tris_gym.beamforming.starts import ALIGNED, EQUAL, FIRST_CARRIER, FIRST_SCATTERED, list_starts
from tris_gym.beamforming.state import Block

CONFLICT = 0.7  # A set in conflict falls short of its bound by this much of a user's peak rate.
LEAST_LOSS = 4.0  # [nats]. A user's nulls are shallow anyway if it loses less of its peak rate.
# The least effort, the kind of start, whether to expose each user, the steps, the SNR, the penalty.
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


@compiled
def note_conflicts(search: Search, peaks: FloatArray, block: Block, centre: int) -> None:
    """Queue the ascents of the sets in conflict: `centre`, and it with a user added or swapped."""
    n_users, has_conflict = len(peaks), False
    for user in range(n_users):
        if centre >> user & 1:
            has_conflict |= _is_in_conflict(search, peaks, block, centre, user)
    if has_conflict:  # It goes first, or the larger sets' bounds would crowd it out.
        _queue_set(search, block, centre, peak_value(peaks, centre) + peaks.max())
    for joining in range(n_users):
        if centre >> joining & 1:
            continue
        _queue_newcomer(search, peaks, block, centre, joining)
        for leaving in range(n_users):
            if has_conflict and centre >> leaving & 1:
                _queue_newcomer(search, peaks, block, centre ^ 1 << leaving, joining)


@compiled
def _queue_newcomer(search: Search, peaks: FloatArray, block: Block, rest: int, user: int) -> None:
    if _is_in_conflict(search, peaks, block, rest, user):
        served = rest | 1 << user
        _queue_set(search, block, served, peak_value(peaks, served))


@internal
def _is_in_conflict(search: Search, peaks: FloatArray, block: Block, rest: int, user: int) -> bool:
    """Return whether the best value is so far under the bound that `user` seems to add nothing."""
    served = rest | 1 << user
    loss = peak_value(peaks, served) - search.value[0]
    is_deep = search.effort > 1 or loss > LEAST_LOSS * block.weights[user]
    return 1 < size_of(served) <= 1 + search.effort and is_deep and loss > CONFLICT * peaks[user]


@compiled
def _queue_set(search: Search, block: Block, served: int, promise: float) -> None:
    for which in list_starts(block, size_of(served), 1):
        _queue(search, Run(served, which, 0), len(block.weights), promise)


@internal
def _queue(search: Search, tried: Run, n_users: int, promise: float) -> None:
    kind = FIRST_SCATTERED if tried.which >= FIRST_SCATTERED else min(tried.which, FIRST_CARRIER)
    for row in range(len(RECIPES)):
        if RECIPES[row, 0] <= search.effort and RECIPES[row, 1] == kind:
            exposes, n_steps, snr, penalty = RECIPES[row, 2:]
            for user in range(n_users if exposes else 1):
                if not exposes or tried.served >> user & 1:
                    run = Run(tried.served, tried.which, exposes << user)
                    keep(search, run, n_steps, snr, penalty, promise)
