"""Solving many blocks at once. The sum-rate oracle takes threads, and other methods processes."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import joblib
import numpy as np

from tris_baselines.oracle import check_effort
from tris_baselines.oracle.sum_rate.batch import search_batch
from tris_baselines.oracle.sum_rate.optimum import maximise_sum_rates, solve_at_the_edge
from tris_baselines.solution import Solution, to_solution
from tris_baselines.solve import check_problem, find_method, solve
from tris_gym import InputError, Problem
from tris_gym._support.arrays import BoolArray, FloatArray, IntArray
from tris_gym.beamforming import scale_blocks
from tris_gym.model.metrics import COST, VALUE, measure
from tris_gym.plugins.workers import Registrations, worker_pool
from tris_gym.simulation import Simulation


class Outcomes(NamedTuple):
    """What a method achieves on each block of a batch. An infeasible answer is worth zero."""

    value: FloatArray
    objective: FloatArray
    feasible: BoolArray


def solve_batch(
    problems: Iterable[Problem], method: str = "oracle", n_jobs: int = -1, **options: Any
) -> list[Solution]:
    """Return `solve` of each problem, in order, on `n_jobs` cores; -1 is all of them.

    The oracle searches sum-rate problems of one size together, so their `seconds` is their mean.
    """
    find_method(method, options)
    if isinstance(problems, Problem):
        raise InputError("solve_batch takes a list of problems. For one, use solve.")
    groups: dict[tuple[object, ...], dict[int, Problem]] = defaultdict(dict)
    for place, problem in enumerate(map(check_problem, problems)):
        size = problem.n_units, problem.n_users, problem.n_targets, problem.n_clutter
        together = is_searched(method, problem.objective)
        groups[(*size, problem.n_beams, problem.power_limit) if together else ()][place] = problem
    solutions: dict[int, Solution] = {}
    for key, group in groups.items():
        workers, members = min(count_workers(n_jobs), len(group)), list(group.values())
        if key:
            solved = _search_together(members, workers, **options)
        else:
            solved = _solve_apart(members, method, workers, options)
        solutions |= zip(group, solved, strict=True)
    return [solutions[place] for place in range(len(solutions))]


def solve_copies(
    simulation: Simulation, copies: IntArray, method: str, n_jobs: int, options: Mapping[str, Any]
) -> Outcomes:
    """Return what `method` achieves on the current reference problem of each of `copies`."""
    simulation.check_started()
    if is_searched(method, simulation.scenario.objective):
        return _search_copies(simulation, copies, count_workers(n_jobs), **options)
    solutions = solve_batch(map(simulation.reference_problem, copies), method, n_jobs, **options)
    feasible = np.array([each.feasible for each in solutions], bool)
    values = np.array([each.value for each in solutions])
    objectives = np.array([each.metrics.objective for each in solutions])
    return Outcomes(values * feasible, objectives * feasible, feasible)


def count_workers(n_jobs: object) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"The number of jobs is {n_jobs!r}. Give 1 or more, or -1 for all cores.")
    return int(joblib.effective_n_jobs(n_jobs))


def is_searched(method: str, objective: str) -> bool:
    """Whether this is the oracle's compiled search, which takes a whole batch."""
    return method.strip().lower() == "oracle" and objective == "sum_rate"


def _search_copies(
    simulation: Simulation, copies: IntArray, n_threads: int, effort: int = 1
) -> Outcomes:
    scenario, world = simulation.scenario, simulation.world
    links, rules = world.links[copies], scenario.rules()
    min_fractions = simulation.knowledge.thresholds(world.links, copies)
    blocks = scale_blocks(links, min_fractions, rules)
    beams, is_found = search_batch(blocks, scenario.n_beams, n_threads, check_effort(effort))
    for item in np.flatnonzero(~is_found):
        problem = scenario.problem(links[item], min_fractions[item])
        beams[item] = solve_at_the_edge(problem.scaled()).beamformers
    beamformers = blocks.power.project(beams) * np.sqrt(rules.unit_power)
    table = measure(links, beamformers, min_fractions, rules)
    feasible = table[:, COST] == 0.0
    return Outcomes(table[:, VALUE] * feasible, table[:, VALUE] * feasible, feasible)


def _search_together(problems: list[Problem], n_threads: int, effort: int = 1) -> list[Solution]:
    started = time.perf_counter()
    scaled = [problem.scaled() for problem in problems]
    answers = maximise_sum_rates(scaled, n_threads, check_effort(effort))
    seconds = (time.perf_counter() - started) * n_threads / len(problems)
    return [to_solution(*pair, seconds) for pair in zip(problems, answers, strict=True)]


def _solve_apart(
    problems: list[Problem], method: str, workers: int, options: Mapping[str, Any]
) -> list[Solution]:
    if workers <= 1:
        return [solve(problem, method, **options) for problem in problems]
    size = -(-len(problems) // (4 * workers))
    chunks = [problems[first : first + size] for first in range(0, len(problems), size)]
    plugins = Registrations()
    solved = worker_pool(workers)(
        joblib.delayed(_solve_each)(chunk, method, options, plugins) for chunk in chunks
    )
    return [solution for chunk in solved for solution in chunk]


def _solve_each(
    problems: list[Problem], method: str, options: Mapping[str, Any], plugins: Registrations
) -> list[Solution]:
    plugins.restore()
    return [solve(problem, method, **options) for problem in problems]
