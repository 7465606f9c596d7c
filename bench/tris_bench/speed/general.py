"""The general solver against SciPy's SLSQP, from the same starts and on the same gradients."""

import math
from functools import lru_cache, partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tris_baselines.general import solve_general, solve_general_batch
from tris_bench._support.timing import seconds_of
from tris_bench.leaderboard.speed_run import SKIPPED
from tris_bench.setups import make_setup
from tris_gym import Problem
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.seeds import validation_seeds

if TYPE_CHECKING:
    from tris_baselines.general.batch import Batch
    from tris_baselines.general.state import Starts

# Units, users, blocks in the batch, and how many of those SLSQP solves too.
SIZES = ((16, 2, 128, 16), (16, 4, 128, 16), (64, 4, 64, 2), (256, 4, 32, 0), (1024, 4, 8, 0))
QUICK_SIZES = ((16, 2, 16, 2), (64, 2, 4, 0))
RUNS_PER_SOLVED_BLOCK = 8  # A whole solve has many starts, so it is timed on fewer blocks.


class _Outcome(NamedTuple):
    """The result of one start on each block."""

    seconds: float  # for each start
    evaluations: FloatArray  # (blocks,)
    beams: ComplexArray  # (blocks, units, beams), scaled


def measure_general(quick: bool) -> list[dict[str, Any]]:
    if not find_spec("torch"):
        return SKIPPED
    from tris_baselines.general.gradients import torch_settings

    with torch_settings():
        solve_general(_blocks(16, 2, 1)[0])  # compiles
        return [_row(*size) for size in (QUICK_SIZES if quick else SIZES)]


def _row(n_units: int, n_users: int, n_blocks: int, n_compared: int) -> dict[str, Any]:
    from tris_baselines.general.batch import stack
    from tris_baselines.general.starts import make_starts

    problems = _blocks(n_units, n_users, n_blocks)
    batch, solved = stack(problems), problems[: max(n_blocks // RUNS_PER_SOLVED_BLOCK, 1)]
    starts = make_starts(batch, np.ones((n_blocks, n_users), bool), 1, 0)
    ours, compared = _descend(batch, starts), slice(n_compared or None)
    theirs = _slsqp(batch, starts.beams[compared]) if n_compared else None
    alone = seconds_of(lambda: [solve_general(each) for each in solved[:4]]) / len(solved[:4])
    batched = seconds_of(partial(solve_general_batch, solved, 1)) / len(solved)
    return {
        "N": n_units,
        "K": n_users,
        "batch": n_blocks,
        "general [ms]": 1e3 * ours.seconds,
        "general time / N [us]": 1e6 * ours.seconds / n_units,
        "SLSQP [ms]": theirs and 1e3 * theirs.seconds,
        "speed-up": theirs and theirs.seconds / ours.seconds,
        "general evaluations": float(ours.evaluations[compared].mean()),
        "SLSQP evaluations": theirs and float(theirs.evaluations.mean()),
        "general sum rate": _mean_value(problems[compared], ours.beams[compared]),
        "SLSQP sum rate": theirs and _mean_value(problems[compared], theirs.beams),
        "full solve, one block [ms]": 1e3 * alone,
        "full solve, in a batch [ms]": 1e3 * batched,
    }


def _blocks(n_units: int, n_users: int, count: int) -> list[Problem]:
    side = math.isqrt(n_units)
    setup = make_setup(settings={"array": (side, side), "n_users": n_users})
    return [setup.start(seed).true_problem(0) for seed in validation_seeds(count)]


def _mean_value(problems: list[Problem], beams: ComplexArray) -> float:
    """Return the mean sum rate, in which an infeasible answer counts as zero."""
    pairs = zip(problems, beams, strict=True)
    metrics = [each.evaluate(own * math.sqrt(each.power.unit_power)) for each, own in pairs]
    return float(np.mean([each.value * each.feasible for each in metrics]))


def _descend(batch: "Batch", starts: "Starts") -> _Outcome:
    """Each block has only one start, so every run continues until it converges."""
    from tris_baselines.general.descent import descend
    from tris_baselines.general.state import as_beams, make_runs

    runs, count = make_runs(batch, starts), len(starts.beams)
    seconds = seconds_of(partial(descend, batch, runs, np.full(count, np.inf))) / count
    return _Outcome(seconds, runs.scalars["n_evaluations"], as_beams(runs.point, batch.n_beams))


def _slsqp(batch: "Batch", starts: ComplexArray) -> _Outcome:
    _slsqp_once(batch.take(np.array([0])), starts[0], most_iterations=1)  # imports SciPy
    found: list[tuple[int, ComplexArray]] = []
    solving = (_slsqp_once(batch.take(np.array([at])), start) for at, start in enumerate(starts))
    seconds = seconds_of(partial(found.extend, solving)) / len(starts)
    return _Outcome(seconds, *map(np.array, zip(*found, strict=True)))


def _slsqp_once(
    block: "Batch", start: ComplexArray, most_iterations: int = 1000
) -> tuple[int, ComplexArray]:
    """Maximise the sum rate under the gain threshold and ||row of W||^2 <= 1.

    One pass of torch over two copies of the block gives both values, and another both gradients.
    The units' limits have gradients in closed form, as in the general solver.
    """
    from scipy.optimize import minimize

    from tris_baselines.general.gradients import Tape
    from tris_baselines.general.state import as_beams, as_points

    (n_units, n_beams), threshold = start.shape, block.bounds[0, 1]
    tape, rows = Tape(block.take(np.array([0, 0]))), np.tile(np.eye(n_units).repeat(2, 1), n_beams)

    @lru_cache(maxsize=1)
    def values(point: bytes) -> FloatArray:
        return tape.values(as_beams(np.tile(np.frombuffer(point), (2, 1)), n_beams))[0]

    @lru_cache(maxsize=1)
    def gradients(point: bytes) -> FloatArray:
        values(point)
        return tape.gradients(np.eye(2))[0]

    limits = {
        "type": "ineq",
        "fun": lambda x: np.append(values(x.tobytes())[1] / threshold - 1.0, 1.0 - rows @ x**2),
        "jac": lambda x: np.vstack([gradients(x.tobytes())[1] / threshold, -2.0 * rows * x]),
    }
    result = minimize(
        lambda x: -values(x.tobytes())[0],
        as_points(start[None])[0],
        jac=lambda x: -gradients(x.tobytes())[0],
        method="SLSQP",
        constraints=limits,
        options={"maxiter": most_iterations},
    )
    return result.nfev, as_beams(result.x[None], n_beams)[0]
