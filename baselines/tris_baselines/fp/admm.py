"""The convex step by ADMM: Algorithm 2 for sum rate and Algorithm 4 for gain.

W has one copy that keeps the unit limits and one for each ball. The W-step takes the objective
and the planes. A ball's copy differs from W only along the ball's link, so only that part is kept.
Multipliers are kept divided by rho.
"""

import math
from typing import NamedTuple

import numpy as np

from tris_baselines.factorisations import invert_hermitian
from tris_baselines.fp.bounds import ConvexStep, StepResult, tighten
from tris_baselines.fp.products import overlap, radiate, reals, receive, rescale
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled, inlined, kernel
from tris_gym.utils.linalg import add_scaled, dot, fill, inner_product, power, row_power, times

_RHO_PERIOD = 6  # iterations before rho first adapts; the interval then grows
_RHO_RANGE = 1e-6, 1e6
_GAIN_BALANCE = 0.3  # Algorithm 4 is fastest with its primal residual about 3 times its change.
_MAX_SWEEPS = 50


class _State(NamedTuple):
    """What one step hands to the next."""

    unit_duals: ComplexArray  # (units, beams)
    ball_duals: ComplexArray  # (balls, beams), along each ball's link
    plane_duals: FloatArray  # (planes,)
    rho: FloatArray  # (1,)


class _WStep(NamedTuple):
    """The parts of the W-step that change only with rho."""

    inverse: ComplexArray  # (costs, costs), (L^H L + penalty I)^-1
    correctors: ComplexArray  # (costs, units), -L (L^H L + penalty I)^-1
    directions: ComplexArray  # (planes, units, beams), how W moves per unit of a plane's multiplier
    couplings: FloatArray  # (planes, planes), how each plane rises along each direction


class AdmmSolver:
    """Solves the steps of one problem, each from the multipliers that the last one left."""

    def __init__(
        self, max_iterations: int = 2000, tolerance: float = 1e-6, rho: float | None = None
    ) -> None:
        self.max_iterations, self.tolerance, self.rho = max_iterations, tolerance, rho
        self._states: dict[tuple[int, ...], _State] = {}  # by size: a first phase has other limits

    def __call__(self, step: ConvexStep, beamformers: ComplexArray) -> StepResult:
        size = len(step.cost_links), len(step.radii), len(step.offsets), *beamformers.shape
        state = self._states.pop(size, None) or self._cold_state(step, beamformers)
        limited, tight = np.array(beamformers, order="C"), tighten(step, self.tolerance)
        history, solved = _iterate(
            step, tight, state, limited, self.max_iterations, self.tolerance, self.rho is None
        )
        if solved:  # The multipliers of an infeasible step diverge.
            self._states[size] = state
        return StepResult(limited, solved, history)

    def _cold_state(self, step: ConvexStep, beamformers: ComplexArray) -> _State:
        n_planes = len(step.offsets)
        # The best rho is near a unit's multiplier, and those sum to about the objective's slope.
        typical = (5.0 * len(step.cost_links) or 2.0) / len(beamformers)
        return _State(
            unit_duals=np.zeros(beamformers.shape, complex),
            ball_duals=np.zeros(step.ball_centres.shape, complex),
            plane_duals=np.full(n_planes, 0.0 if step.has_costs else 1.0 / n_planes),
            rho=np.array([self.rho or typical], float),
        )


@compiled(allocates=True)
def _iterate(
    step: ConvexStep,
    tight: ConvexStep,
    state: _State,
    limited: ComplexArray,
    max_iterations: int,
    tolerance: float,
    adaptive: bool,
) -> tuple[FloatArray, bool]:
    """Solve `tight` from `limited`, in place, until that copy converges and satisfies `step`."""
    n_copies = 1 + len(step.radii)
    beams, previous = limited.copy(), limited.copy()
    misses, pushes = step.cost_centres.copy(), state.ball_duals.copy()
    rescale(pushes, -1.0)
    scratch = pushes.copy()
    heights, history = step.offsets.copy(), np.empty((min(max_iterations, 256), 3))
    gram = np.empty((len(misses), len(misses)), np.complex128)
    couplings = np.empty((len(heights), len(heights)))
    w_step = _WStep(gram, step.cost_links.copy(), step.slopes.copy(), couplings)
    _prepare(w_step, step, misses, 0.5 * n_copies * state.rho[0])
    adapt_at = _RHO_PERIOD
    for iteration in range(max_iterations):
        beams, previous = previous, beams
        _average_copies(beams, previous, limited, state.unit_duals, step.ball_links, pushes)
        _update_beams(beams, tight, w_step, state.plane_duals, misses, heights)
        residual, change = _update_limited(
            limited, state.unit_duals, beams, previous, step.is_total
        )
        residual = math.sqrt(residual + _update_balls(state.ball_duals, pushes, tight, beams))
        if iteration == len(history):
            earlier, history = history, np.empty((2 * iteration, 3))
            _copy_rows(history, earlier)
        history[iteration, 0] = _objective(step, limited, misses)
        history[iteration, 1], history[iteration, 2] = change, residual
        settled = max(change * max(state.rho[0], 1.0), residual) <= tolerance
        if settled and _meets_constraints(step, limited, scratch):
            return history[: iteration + 1], True
        if adaptive and iteration == adapt_at:
            adapt_at += _RHO_PERIOD + iteration // 10
            balance = 1.0 if len(step.cost_links) else _GAIN_BALANCE
            if _adapt_rho(state, pushes, residual * balance, change):
                _prepare(w_step, step, misses, 0.5 * n_copies * state.rho[0])
    return history[:max_iterations], False


