"""The loop that takes runs to a local optimum: torch evaluates, and compiled code steps."""

from typing import NamedTuple

import numpy as np

from tris_baselines.general.batch import Batch
from tris_baselines.general.gradients import Tape
from tris_baselines.general.lagrangian import price_trials
from tris_baselines.general.lbfgs import Setting, advance
from tris_baselines.general.state import MEMORY, Runs, as_beams, term_groups
from tris_gym._support.arrays import FloatArray, IntArray

MARGIN = 2e-6  # A run aims this far inside each limit, relatively.
CURVATURE = 0.3
_TINY = 1e-150  # It keeps the logarithm of a zero objective finite.


class Accuracy(NamedTuple):
    residual: float  # see `Setting`
    decrease: float
    most_evaluations: int


ROUGH, FINE = Accuracy(1e-3, 1e-6, 300), Accuracy(5e-7, 1e-10, 2000)


def descend(batch: Batch, runs: Runs, active: IntArray, accuracy: Accuracy) -> None:
    """Advance the `active` runs until each is done. `batch` has a block for every run."""
    n_links, n_users = runs.links.shape[1], batch.block.channels.shape[2]
    scratch = np.empty((n_links, n_links), complex), np.empty((2, n_links), complex)
    setting = Setting(term_groups(batch), n_users, *accuracy[:2], *scratch, np.empty(MEMORY))
    is_done, tape = runs.scalars["is_done"], Tape(batch.take(active))
    is_done[active] = 0
    with np.errstate(all="ignore"):  # A NaN at a trial point only shortens that step.
        for _ in range(accuracy.most_evaluations):
            advance(runs, active, *_evaluate(tape, runs, active, setting.groups), setting)
            if is_done[active].any():
                if not len(active := active[is_done[active] == 0]):
                    break
                tape = Tape(batch.take(active))


def scaled_terms(batch: Batch, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the terms of the Lagrangian, and their derivatives by the measures' `values`.

    The objective becomes f = -sign ln(value), and a limit c = MARGIN - asinh(slack) <= 0. Both are
    free of units, and grow slowly where a value is wrong by orders of magnitude.
    """
    slacks, count = batch.slacks(values), batch.n_entries
    terms = MARGIN * (batch.bounds > 0) - np.arcsinh(slacks)
    divisors = np.hypot(1.0, slacks) * (batch.bounds + (batch.bounds == 0))
    divisors[:, :count] = values[:, :count] + _TINY
    terms[:, :count] = -batch.signs[:count] * np.log(divisors[:, :count])
    return terms, -batch.signs / divisors


def _evaluate(
    tape: Tape, runs: Runs, active: IntArray, groups: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Price the trial points. Return the merit's gradients, and the preconditioner's q."""
    batch, points = tape.batch, runs.trial[active]
    terms, derivatives = scaled_terms(batch, tape.values(as_beams(points, batch.n_beams)))
    n_terms = terms.shape[1]
    shared = points.reshape(len(points), batch.n_beams, len(groups) - n_terms, -1)
    sharing = shared.shape[3] // 2
    loads = np.einsum("rbln,rbln->rl", shared, shared) / sharing
    price_trials(runs, active, np.hstack([terms, loads - 1.0]), batch.n_entries, groups)

    prices = runs.trial_prices[active]
    weights = prices[:, :n_terms] * derivatives
    by_beams, by_noise = tape.gradients(weights)
    gradients = (shared * (2.0 / sharing * prices[:, None, n_terms:, None])).reshape(points.shape)
    gradients += np.ascontiguousarray(by_beams.mT).view(float).reshape(points.shape)

    # Interference acts as noise does, so the derivative by a user's noise is the price of a leak.
    leaks = np.zeros((len(active), runs.links.shape[1]))
    leaks[:, : by_noise.shape[1]] = by_noise
    for group, name in enumerate(batch.measures):
        if name == "clutter_fraction":
            leaks[:, by_noise.shape[1] :] += weights[:, batch.groups == group]
    curvature = CURVATURE + prices[:, n_terms:].sum(axis=1)
    return gradients, leaks * (sharing * loads.sum(axis=1) / curvature)[:, None]
