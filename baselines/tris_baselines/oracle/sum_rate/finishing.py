"""The best beams so far, and the runs that the iteration leaves for BFGS to finish.

Values are in weighted nats.
"""

from typing import NamedTuple

import numpy as np

from tris_baselines.oracle.sum_rate.ascent import (
    SOFT,
    STIFF,
    Workspace,
    ascend,
    has_units_to_spare,
    slack_price,
)
from tris_baselines.oracle.sum_rate.user_sets import FIRST_STEPS, peak_value
from tris_gym.beamforming.planar import inner, scale_rows
from tris_gym.beamforming.priced import Progress, reprice_units, run
from tris_gym.beamforming.starts import EQUAL, start
from tris_gym.beamforming.state import N_BEAMS, N_SERVED, State, store
from tris_gym.utils.arrays import FloatArray, IntArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import argmax, largest, power

SECOND_STEPS, LAST_STEPS = 22, 70
# A run has nearly converged when its row norms and constraints are within this tolerance.
NEARLY_DONE = 0.02
# How far below the best value a run's estimate may be and still be continued, at an effort of 1.
NARROW_WINDOW, WINDOW = 0.015, 0.05
ASCENTS = 40  # the most in one round, at an effort of 1
TRUE_SNR, HIGH_SNR = 2**62, 10_000  # at which an ascent begins; see `ascend`


class Run(NamedTuple):
    """The arguments of `start` that repeat a run."""

    served: int
    which: int
    unprotected: int


class Search(NamedTuple):
    beams: FloatArray  # (users + targets, 2, units), the best so far
    value: FloatArray  # (1,); -inf until beams are feasible
    served: IntArray  # (1,), the users whom they reach
    peaks: FloatArray  # (users,): the weighted rate of each alone, with no limit on the gains
    queue: IntArray  # (room, 6): a `Run`, and the step, SNR and penalty from which to ascend
    estimates: FloatArray  # (room,), of where those runs end; -inf where there is none
    effort: int


@kernel
def is_within(best: float, estimate: float, window: float) -> bool:
    return estimate > best - window * max(best, 0.0)


@kernel
def offer(search: Search, state: State, value: float) -> None:
    """Keep the iterate if its `value` is the best so far."""
    if value > search.value[0]:
        search.value[0], search.served[0] = value, 0
        for user in range(state.counts[N_SERVED]):
            if power(inner(state.links[user], state.beams[user])) > 1e-3 * min(value, 1.0):
                search.served[0] |= 1 << state.rows[user]
        store(search.beams, state)


@kernel
def queue_unfinished(
    search: Search, tried: Run, first: Progress, second: Progress, last: Progress, is_open: bool
) -> None:
    """Queue the steps of a run from which an ascent may do better than the iteration did.

    `is_open` means that the run did not converge, and that no earlier run reached the same point.
    """
    n_second, better = FIRST_STEPS + SECOND_STEPS, 1.002 * last.merit
    if is_open and last.merit >= 0.999 * second.merit and last.violation < NEARLY_DONE:
        # The run converges slowly along a ridge, so it has less to gain than the others.
        estimate = last.merit * (1.0 - WINDOW + NARROW_WINDOW)
        enqueue(search, tried, n_second + LAST_STEPS, TRUE_SNR, SOFT, estimate)
    elif is_open or second.merit > better:
        enqueue(search, tried, n_second, HIGH_SNR, SOFT, second.estimate)
    if tried.unprotected and tried.which == EQUAL and first.estimate > better:
        enqueue(search, tried, 2, HIGH_SNR, STIFF, first.estimate)
    elif is_open and last.violation > NEARLY_DONE:  # Its prices diverged, so ignore them.
        enqueue(search, tried, FIRST_STEPS, HIGH_SNR, SOFT, first.nulled)
    elif first.merit > better or (is_open and last.row_error > NEARLY_DONE):
        enqueue(search, tried, FIRST_STEPS, HIGH_SNR, SOFT, first.estimate)


@kernel
def enqueue(
    search: Search, tried: Run, n_steps: int, first_snr: int, penalty: int, estimate: float
) -> None:
    """Queue an ascent, in place of the one with the lowest estimate."""
    place = argmax(search.estimates, ASCENTS * search.effort, -1.0)
    if estimate > search.estimates[place]:
        search.estimates[place], row = estimate, search.queue[place]
        row[0], row[1], row[2] = tried
        row[3], row[4], row[5] = n_steps, first_snr, penalty


@kernel
def finish_queued(search: Search, state: State, room: Workspace) -> None:
    """Repeat each queued run, the highest estimate first, and ascend from it."""
    while True:
        place = argmax(search.estimates, ASCENTS * search.effort, 1.0)
        estimate, row = search.estimates[place], search.queue[place]
        if estimate == -np.inf:
            return
        search.estimates[place], served, n_steps = -np.inf, row[0], row[3]
        for keeps_nulls in range(2):
            best = search.value[0]
            is_promising = is_within(best, estimate, search.effort * WINDOW)
            if not (is_promising and peak_value(search.peaks, served) > best):
                break
            start(state, served, row[1], row[2])
            is_nearly_done = run(state, n_steps, 0.0).row_error < NEARLY_DONE
            # The links scaled by 1 / d then span the beams, which halves the basis.
            if not n_steps:
                reprice_units(state.unit_prices, state.per_unit[0])
            if keeps_nulls:
                _restore_nulls(state.beams, state.counts[N_BEAMS], state.per_unit)
            scale, prices = 1.0 / max(best, largest(search.peaks)), state.unit_prices
            for turn in range(3):  # Each pass frees the units that the previous pass found slack.
                first_snr = float(TRUE_SNR if turn else row[4])
                value = ascend(state, room, scale, search.value[0], first_snr, float(row[5]))
                offer(search, state, value)
                cheapest = prices[argmax(prices, len(prices), -1.0)]
                if value == -np.inf or not cheapest < slack_price(prices):
                    break
            if is_nearly_done or has_units_to_spare(prices, state.counts):
                break


@kernel
def _restore_nulls(beams: FloatArray, n_beams: int, per_unit: FloatArray) -> None:
    """Undo the last normalising of the rows, and scale them all by the largest norm instead.

    With no unit to spare, nulls need some units far under their limit. From full rows, the ascent
    would drop a user before it found them again.
    """
    highest = largest(per_unit[0])
    for unit in range(per_unit.shape[1]):
        per_unit[1, unit] = per_unit[0, unit] / highest
    for beam in range(n_beams):
        scale_rows(beams[beam], per_unit[1])