@kernel
def _copy_rows(out: np.ndarray, rows: np.ndarray) -> None:
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            out[row, column] = rows[row, column]


@kernel
def _prepare(w_step: _WStep, step: ConvexStep, scratch: ComplexArray, penalty: float) -> None:
    """Factor the W-step, whose matrix L L^H + penalty I is inverted by Woodbury's identity."""
    (inverse, correctors, directions, couplings), links = w_step, step.cost_links
    for row in range(len(links)):
        for column in range(row + 1):
            inverse[row, column] = inner_product(links[row], links[column])
        # The relative loading exceeds rounding errors.
        inverse[row, row] = inverse[row, row].real * (1.0 + 1e-14) + penalty
    invert_hermitian(inverse)
    for column in range(len(links)):
        fill(correctors[column], 0.0)
        for row in range(len(links)):
            add_scaled(correctors[column], -inverse[row, column], links[row])
    for plane in range(len(directions)):
        _copy_rows(directions[plane], step.slopes[plane])
        receive(scratch, links, directions[plane])
        radiate(directions[plane], correctors, scratch)
        rescale(directions[plane], 1.0 / penalty)
        for other in range(len(directions)):
            couplings[other, plane] = 2.0 * overlap(step.slopes[other], directions[plane])


@kernel
def _average_copies(
    mean: ComplexArray,
    beams: ComplexArray,
    limited: ComplexArray,
    unit_duals: ComplexArray,
    ball_links: ComplexArray,
    pushes: ComplexArray,
) -> None:
    """Write the mean of each copy less its multiplier. For a ball, that is W + link x push."""
    n_balls = len(ball_links)
    out, own, dual, shared = reals(mean), reals(limited), reals(unit_duals), reals(beams)
    for entry in range(len(out)):
        out[entry] = own[entry] - dual[entry] + n_balls * shared[entry]
    if n_balls:
        radiate(mean, ball_links, pushes)
        rescale(mean, 1.0 / (1 + n_balls))


@kernel
def _update_beams(
    beams: ComplexArray,
    step: ConvexStep,
    w_step: _WStep,
    duals: FloatArray,
    misses: ComplexArray,
    heights: FloatArray,
) -> None:
    """Replace the copies' mean in `beams` by the answer to P8 or P17."""
    _miss(misses, step.cost_links, step.cost_centres, beams)
    radiate(beams, w_step.correctors, misses)
    for plane in range(len(duals)):
        heights[plane] = _height(step, plane, beams)
        for other in range(len(duals)):
            heights[plane] += w_step.couplings[plane, other] * duals[other]
    if len(step.cost_links):
        _lift_planes(duals, heights, w_step.couplings)
    else:
        _level_planes(duals, heights, w_step.couplings)
    for plane in range(len(duals)):
        add_scaled(reals(beams), duals[plane], reals(w_step.directions[plane]))


@kernel
def _lift_planes(duals: FloatArray, heights: FloatArray, couplings: FloatArray) -> None:
    """Find the least multipliers that lift every plane to 0. One plane takes one sweep."""
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for plane in range(len(duals)):
            shift = max(-heights[plane] / (couplings[plane, plane] + 1e-100), -duals[plane])
            largest = max(largest, abs(shift) * couplings[plane, plane])
            _shift_dual(duals, heights, couplings, plane, shift)
        if largest < 1e-13:
            return


@kernel
def _level_planes(duals: FloatArray, heights: FloatArray, couplings: FloatArray) -> None:
    """Move multipliers, which sum to 1, from the highest plane that has any to the lowest."""
    for _ in range(_MAX_SWEEPS * len(duals)):
        low, high = 0, -1
        for plane in range(len(duals)):
            if heights[plane] < heights[low]:
                low = plane
            if duals[plane] > 0.0 and (high < 0 or heights[plane] > heights[high]):
                high = plane
        gap = heights[high] - heights[low]
        if gap < 1e-13:
            return
        curvature = couplings[low, low] + couplings[high, high] - 2.0 * couplings[low, high]
        shift = min(gap / max(curvature, 1e-100), duals[high])
        _shift_dual(duals, heights, couplings, low, shift)
        _shift_dual(duals, heights, couplings, high, -shift)


