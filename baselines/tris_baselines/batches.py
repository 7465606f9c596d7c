"""Solving many blocks at once. The sum-rate oracle takes threads, and other methods processes."""

import pickle
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sized
from numbers import Integral
from typing import Any, NamedTuple

import cloudpickle
import joblib
import numpy as np

from tris_baselines.general import check_effort, solve_general_batch, solve_phase_search_batch
from tris_baselines.nearest import nearest_form, special_form
from tris_baselines.oracle.sum_rate.batch import search_batch
from tris_baselines.oracle.sum_rate.optimum import maximise_sum_rates, solve_at_the_edge
from tris_baselines.solution import Answer, Solution, to_solution
from tris_baselines.solve import METHODS, check_problem, find_method, solve
from tris_gym import InputError, Problem, Scenario
from tris_gym.beamforming import scale_blocks
from tris_gym.model.metrics import COST, VALUE, measure
from tris_gym.model.problem import sizes_of
from tris_gym.plugins.workers import Registrations, worker_pool
from tris_gym.simulation import Simulation
from tris_gym.utils.arrays import BoolArray, FloatArray, IntArray

# It takes problems of one form, a number of threads, and options.
BatchMethod = Callable[..., list[Answer]]
_WITH_TORCH = {"general": solve_general_batch, "phase-search": solve_phase_search_batch}
FEWEST_PER_PROCESS = 100  # for `general`, whose workers take seconds to load torch


class Outcomes(NamedTuple):
    """What a method achieves on each block of a batch. An infeasible answer is worth zero."""

    value: FloatArray
    objective: FloatArray
    feasible: BoolArray


