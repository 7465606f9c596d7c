"""The convex step: the paper's lower bounds on rate (FP) and gain (MM) around an anchor W0.

    rate_k(W) >= ln(1 + gamma) + 1 - |omega|^2 - ||conj(omega) g_k^H W - sqrt(1 + gamma) e_k||^2
    gain(W)   >= 2 Re <a a^H W0, W> - ||a^H W0||^2

with gamma the SINR at W0, omega = sqrt(1 + gamma) g_k^H w_k / (||g_k^H W0||^2 + 1), and the rate
in nats. Both hold for every W, and with equality at W0.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray


class ConvexStep(NamedTuple):
    """Problem P4 or P13 of the paper. Rows of W have norm at most 1, and W lies in every ball.

    P4 maximises `constant` - sum ||l^H W - c||^2 over the costs, with every plane at 0 or above.
    P13 has no costs and maximises the lowest plane. A plane's height is 2 Re <slope, W> - offset.
    """

    cost_links: ComplexArray  # (costs, units)
    cost_centres: ComplexArray  # (costs, beams)
    constant: float
    ball_links: ComplexArray  # (balls, units), of norm 1; a ball is ||l^H W - c|| <= radius
    ball_centres: ComplexArray  # (balls, beams)
    radii: FloatArray  # (balls,)
    slopes: ComplexArray  # (planes, units, beams)
    offsets: FloatArray  # (planes,)
    is_total: bool = False  # The rows' squared norms are at most 1 on average.

    @property
    def has_costs(self) -> bool:
        return len(self.cost_links) > 0


class StepResult(NamedTuple):
    beamformers: ComplexArray  # (units, beams), rows of norm at most 1
    solved: bool  # False if the solver gave up or ran out of iterations
    history: FloatArray  # (iterations, 3): the step's objective, change in W, primal residual


class StepSolver(Protocol):
    def __call__(self, step: ConvexStep, beamformers: ComplexArray) -> StepResult:
        """Solve `step`, which was built near `beamformers`."""


def build_step(
    problem: ScaledProblem, anchor: ComplexArray, ahead: ComplexArray | None = None
) -> ConvexStep:
    """Return the step whose bounds are tight at `anchor`.

    If `ahead` is given, the bound on the objective is tight there instead.
    """
    step = _STEPS[problem.objective](problem, anchor, anchor if ahead is None else ahead)
    return step._replace(is_total=problem.is_total)


def _sum_rate_step(problem: ScaledProblem, anchor: ComplexArray, ahead: ComplexArray) -> ConvexStep:
    """Return P4: the rates' bounds are the costs, and the gains' are the planes."""
    links, centres, peaks = rate_bounds(problem.channels, ahead)
    slopes, offsets = gain_bounds(problem.targets, anchor)
    bound, per_nat = problem.min_fractions > 0, problem.weights / math.log(2.0)
    scales, balls = np.sqrt(per_nat)[:, None], _unit_balls(*_clutter_balls(problem))
    planes = slopes[bound], (offsets + problem.min_fractions)[bound]
    return ConvexStep(links * scales, centres * scales, float(per_nat @ peaks), *balls, *planes)


def _gain_step(problem: ScaledProblem, anchor: ComplexArray, ahead: ComplexArray) -> ConvexStep:
    """Return P13: the rates' bounds are balls, and the gains' are the planes."""
    links, centres, peaks = rate_bounds(problem.channels, anchor)
    bound, room = problem.min_rates > 0, np.maximum(peaks - problem.min_rates * math.log(2.0), 0.0)
    clutter, zeros, caps = _clutter_balls(problem)
    balls = _unit_balls(
        np.concatenate((links[bound], clutter)),
        np.concatenate((centres[bound], zeros)),
        np.concatenate((room[bound], caps)),
    )
    return ConvexStep(links[:0], centres[:0], 0.0, *balls, *gain_bounds(problem.targets, ahead))


_STEPS = {"sum_rate": _sum_rate_step, "gain": _gain_step}


def _clutter_balls(problem: ScaledProblem) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    centres = np.zeros((problem.clutter.shape[1], problem.n_beams), complex)
    return problem.clutter.T, centres, problem.max_clutter_fractions


def rate_bounds(
    channels: ComplexArray, anchor: ComplexArray
) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    """Return l (users, units), c (users, beams) and p with rate_k >= p_k - ||l_k^H W - c_k||^2."""
    received = channels.conj().T @ anchor
    own = received.diagonal().copy()
    np.fill_diagonal(received, 0.0)
    interference = (received.real**2 + received.imag**2).sum(axis=1)
    sinrs = (own.real**2 + own.imag**2) / (interference + 1.0)
    roots = np.sqrt(1.0 + sinrs)
    omegas = own / (roots * (interference + 1.0))
    # This is 1 - |omega|^2, without the cancellation that would swamp it at high SINR.
    remainders = (interference + 1.0 / (1.0 + sinrs)) / (interference + 1.0)
    centres = np.eye(*received.shape, dtype=np.complex128) * roots[:, None]
    return np.ascontiguousarray((channels * omegas).T), centres, np.log1p(sinrs) + remainders


def gain_bounds(targets: ComplexArray, anchor: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Return S (targets, units, beams) and o with gain_t >= 2 Re <S_t, W> - o_t."""
    received = targets.conj().T @ anchor
    slopes = np.ascontiguousarray(targets.T[:, :, None] * received[:, None, :])
    return slopes, (received.real**2 + received.imag**2).sum(axis=1)


def tighten(step: ConvexStep, margin: float) -> ConvexStep:
    """Return `step` with its balls and threshold planes moved inward by the distance `margin`.

    An answer that is `margin` away from meeting them then meets the exact thresholds.
    """
    radii = np.maximum(step.radii - margin, 0.9 * step.radii)
    if not step.has_costs:
        return step._replace(radii=radii)
    steepness = 2.0 * np.sqrt((step.slopes.real**2 + step.slopes.imag**2).sum(axis=(1, 2)))
    return step._replace(radii=radii, offsets=step.offsets + margin * steepness)


def _unit_balls(
    links: ComplexArray, centres: ComplexArray, squared_radii: FloatArray
) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    norms = np.maximum(np.sqrt((links.real**2 + links.imag**2).sum(axis=1)), 1e-100)
    unit_links = np.ascontiguousarray(links / norms[:, None])
    return unit_links, centres / norms[:, None], np.sqrt(squared_radii) / norms