@kernel
def _shift_dual(
    duals: FloatArray, heights: FloatArray, couplings: FloatArray, plane: int, shift: float
) -> None:
    duals[plane] += shift
    for other in range(len(duals)):
        heights[other] += couplings[other, plane] * shift


@kernel
def _update_limited(
    limited: ComplexArray,
    duals: ComplexArray,
    beams: ComplexArray,
    previous: ComplexArray,
    is_total: bool,
) -> tuple[float, float]:
    """Solve P10 or P20 and take the dual step. Return ||W - copy||^2 and ||W - previous W||."""
    copy, dual, new = reals(limited), reals(duals), reals(beams)
    add_scaled(dual, 1.0, new)
    width, mean = 2 * beams.shape[1], dot(dual, dual, len(dual)) / len(beams) if is_total else 0.0
    for unit in range(len(beams)):
        factor = 1.0 / math.sqrt(max(mean if is_total else row_power(duals, unit), 1.0))
        row, wanted = copy[unit * width :], dual[unit * width :]
        for entry in range(width):
            row[entry] = factor * wanted[entry]
    add_scaled(dual, -1.0, copy)
    return _squared_distance(new, copy), math.sqrt(_squared_distance(new, reals(previous)))


@inlined
def _squared_distance(one: FloatArray, other: FloatArray) -> float:
    total = 0.0
    for entry in range(len(one)):
        total += (one[entry] - other[entry]) ** 2
    return total


@kernel
def _update_balls(
    duals: ComplexArray, pushes: ComplexArray, step: ConvexStep, beams: ComplexArray
) -> float:
    """Solve each P18 and take the dual steps. Return the sum of ||W - copy||^2."""
    residual = 0.0
    _miss(pushes, step.ball_links, step.ball_centres, beams)
    for ball, radius in enumerate(step.radii):
        for beam in range(beams.shape[1]):
            pushes[ball, beam] += duals[ball, beam]
        distance = math.sqrt(row_power(pushes, ball))
        outside = 1.0 - radius / distance if distance > radius else 0.0
        for beam in range(beams.shape[1]):
            old, new = duals[ball, beam], times(pushes[ball, beam], outside)
            residual += power(new - old)
            duals[ball, beam], pushes[ball, beam] = new, old - new - new
    return residual


@kernel
def _adapt_rho(state: _State, pushes: ComplexArray, residual: float, change: float) -> bool:
    """Move rho so as to balance the primal `residual` against the `change`. Say if it moved."""
    wanted = state.rho[0] * min(max(math.sqrt(residual / (change + 1e-100)), 0.05), 20.0)
    factor = min(max(wanted, _RHO_RANGE[0]), _RHO_RANGE[1]) / state.rho[0]
    if 0.7 < factor < 1.4:
        return False
    state.rho[0] *= factor
    for ball in range(len(pushes)):
        for beam in range(pushes.shape[1]):
            pushes[ball, beam] += times(state.ball_duals[ball, beam], 1.0 - 1.0 / factor)
    rescale(state.unit_duals, 1.0 / factor)
    rescale(state.ball_duals, 1.0 / factor)
    return True


@kernel
def _miss(
    misses: ComplexArray, links: ComplexArray, centres: ComplexArray, beams: ComplexArray
) -> None:
    """Write l^H W - c for each link."""
    receive(misses, links, beams)
    for link in range(len(links)):
        for beam in range(beams.shape[1]):
            misses[link, beam] -= centres[link, beam]


@kernel
def _height(step: ConvexStep, plane: int, beams: ComplexArray) -> float:
    return 2.0 * overlap(step.slopes[plane], beams) - step.offsets[plane]


@kernel
def _lowest_plane(step: ConvexStep, beams: ComplexArray) -> float:
    lowest = np.inf
    for plane in range(len(step.offsets)):
        lowest = min(lowest, _height(step, plane, beams))
    return lowest


@kernel
def _objective(step: ConvexStep, beams: ComplexArray, misses: ComplexArray) -> float:
    if not len(step.cost_links):
        return _lowest_plane(step, beams)
    _miss(misses, step.cost_links, step.cost_centres, beams)
    return step.constant - overlap(misses, misses)


@kernel
def _meets_constraints(step: ConvexStep, beams: ComplexArray, misses: ComplexArray) -> bool:
    _miss(misses, step.ball_links, step.ball_centres, beams)
    for ball, radius in enumerate(step.radii):
        if row_power(misses, ball) > radius * radius:
            return False
    return not len(step.cost_links) or _lowest_plane(step, beams) >= 0.0
