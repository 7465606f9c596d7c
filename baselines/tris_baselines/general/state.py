"""The state of many local searches, called runs, in the form that compiled code takes."""

from typing import NamedTuple

import numpy as np

from tris_baselines.general.batch import Batch
from tris_gym.utils.arrays import BoolArray, ComplexArray, FloatArray, IntArray

MEMORY = 20  # pairs of L-BFGS
# The first penalty, summed over the power limits: at least this, and this share of the others'.
LEAST_POWER_PENALTY, POWER_PENALTY_SHARE = 6.0, 0.3
PHASE_PENALTY = 0.05  # the first one, times the number of units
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
    "is_heard",  # as in `Starts`
)
_SCALARS = np.dtype([(name, float) for name in _NUMBERS] + [(name, int) for name in _COUNTS])


class Starts(NamedTuple):
    beams: ComplexArray  # (runs, units, beams)
    penalties: FloatArray  # (runs,), the first ones
    is_heard: BoolArray  # (runs,), whether the radar beams need not avoid the users


class Runs(NamedTuple):
    """A point is W^T (beams, units) as n real numbers.

    A batch's terms are followed by the power limits, and with few-bit phases by n more.
    """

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
    first_phase: int  # the place of the first term that follows the power limits
    phase_step: float  # between the allowed phases [rad]
    signs: FloatArray  # as in `Batch`
    groups: IntArray  # as in `Batch`, and then a group for the power limits and one for the phases
    is_clutter: BoolArray  # (measures' terms,), where they are those of `clutter_fraction`
    terms: FloatArray  # (terms,)
    shares: FloatArray  # (MEMORY,)
    inverse: ComplexArray  # (links, links)
    room: ComplexArray  # (2, links)


def make_runs(batch: Batch, first: Starts) -> Runs:
    """Return a run for each row of `batch`."""
    starts, penalties, is_heard = first
    n_runs, n_limits = len(starts), starts.shape[1] // batch.sharing
    point, (channels, _, clutter) = as_points(starts), batch.links()
    links = np.ascontiguousarray(np.concatenate([channels, clutter], axis=2).mT)
    multipliers = np.zeros((n_runs, len(_groups(batch))))
    multipliers[:, : batch.n_entries] = 1.0 / batch.n_entries
    by_group = np.repeat(penalties[:, None], len(batch.measures) + 1, axis=1)
    by_group[:, -1] = np.maximum(LEAST_POWER_PENALTY, POWER_PENALTY_SHARE * penalties) / n_limits
    if batch.phase_bits:
        by_group = np.column_stack([by_group, np.full(n_runs, PHASE_PENALTY / starts.shape[1])])
    scalars = np.zeros(n_runs, _SCALARS)
    scalars["is_heard"] = is_heard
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
    groups = _groups(batch)
    return Shared(
        n_users=n_users,
        n_entries=batch.n_entries,
        sharing=batch.sharing,
        first_phase=len(batch.groups) + n_units // batch.sharing,
        phase_step=2.0 * np.pi / 2**batch.phase_bits,
        signs=batch.signs,
        groups=groups,
        is_clutter=np.array(batch.measures)[batch.groups] == "clutter_fraction",
        terms=np.empty(len(groups)),
        shares=np.empty(MEMORY),
        inverse=np.empty((n_links, n_links), complex),
        room=np.empty((2, n_links), complex),
    )


def _groups(batch: Batch) -> IntArray:
    n_units = batch.block.channels.shape[1]
    counts = n_units // batch.sharing, 2 * n_units * batch.n_beams * bool(batch.phase_bits)
    return np.append(batch.groups, np.repeat(len(batch.measures) + np.arange(2), counts))


def as_points(beams: ComplexArray) -> FloatArray:
    """Return `beams` (runs, units, beams) as points (runs, n)."""
    return np.ascontiguousarray(beams.mT).reshape(len(beams), -1).view(float)


def as_beams(points: FloatArray, n_beams: int) -> ComplexArray:
    """Return a view (runs, units, beams) of `points` (runs, n)."""
    return points.view(complex).reshape(len(points), n_beams, -1).mT
