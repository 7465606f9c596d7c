"""The paper's scenario, with our choices where it is silent."""

import math
from typing import NamedTuple

from tris_baselines import solve
from tris_baselines.fp.bounds import ConvexStep, build_step
from tris_bench.setups import make_setup
from tris_gym import InputError, Problem
from tris_gym.utils.arrays import ComplexArray
from tris_gym.utils.seeds import validation_seeds

MIN_GAIN_DBM = -38.0
MIN_RATE = 5.0
TARGET_DISTANCE = 30.0  # [m]; fixed, so that one absolute gain threshold suits every block


class Case(NamedTuple):
    objective: str
    n_units: int
    unit_power_mw: float = 10.0
    relative_threshold: bool = True  # half the maximum gain; else MIN_GAIN_DBM


def paper_problem(case: Case, seed: int) -> Problem:
    """Return a block with a radar beam per unit. A seed fixes the positions at every size."""
    vertical = max(n for n in range(1, math.isqrt(case.n_units) + 1) if case.n_units % n == 0)
    settings = {
        "objective": case.objective,
        "array": (case.n_units // vertical, vertical),
        "radar_beams": case.n_units,
        "unit_power_dbm": 10 * math.log10(case.unit_power_mw),
        "min_rate": MIN_RATE,
        "target_distance": TARGET_DISTANCE,
        "episode_blocks": 1,
    }
    threshold = (
        {"min_gain_fraction": 0.5} if case.relative_threshold else {"min_gain_dbm": MIN_GAIN_DBM}
    )
    return make_setup(settings=settings | threshold).start(seed).true_problem(0)


def feasible_seeds(cases: list[Case], count: int) -> list[int]:
    """Return the first seeds that are feasible in all `cases`, so that their means compare."""
    seeds = []
    for seed in validation_seeds(100 * count):
        if all(solve(paper_problem(case, seed), "zf").feasible for case in cases):
            seeds.append(seed)
        if len(seeds) == count:
            return seeds
    raise InputError(f"Too few blocks are feasible in {cases[0]}. Lower its thresholds.")


def paper_problems(case: Case, count: int) -> list[Problem]:
    return [paper_problem(case, seed) for seed in feasible_seeds([case], count)]


def plain_start(problem: Problem) -> ComplexArray:
    """Return the start of `fp-paper`. That of `fp-admm` would leave no convergence to show."""
    return solve(problem, "fp-paper", max_iterations=0).beamformers


def first_step(problem: Problem) -> tuple[ConvexStep, ComplexArray]:
    """Return the convex step at `plain_start`, and that start on the solvers' scale."""
    start = plain_start(problem) / math.sqrt(problem.unit_power)
    return build_step(problem.scaled(), start), start
