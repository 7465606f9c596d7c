"""The loop that takes runs to a local optimum: torch evaluates, and compiled code steps."""

import numpy as np

from tris_baselines.general.batch import Batch
from tris_baselines.general.gradients import Tape
from tris_baselines.general.lagrangian import price_trials
from tris_baselines.general.lbfgs import advance
from tris_baselines.general.state import RUNNING, Runs, as_beams, make_shared
from tris_gym.utils.arrays import BoolArray, FloatArray

MOST_ITERATIONS = 2000
PATIENCE = 1200  # evaluations that a run gets while another one leads
LAP = 8  # iterations between two comparisons of the runs
SAME = 2e-5  # A run is paused unless it may beat the leader by this much, relatively.


def descend(batch: Batch, runs: Runs, records: FloatArray) -> None:
    """Advance the runs until each is done or is beaten. `batch` has a row for every run.

    Each block has the same number of runs, next to each other. `records` (blocks,) holds the merit
    that earlier runs have reached. No run's steps depend on the runs of another block.
    """
    shared, is_active = make_shared(batch), np.zeros(len(runs.point), bool)
    for _ in range(MOST_ITERATIONS // LAP):
        was_active, is_active = is_active, _contenders(runs, records)
        if not is_active.any():
            return
        if (is_active != was_active).any():
            active = np.flatnonzero(is_active)
            tape = Tape(batch.take(active))
        for _ in range(LAP):
            values = tape.values(as_beams(runs.trial[active], batch.n_beams))
            weights = np.empty_like(values)
            price_trials(runs, active, values, weights, shared)
            by_beams, by_noise = tape.gradients(weights)
            advance(runs, active, by_beams, by_noise, weights, shared)


def _contenders(runs: Runs, records: FloatArray) -> BoolArray:
    """Return which runs go on: each block's leader, and those that may still beat it.

    A paused run keeps its state, and resumes if the leader turns out worse than it seemed.
    """
    scalars = runs.scalars.reshape(len(records), -1)
    best = np.minimum(scalars["upper"].min(axis=1), records - SAME)[:, None]
    is_leader = np.arange(scalars.shape[1]) == scalars["upper"].argmin(axis=1)[:, None]
    is_leader &= scalars["upper"] <= best
    may_win = (scalars["lower"] < best - SAME) & (scalars["n_evaluations"] < PATIENCE)
    return ((is_leader | may_win | np.isinf(best)) & (scalars["status"] == RUNNING)).ravel()
