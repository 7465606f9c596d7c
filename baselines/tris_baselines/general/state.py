"""The state of many local searches, called runs, in the form that compiled code takes."""

from typing import NamedTuple

import numpy as np

from tris_baselines.general.batch import Batch
from tris_gym.utils.arrays import BoolArray, ComplexArray, FloatArray, IntArray

MEMORY = 20  # pairs of L-BFGS
# The first penalty, summed over the power limits: at least this, and this share of the others'.
LEAST_POWER_PENALTY, POWER_PENALTY_SHARE = 6.0, 0.3
RUNNING, CONVERGED, FAILED = range(3)

_NUMBERS = (
    "merit",  # the augmented Lagrangian at `point`
    "trial_merit",
    "slope",  # of the merit along `direction`
    "length",  # trial = point + length * direction
    "scale",  # of the initial inverse Hessian
    "progress",  # a moving average of the merit's decrease in a step
    "lower",  # Estimates, not proofs, of the range in which the run's final merit will lie.
    "upper",
    "least_residual",  # so far, after a round
)
_COUNTS = (
    "n_pairs",  # stored so far
    "n_steps",  # in this round; zero until the merit has been evaluated under new multipliers
    "n_stalls",  # rounds in a row in which the residual did not reach a clear new low
    "n_evaluations",
    "status",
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
    residuals: FloatArray  # (runs, terms), (price - multiplier) / penalty after the last round
    penalties: FloatArray  # (runs, groups)
    bounds: FloatArray  # as in `Batch`
    links: ComplexArray  # (runs, users + clutter, units), scaled
    gram: ComplexArray  # (runs, links, links), their inner products


class Shared(NamedTuple):
    """The form of the problem, and scratch arrays for one run at a time."""

    n_users: int
    n_entries: int  # as in `Batch`
    sharing: int  # units under each power limit
    signs: FloatArray  # as in `Batch`
    groups: IntArray  # as in `Batch`, and a last group with a term for each power limit
    is_clutter: BoolArray  # (measures' terms,), where they are those of `clutter_fraction`
    terms: FloatArray  # (terms,)
    shares: FloatArray  # (MEMORY,)
    inverse: ComplexArray  # (links, links)
    room: ComplexArray  # (2, links)


def make_runs(batch: Batch, starts: ComplexArray, penalties: FloatArray) -> Runs:
    """Return a run for each row of `batch`, from `starts` (runs, units, beams)."""
    n_runs, n_limits = len(starts), starts.shape[1] // batch.sharing
    point, (channels, _, clutter) = as_points(starts), batch.links()
    links = np.ascontiguousarray(np.concatenate([channels, clutter], axis=2).mT)
    multipliers = np.zeros((n_runs, len(batch.groups) + n_limits))
    multipliers[:, : batch.n_entries] = 1.0 / batch.n_entries
    by_group = np.repeat(penalties[:, None], len(batch.measures) + 1, axis=1)
    by_group[:, -1] = np.maximum(LEAST_POWER_PENALTY, POWER_PENALTY_SHARE * penalties) / n_limits
    scalars = np.zeros(n_runs, _SCALARS)
    scalars["lower"], scalars["upper"], scalars["least_residual"] = -np.inf, np.inf, np.inf
    return Runs(
        scalars=scalars,
        point=point.copy(),
        trial=point.copy(),
        gradient=np.zeros_like(point),
        direction=np.zeros_like(point),
        pairs=np.empty((n_runs, MEMORY, 2, point.shape[1])),
        curvatures=np.empty((n_runs, MEMORY)),
        multipliers=multipliers,
        prices=multipliers.copy(),
        trial_prices=multipliers.copy(),
        residuals=np.zeros_like(multipliers),
        penalties=by_group,
        bounds=batch.bounds,
        links=links,
        gram=links.conj() @ links.mT,
    )


def make_shared(batch: Batch) -> Shared:
    _, n_units, n_users = batch.block.channels.shape
    n_links = n_users + batch.block.clutter.shape[2]
    groups = np.append(batch.groups, np.full(n_units // batch.sharing, len(batch.measures)))
    return Shared(
        n_users=n_users,
        n_entries=batch.n_entries,
        sharing=batch.sharing,
        signs=batch.signs,
        groups=groups,
        is_clutter=np.array(batch.measures)[batch.groups] == "clutter_fraction",
        terms=np.empty(len(groups)),
        shares=np.empty(MEMORY),
        inverse=np.empty((n_links, n_links), complex),
        room=np.empty((2, n_links), complex),
    )


def as_points(beams: ComplexArray) -> FloatArray:
    """Return `beams` (runs, units, beams) as points (runs, n)."""
    return np.ascontiguousarray(beams.mT).reshape(len(beams), -1).view(float)


def as_beams(points: FloatArray, n_beams: int) -> ComplexArray:
    """Return a view (runs, units, beams) of `points` (runs, n)."""
    return points.view(complex).reshape(len(points), n_beams, -1).mT
