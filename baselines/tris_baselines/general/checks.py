"""The mistakes in a measure that show only under torch, or only at the solver's starts."""

import dataclasses

import numpy as np

from tris_baselines.general.batch import Batch
from tris_baselines.general.gradients import Tape
from tris_baselines.general.state import as_points
from tris_gym import InputError
from tris_gym.measures import find_measure
from tris_gym.utils.arrays import ComplexArray, FloatArray

N_POINTS = 12
STEPS = (1e-5, 2e-6)  # of the central differences, relative to the beams
DISAGREEMENT = 1e-3  # relative
_USE_XP = (
    "Compute with the functions of block.xp, and not with those of NumPy, SciPy or math. Pass "
    "each NumPy constant through block.xp.asarray. For the product @, make a real matrix complex."
)
_KEEP_GRADIENT = (
    "Compute all of it from the beams with differentiable functions of block.xp. Do not round, "
    "count, detach, or convert to Python numbers."
)


def check_gradients(batch: Batch) -> None:
    """Compare torch's gradient of each measure with finite differences, at random points."""
    rng = np.random.default_rng(0)
    batch = _varied(batch.take(np.zeros(N_POINTS, int)), rng)
    shape = (2, N_POINTS, batch.block.channels.shape[1], 2 * batch.n_beams)
    sizes = np.resize([0.4, 0.1, 0.01], (N_POINTS, 1, 1)) / np.sqrt(batch.n_beams)
    beams, direction = sizes * rng.normal(size=shape).view(complex)
    for name in dict.fromkeys(batch.measures):
        alone, who = batch._replace(measures=(name,)), find_measure(name).who
        values = alone.values(beams)  # A mistake that NumPy sees too keeps its own error.
        weights = rng.uniform(0.5, 1.5, values.shape)
        slopes = np.sum(_gradients(alone, beams, weights) * as_points(direction), axis=1)
        with np.errstate(all="ignore"):
            coarse, fine = (_difference(alone, beams, direction, weights, step) for step in STEPS)
            # If the two differences disagree, there is a kink here, or rounding hides the slope.
            error = 10.0 * abs(coarse - fine) + 1e-7 * np.sum(abs(values), axis=1)
            is_wrong = abs(slopes - fine) > DISAGREEMENT * abs(fine) + error
        # A limit may be flat where it is met. A flat objective gives the search nothing to follow.
        is_flat = not slopes.any() and (name == batch.measures[0] or (values != values[0]).any())
        if is_flat and np.isfinite(values).any():  # An infinite bound is a fault of this block.
            raise InputError(
                f"{who} has a gradient of zero wherever it was tried. {_KEEP_GRADIENT}"
            )
        if is_wrong.sum() > 1:
            raise InputError(
                f"{who} has a gradient in torch that disagrees with a finite difference, so a part "
                f"of it is hidden from torch. {_KEEP_GRADIENT}"
            )


def check_starts(batch: Batch, beams: ComplexArray) -> None:
    """Refuse a NaN, a negative objective, or a gradient that is not finite, at these starts."""
    values = batch.values(beams)
    for group, name in enumerate(batch.measures):
        own, measure = values[:, batch.groups == group], find_measure(name)
        # As in `Problem.evaluate`, plus infinity is allowed where it is the worst value.
        is_allowed = np.isfinite(own) | ((own > 0) & (measure.sign < 0))
        gradients = _gradients(batch._replace(measures=(name,)), beams, np.ones_like(own))
        if not (is_allowed.all() and np.isfinite(gradients[np.isfinite(own).all(axis=1)]).all()):
            raise InputError(
                f"{measure.who} has a NaN or an infinity in its "
                f"{'gradient' if is_allowed.all() else 'value'} at a start of the solver general. "
                "Guard each division, root and logarithm in it, in both branches of any where."
            )
        if not group and (own < 0).any():
            raise InputError(
                f"{measure.who} is {own.min():.4g} at a start of the solver general, but an "
                "objective may not be negative. Add a constant to the measure. If it cannot be "
                "negative in theory, look for a singular matrix."
            )


def _varied(batch: Batch, rng: np.random.Generator) -> Batch:
    """Give half the rows strong random users, so that no one block can make a measure flat."""
    block, is_made_up = batch.block, np.arange(N_POINTS)[:, None] >= N_POINTS // 2
    strength = np.sqrt(block.noise_power.max()) / batch.amplitudes[0]
    strength = max(strength, 10.0 * np.abs(block.targets).max(initial=0.0))
    channels = strength * rng.normal(size=(*block.channels.shape, 2)).view(complex)[..., 0]
    channels = np.where(is_made_up[..., None], channels, block.channels)
    weights = np.where(is_made_up, 1.0, block.weights)
    return batch._replace(block=dataclasses.replace(block, channels=channels, weights=weights))


def _gradients(alone: Batch, beams: ComplexArray, weights: FloatArray) -> FloatArray:
    """Return the gradients of a batch's only measure, which is known to run in NumPy."""
    who, tape = find_measure(alone.measures[0]).who, Tape(alone)
    try:
        tape.values(beams)
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"{who} runs in NumPy but fails in torch ({cause}). {_USE_XP}") from error
    try:
        return tape.gradients(weights)[0]
    except RuntimeError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{who} cannot be differentiated ({cause}). {_KEEP_GRADIENT}") from error


def _difference(
    alone: Batch, beams: ComplexArray, direction: ComplexArray, weights: FloatArray, step: float
) -> FloatArray:
    """Return (f(W + step D) - f(W - step D)) / (2 step), for f = sum(weights * values)."""
    rise = alone.values(beams + step * direction) - alone.values(beams - step * direction)
    return np.sum(weights * rise, axis=1) / (2.0 * step)
