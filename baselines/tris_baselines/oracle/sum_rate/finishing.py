"""The best beams so far, and the runs that the iteration leaves for BFGS to finish.

Values are in weighted nats.
"""

from typing import NamedTuple

import numpy as np

from tris_baselines.oracle.sum_rate.ascent import SOFT, STIFF, ascend, has_slack, has_units_to_spare
from tris_baselines.oracle.sum_rate.user_sets import FIRST_STEPS, peak_value
from tris_gym._support.arrays import FloatArray, IntArray, compiled, internal, merged, power
from tris_gym.beamforming.planar import inner, weigh
from tris_gym.beamforming.priced import Outlook, reprice_units, run
from tris_gym.beamforming.starts import EQUAL, start
from tris_gym.beamforming.state import Block, State, store

SECOND_STEPS, LAST_STEPS = 22, 70
CALM = 0.02  # A run whose rows' norms and limits are this near their goals is nearly done.
# How far under the best value a run may seem, and still be pursued, at an effort of 1.
CALM_REACH, REACH = 0.015, 0.05
ASCENTS = 40  # the most in one round, at an effort of 1
TRUE_SNR, HIGH_SNR = 2**62, 10_000  # at which an ascent begins; see `ascend`


class Run(NamedTuple):
    """What it takes to repeat a run. See `start`."""

    served: int
    which: int
    exposed: int


class Search(NamedTuple):
    beams: FloatArray  # (users + targets, 2, units), the best so far
    value: FloatArray  # (1,); -inf until beams are feasible
    served: IntArray  # (1,), the users whom they reach
    unsettled: IntArray  # (room, 6): a `Run`, and the step, SNR and penalty from which to ascend
    promises: FloatArray  # (room,), of those runs; -inf where there is none
    effort: int


@compiled
def make_search(beams: FloatArray, value: FloatArray, served: IntArray, effort: int) -> Search:
    unsettled, promises = np.zeros((ASCENTS * effort, 6), np.int64), np.zeros(ASCENTS * effort)
    promises[:] = -np.inf
    return Search(beams, value, served, unsettled, promises, effort)


@internal
def is_within(search: Search, promise: float, reach: float) -> bool:
    return promise > search.value[0] - reach * max(search.value[0], 0.0)


@internal
def offer(search: Search, state: State, value: float) -> None:
    if value > search.value[0]:
        search.value[0], search.served[0] = value, 0
        for user in range(state.counts[0]):
            if power(inner(state.links[user], state.beams[user])) > 1e-3 * min(value, 1.0):
                search.served[0] |= 1 << state.rows[user]
        store(search.beams, state)


@internal
def note_unsettled(
    search: Search, tried: Run, first: Outlook, second: Outlook, last: Outlook, is_open: bool
) -> None:
    """Keep the steps of a run from which an ascent may do better than the iteration did.

    `is_open` says that the run did not settle, and that no earlier one stands in for it.
    """
    n_second = FIRST_STEPS + SECOND_STEPS
    if is_open and last.merit >= 0.999 * second.merit and last.miss < CALM:
        # It crawls along a ridge, so it has less to gain than the others.
        promise = last.merit * (1.0 - REACH + CALM_REACH)
        keep(search, tried, n_second + LAST_STEPS, TRUE_SNR, SOFT, promise)
    elif is_open or second.merit > 1.002 * last.merit:
        keep(search, tried, n_second, HIGH_SNR, SOFT, second.hope)
    if tried.exposed and tried.which == EQUAL and first.hope > 1.002 * last.merit:
        keep(search, tried, 2, HIGH_SNR, STIFF, first.hope)
    elif is_open and last.miss > CALM:  # Its prices ran away, and say nothing.
        keep(search, tried, FIRST_STEPS, HIGH_SNR, SOFT, first.nulled)
    elif first.merit > 1.002 * last.merit or (is_open and last.error > CALM):
        keep(search, tried, FIRST_STEPS, HIGH_SNR, SOFT, first.hope)


@internal
def keep(
    search: Search, tried: Run, n_steps: int, first_snr: int, penalty: int, promise: float
) -> None:
    """Queue an ascent, in place of the least promising one."""
    place = search.promises.argmin()
    if promise > search.promises[place]:
        search.promises[place], row = promise, search.unsettled[place]
        row[0], row[1], row[2] = tried
        row[3], row[4], row[5] = n_steps, first_snr, penalty


@merged
def finish_unsettled(search: Search, peaks: FloatArray, state: State, block: Block) -> None:
    """Repeat each kept run, the most promising first, and ascend from it."""
    for _ in range(len(search.promises)):
        place = search.promises.argmax()
        promise, search.promises[place] = search.promises[place], -np.inf
        served, which, exposed, n_steps, first_snr, penalty = search.unsettled[place]
        for keeps_nulls in range(2):
            is_promising = is_within(search, promise, search.effort * REACH)
            if not (is_promising and peak_value(peaks, served) > search.value[0]):
                break
            start(state, block, served, which, exposed)
            is_calm = run(state, n_steps, 0.0).error < CALM
            if not n_steps:  # As after a step, the links over d then span the beams: half the size.
                reprice_units(state)
            if keeps_nulls:
                _restore_nulls(state)
            _ascend(search, state, 1.0 / max(search.value[0], peaks.max()), first_snr, penalty)
            if is_calm or has_units_to_spare(state):
                break


@merged
def _ascend(search: Search, state: State, scale: float, first_snr: int, penalty: int) -> None:
    for _ in range(3):  # Each frees the units that the last has shown to be slack.
        value = ascend(state, scale, search.value[0], float(first_snr), float(penalty))
        first_snr = TRUE_SNR
        offer(search, state, value)
        if value == -np.inf or not has_slack(state):
            break


@internal
def _restore_nulls(state: State) -> None:
    """Undo the last normalising of the rows, and scale them all by the largest norm instead.

    With no unit to spare, nulls need some units far under their limit. From full rows, the ascent
    would drop a user before it found them again.
    """
    norms = state.per_unit[0]
    largest = norms.max()
    for unit in range(len(norms)):
        state.per_unit[1, unit] = norms[unit] / largest
    for beam in range(state.counts[0] + state.counts[2]):
        weigh(state.beams[beam], state.per_unit[1], state.beams[beam])
