"""The time to solve one block, against the numbers of units and users."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from tris_baselines import solve
from tris_baselines.solve import can_solve
from tris_bench._support.timing import seconds_of
from tris_bench.setups import make_setup
from tris_gym import Problem
from tris_gym.utils.seeds import validation_seeds

# Units, users, and the number of blocks. Times have a long tail, so the first size, at which
# cvxpy is timed too, takes many blocks.
SIZES = ((16, 2, 300), (64, 2, 20), (256, 2, 20), (16, 4, 10), (64, 4, 6), (256, 8, 3))
FAIR_SIZES = ((16, 2, 30), (16, 4, 10), (64, 4, 6))
TURN_BLOCKS = 15
_USUAL = ("zf", "oracle", "fp-admm")
QUICK_SIZES = ((16, 2, 2), (64, 2, 2))


def measure_solvers(quick: bool, more_methods: Sequence[str] = ()) -> list[dict[str, Any]]:
    from tris_baselines.oracle.gain.relaxation import (
        relaxed_gain_fraction,
    )  # cvxpy takes a second to load.

    rows = []
    for objective, sizes in (("sum_rate", SIZES), ("gain", SIZES), ("max_min_rate", FAIR_SIZES)):
        for n_units, n_users, n_blocks in QUICK_SIZES if quick else sizes:
            blocks, names = _blocks(objective, n_units, n_users, n_blocks), (*more_methods, *_USUAL)
            methods: dict[str, Callable[[Problem], object]] = {
                name: partial(solve, method=name) for name in names if can_solve(name, blocks[0])
            }
            if (n_units, n_users) == (16, 2) and sizes is SIZES:
                methods["fp-socp"] = partial(solve, method="fp-socp")
                if objective == "gain":
                    methods["cvxpy relaxation"] = relaxed_gain_fraction
            times = _mean_milliseconds(methods, blocks)
            columns = (*names, "fp-socp", "cvxpy relaxation")
            rival = times.get("cvxpy relaxation", times.get("fp-socp"))
            rows.append(
                {"objective": objective, "N": n_units, "K": n_users}
                | {name: times.get(name) for name in columns}
                | {"last over oracle": rival and rival / times["oracle"]}
            )
    return rows


def _blocks(objective: str, n_units: int, n_users: int, count: int) -> list[Problem]:
    side = math.isqrt(n_units)
    # Four users on 16 units rarely all reach the default rate, and infeasible blocks end early.
    min_rate = 10.0 if n_units > 4 * n_users else 7.0
    settings = {"array": (side, side), "n_users": n_users, "min_rate": min_rate}
    setup = make_setup(settings=settings | {"objective": objective})
    return [setup.start(seed).true_problem(0) for seed in validation_seeds(count)]


def _mean_milliseconds(
    methods: dict[str, Callable[[Problem], object]], problems: list[Problem]
) -> dict[str, float]:
    """The methods alternate every few blocks, so that changes in load affect them equally."""
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    for method in methods.values():
        method(problems[0])  # compiles
    for first in range(0, len(problems), TURN_BLOCKS):
        turn = problems[first : first + TURN_BLOCKS]
        for name, method in methods.items():
            sample = turn[:1] if name == "cvxpy relaxation" else turn  # It takes half a second.
            seconds[name] += [seconds_of(partial(method, each)) for each in sample]
    return {name: 1e3 * float(np.mean(each)) for name, each in seconds.items()}
