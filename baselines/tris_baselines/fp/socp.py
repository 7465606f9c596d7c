"""The convex step of Algorithms 1 and 3, by cvxpy and Clarabel."""

import threading
from dataclasses import dataclass
from functools import lru_cache

import cvxpy as cp
import numpy as np

from tris_baselines.fp.bounds import ConvexStep, StepResult, tighten
from tris_gym.model.transmitter import TRANSMITTERS
from tris_gym.utils.arrays import ComplexArray, FloatArray

_MARGIN_PER_TOLERANCE = 10.0  # Clarabel's tolerance is relative, and the margin is a distance.
_thread = threading.local()  # A program holds its parameters' values, so threads cannot share it.


@dataclass(frozen=True)
class SocpSolver:
    """Solves each step from cold, so that no answer depends on an earlier one."""

    max_iterations: int = 200
    tolerance: float = 1e-8

    def __call__(self, step: ConvexStep, beamformers: ComplexArray) -> StepResult:
        if not hasattr(_thread, "program"):
            _thread.program = lru_cache(maxsize=32)(_Program)
        counts = len(step.cost_links), len(step.radii), len(step.offsets)
        program = _thread.program(*beamformers.shape, *counts, step.is_total)
        program.load(tighten(step, _MARGIN_PER_TOLERANCE * self.tolerance), beamformers)
        move, gained, solved = program.solve(self.max_iterations, self.tolerance)
        moved = TRANSMITTERS["total" if step.is_total else "unit"](1.0).project(beamformers + move)
        residual = np.linalg.norm(beamformers + move - moved)
        history = np.array([[step.constant + gained, np.linalg.norm(move), residual]])
        return StepResult(moved, solved, history)


class _Program:
    """One shape of step, compiled once. Its variable is the move from W0, real over imaginary.

    In terms of the move, every residual is small at the start, however high the SINR.
    """

    def __init__(
        self, n_units: int, n_beams: int, n_costs: int, n_balls: int, n_planes: int, is_total: bool
    ):
        self.move = cp.Variable((2 * n_units, n_beams))
        self.parameters: dict[str, cp.Parameter] = {}
        beams = self._parameter("start", 2 * n_units, n_beams) + self.move
        constraints: list[cp.Constraint] = [
            cp.norm(beams, "fro") <= n_units**0.5 if is_total else _within(np.ones(n_units), beams)
        ]
        if n_balls:
            radii = self._parameter("radii", n_balls)
            constraints.append(_within(radii, self._misses("ball", n_balls)))
        lowest = cp.Constant(0.0) if n_costs else cp.Variable()
        if n_planes:
            slopes = self._parameter("slopes", n_planes, self.move.size)
            rise = slopes @ cp.vec(self.move, order="C")
            constraints.append(self._parameter("heights", n_planes) + rise >= lowest)
        loss = cp.sum_squares(self._misses("cost", n_costs)) if n_costs else -lowest
        self.problem = cp.Problem(cp.Minimize(loss), constraints)

    def load(self, step: ConvexStep, start: ComplexArray) -> None:
        slopes = 2.0 * _stack(step.slopes).reshape(len(step.offsets), self.move.size)
        values = {
            "start": _stack(start),
            "radii": step.radii,
            "slopes": slopes,
            "heights": slopes @ _stack(start).ravel() - step.offsets,
            "ball_links": _real_form(step.ball_links),
            "ball_misses": _stack(step.ball_links.conj() @ start - step.ball_centres),
            "cost_links": _real_form(step.cost_links),
            "cost_misses": _stack(step.cost_links.conj() @ start - step.cost_centres),
        }
        for name, parameter in self.parameters.items():
            parameter.save_value(values[name])  # `value =` would validate, at 50 us apiece.

    def solve(self, max_iterations: int, tolerance: float) -> tuple[ComplexArray, float, bool]:
        """Return the move, minus the loss (NaN with no answer), and whether Clarabel finished."""
        options = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tolerance)
        options |= {"max_iter": max_iterations, "max_threads": 1}
        # `Problem.solve` is these three calls, but reports trouble by warnings and exceptions.
        data, chain, inverse = self.problem.get_problem_data(
            cp.CLARABEL, enforce_dpp=True, solver_opts=options
        )
        raw = chain.solve_via_data(self.problem, data, warm_start=False, solver_opts=options)
        solution = chain.invert(raw, inverse)
        move = solution.primal_vars.get(self.move.id)
        if move is None or not np.isfinite(move).all():
            move, solution.opt_val = np.zeros(self.move.shape), np.nan
        real, imaginary = np.split(move, 2)
        finished = solution.status not in (cp.USER_LIMIT, cp.SOLVER_ERROR)
        return real + 1j * imaginary, -solution.opt_val, finished

    def _parameter(self, name: str, *shape: int) -> cp.Parameter:
        self.parameters[name] = cp.Parameter(shape)
        return self.parameters[name]

    def _misses(self, kind: str, count: int) -> cp.Expression:
        """Return l^H W - c for `count` links."""
        links = self._parameter(f"{kind}_links", 2 * count, self.move.shape[0])
        return links @ self.move + self._parameter(f"{kind}_misses", 2 * count, self.move.shape[1])


def _within(radii: FloatArray | cp.Parameter, stacked: cp.Expression) -> cp.Constraint:
    """Return the constraint that each complex row of `stacked` has a norm within its radius."""
    half = stacked.shape[0] // 2
    return cp.SOC(radii, cp.hstack([stacked[:half], stacked[half:]]), axis=1)


def _stack(matrix: ComplexArray) -> FloatArray:
    return np.concatenate((matrix.real, matrix.imag), axis=-2)


def _real_form(links: ComplexArray) -> FloatArray:
    """Return the matrix that takes a stacked W to the stacked l^H W."""
    return np.concatenate((_stack(links.conj()), _stack(1j * links.conj())), axis=1)
