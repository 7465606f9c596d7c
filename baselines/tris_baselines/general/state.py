"""The state of many local searches, called runs. Every array has a row for each run."""

from typing import NamedTuple

import numpy as np

from tris_baselines.general.batch import Batch
from tris_gym._support.arrays import ComplexArray, FloatArray, IntArray

MEMORY = 20  # pairs of L-BFGS
FIRST_POWER_PENALTY = 2.0

_NUMBERS = (
    "merit",  # the augmented Lagrangian at `point`
    "trial_merit",
    "slope",  # of the merit along `direction`
    "length",  # trial = point + length * direction
    "scale",  # of the initial inverse Hessian
    "progress",  # a moving average of the merit's decrease in a step
    "error",  # the largest residual of the constraints, at the end of the last round
)
_COUNTS = (
    "n_pairs",  # stored so far
    "n_steps",  # in this round; zero until the merit has been evaluated under new multipliers
    "n_evaluations",
    "is_done",
)
_SCALARS = np.dtype([(name, float) for name in _NUMBERS] + [(name, int) for name in _COUNTS])


class Runs(NamedTuple):
    """A point is W^T (beams, units) as n real numbers. The power limits follow a batch's terms."""

    scalars: np.ndarray  # (runs,), records with the fields above
    point: FloatArray  # (runs, n)
    trial: FloatArray  # (runs, n)
    gradient: FloatArray  # (runs, n), at `point`
    direction: FloatArray  # (runs, n)
    pairs: FloatArray  # (runs, MEMORY, 2, n), steps s and changes y of the gradient
    curvatures: FloatArray  # (runs, MEMORY), s . y
    multipliers: FloatArray  # (runs, terms)
    prices: FloatArray  # (runs, terms), the merit's derivatives by the terms at `point`
    trial_prices: FloatArray  # (runs, terms)
    penalties: FloatArray  # (runs, groups)
    residuals: FloatArray  # (runs, groups), at the end of the last round
    links: ComplexArray  # (runs, users + clutter, units)
    gram: ComplexArray  # (runs, links, links)


def make_runs(batch: Batch, starts: ComplexArray, penalties: FloatArray) -> Runs:
    """Return a run for each block of `batch`, from `starts` (blocks, units, beams)."""
    n_runs, n_units, _ = starts.shape
    point = np.array(starts.mT, order="C").reshape(n_runs, -1).view(float)
    channels, _, clutter = batch.links()
    links = np.ascontiguousarray(np.concatenate([channels, clutter], axis=2).mT)
    multipliers = np.zeros((n_runs, len(term_groups(batch))))
    multipliers[:, : batch.n_entries] = 1.0 / batch.n_entries
    by_group = np.repeat(penalties[:, None], len(batch.measures) + 1, axis=1)
    by_group[:, -1] = FIRST_POWER_PENALTY * batch.power.sharing(n_units) / n_units
    scalars = np.zeros(n_runs, _SCALARS)
    scalars["merit"] = scalars["error"] = np.inf
    return Runs(
        scalars=scalars,
        point=point,
        trial=point.copy(),
        gradient=np.zeros_like(point),
        direction=np.zeros_like(point),
        pairs=np.empty((n_runs, MEMORY, 2, point.shape[1])),
        curvatures=np.empty((n_runs, MEMORY)),
        multipliers=multipliers,
        prices=multipliers.copy(),
        trial_prices=multipliers.copy(),
        penalties=by_group,
        residuals=np.full_like(by_group, np.inf),
        links=links,
        gram=links.conj() @ links.mT,
    )


def term_groups(batch: Batch) -> IntArray:
    """Return `batch.groups`, followed by one more group with a term for each power limit."""
    n_units = batch.block.channels.shape[1]
    n_limits = n_units // batch.power.sharing(n_units)
    return np.concatenate([batch.groups, np.full(n_limits, len(batch.measures))])


def as_beams(points: FloatArray, n_beams: int) -> ComplexArray:
    """Return a view (runs, units, beams) of `points` (runs, n)."""
    return points.view(complex).reshape(len(points), n_beams, -1).mT