def solve_batch(
    problems: Iterable[Problem], method: str = "oracle", n_jobs: int = -1, **options: Any
) -> list[Solution]:
    """Solve each problem as `solve` does, and return the solutions in order.

    `n_jobs` is the number of cores, and -1 means all of them. The sum-rate oracle and `general`
    solve problems of the same form in one batch. Each solution's `seconds` is then the mean over
    that batch. For `general`, the option `warm_start` holds beamformers for each problem.
    """
    find_method(method, options)
    if isinstance(problems, Problem):
        raise InputError("solve_batch takes a list of problems. For a single problem, use solve.")
    groups: dict[tuple[Any, ...], dict[int, Problem]] = defaultdict(dict)
    for place, problem in enumerate(map(check_problem, problems)):
        if method != "oracle":  # The oracle accepts any problem.
            find_method(method, {}, problem)
        together = batch_method(method, problem)
        groups[together, _form_of(problem) if together else ()][place] = problem
    solutions: dict[int, Solution] = {}
    _check_warm_starts(method, options, sum(map(len, groups.values())))
    for (together, _), group in groups.items():
        workers, members = min(count_workers(n_jobs), len(group)), list(group.values())
        own = _options_of(group, method, options)
        if together in _WITH_TORCH.values():  # Torch holds the GIL, so this takes processes.
            workers = min(workers, -(-len(members) // FEWEST_PER_PROCESS))
        if together is _search_sum_rates or (together and workers == 1):
            solved = _solve_together(together, members, workers, own)
        else:
            solved = _solve_apart(members, method, workers, own, 1 if together else 4)
        solutions |= zip(group, solved, strict=True)
    return [solutions[place] for place in range(len(solutions))]


def _has_warm_starts(method: str, options: Mapping[str, Any]) -> bool:
    return METHODS.key(method) == "general" and options.get("warm_start") is not None


def _check_warm_starts(method: str, options: Mapping[str, Any], count: int) -> None:
    starts = options.get("warm_start")
    if _has_warm_starts(method, options) and not (
        isinstance(starts, Sized) and len(starts) == count
    ):
        raise InputError(f"warm_start must hold beamformers for each of the {count} problems.")


def _options_of(places: Iterable[int], method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options for the problems at these `places` of a batch."""
    if not _has_warm_starts(method, options):
        return dict(options)
    return {**options, "warm_start": [options["warm_start"][place] for place in places]}


def batch_method(method: str, posed: Problem | Scenario) -> BatchMethod | None:
    """Return the function with which `method` solves many such problems at once, if it has one."""
    if (name := METHODS.key(method)) == "oracle":
        form = nearest_form(posed)
        if not form.dropped:
            return _search_sum_rates if form.objective == "sum_rate" else None
        return solve_general_batch
    return None if METHODS.plugin(name) else _WITH_TORCH.get(name)


def uses_torch(method: str, posed: Problem | Scenario) -> bool:
    """Whether `method` solves such problems by torch, which is many times faster in a batch."""
    return batch_method(method, posed) in _WITH_TORCH.values()


def is_searched(method: str, scenario: Scenario) -> bool:
    """Whether this is the oracle's compiled search, which takes a simulation's own arrays."""
    return scenario.is_compiled and batch_method(method, scenario) is _search_sum_rates


def _form_of(problem: Problem) -> tuple[Any, ...]:
    transmitter = problem.power_limit, problem.phase_bits
    return sizes_of(problem), *transmitter, problem.objective, *problem.constraints


def solve_copies(
    simulation: Simulation, copies: IntArray, method: str, n_jobs: int, options: Mapping[str, Any]
) -> Outcomes:
    """Return what `method` achieves on the current reference problem of each of `copies`."""
    simulation.check_started()
    if is_searched(method, simulation.scenario):
        return _search_copies(simulation, copies, count_workers(n_jobs), **options)
    solutions = solve_batch(map(simulation.reference_problem, copies), method, n_jobs, **options)
    feasible = np.array([each.feasible for each in solutions], bool)
    values = np.array([each.value for each in solutions])
    objectives = np.array([each.metrics.objective for each in solutions])
    return Outcomes(np.where(feasible, values, 0.0), objectives * feasible, feasible)


def count_workers(n_jobs: object) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"The number of jobs is {n_jobs!r}. Give 1 or more, or -1 for all cores.")
    return int(joblib.effective_n_jobs(n_jobs))


def _search_copies(
    simulation: Simulation, copies: IntArray, n_threads: int, effort: int = 1
) -> Outcomes:
    scenario, world = simulation.scenario.ideal(), simulation.world
    links, rules = world.links[copies], scenario.rules()._replace(goal=None)
    min_fractions = world.min_fractions(world.links, copies)
    blocks = scale_blocks(links, min_fractions, rules)
    beams, is_found = search_batch(blocks, scenario.n_beams, n_threads, check_effort(effort))
    for item in np.flatnonzero(~is_found):
        problem = scenario.problem(links[item], min_fractions[item])
        beams[item] = solve_at_the_edge(problem.scaled()).beamformers
    beamformers = blocks.power.project(beams) * np.sqrt(rules.unit_power)
    table = measure(links, beamformers, min_fractions, rules)
    feasible = table[:, COST] == 0.0
    return Outcomes(table[:, VALUE] * feasible, table[:, VALUE] * feasible, feasible)


def _search_sum_rates(problems: list[Problem], n_threads: int, effort: int = 1) -> list[Answer]:
    return maximise_sum_rates([*map(special_form, problems)], n_threads, check_effort(effort))


def _solve_together(
    together: BatchMethod, problems: list[Problem], n_threads: int, options: Mapping[str, Any]
) -> list[Solution]:
    started = time.perf_counter()
    answers = together(problems, n_threads, **options)
    seconds = (time.perf_counter() - started) * n_threads / len(problems)
    return [to_solution(*pair, seconds) for pair in zip(problems, answers, strict=True)]


def _solve_apart(
    problems: list[Problem], method: str, workers: int, options: Mapping[str, Any], turns: int
) -> list[Solution]:
    """Give each of the `workers` about `turns` chunks."""
    if workers <= 1:
        return [solve(problem, method, **options) for problem in problems]
    size = -(-len(problems) // (turns * workers))
    chunks = [range(len(problems))[at : at + size] for at in range(0, len(problems), size)]
    plugins = Registrations()
    solved = worker_pool(workers)(
        joblib.delayed(_solve_chunk)(
            cloudpickle.dumps([problems[at] for at in chunk]),
            method,
            _options_of(chunk, method, options),
            plugins,
        )
        for chunk in chunks
    )
    return [solution for chunk in solved for solution in chunk]


def _solve_chunk(
    pickled: bytes, method: str, options: Mapping[str, Any], plugins: Registrations
) -> list[Solution]:
    plugins.restore()  # A problem can be unpickled only once its measures are registered.
    return solve_batch(pickle.loads(pickled), method, 1, **options)
