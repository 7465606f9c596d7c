"""The paper's experiments. Each returns rows, which become a CSV file and a figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tris_baselines import solve
from tris_baselines.fp.admm import AdmmSolver
from tris_baselines.fp.socp import SocpSolver
from tris_baselines.solve import can_solve
from tris_bench.paper.cases import Case, first_step, paper_problem, paper_problems, plain_start
from tris_gym import Problem

Rows = list[dict[str, Any]]

RHOS = {"sum_rate": (0.3, 1.0, 3.0, 10.0, None), "gain": (0.03, 0.1, 0.3, 1.0, None)}  # None adapts
ADMM_ITERATIONS = 200
OUTER_ITERATIONS = 30
FP_METHODS = ("fp-socp", "fp-admm")


def admm_convergence(objective: str) -> Rows:
    """Follow ADMM through the first convex step of one block at N = 16."""
    step = first_step(paper_problems(Case(objective, 16), 1)[0])
    optimum = float(SocpSolver()(*step).history[-1, 0])
    rows = []
    for rho in RHOS[objective]:
        history = AdmmSolver(ADMM_ITERATIONS, 1e-10, rho)(*step).history
        rows += [
            {
                "rho": rho or "adaptive",
                "iteration": iteration,
                "change": change,
                "residual": residual,
                "objective": value,
                "socp_objective": optimum,
            }
            for iteration, (value, change, residual) in enumerate(history.tolist(), start=1)
        ]
    return rows


def outer_convergence(case: Case, seed: int) -> Rows:
    """Run the paper's own loop, with either solver, from one plain start."""
    problem = paper_problem(case, seed)
    options = {"start": plain_start(problem), "max_iterations": OUTER_ITERATIONS}
    histories = {}
    for method in FP_METHODS:
        history = solve(problem, method, extrapolate=False, tolerance=0.0, **options).history
        histories[method] = np.pad(history, (0, OUTER_ITERATIONS + 1 - len(history)), mode="edge")
    optimum = _optimum(problem)
    return [
        {"N": case.n_units, "seed": seed, "iteration": iteration}
        | {method: float(history[iteration]) for method, history in histories.items()}
        | optimum
        for iteration in range(OUTER_ITERATIONS + 1)
    ]


def value_at_power(case: Case, seed: int, more_methods: Sequence[str] = ()) -> Rows:
    """Run both solvers with their defaults, and one radar beam, which loses nothing."""
    problem = paper_problem(case, seed).replace(radar_beams=1)
    place = {"N": case.n_units, "seed": seed, "unit_power_mw": case.unit_power_mw}
    methods = [*FP_METHODS, *(method for method in more_methods if can_solve(method, problem))]
    solutions = {method: solve(problem, method) for method in methods}
    values = {method: each.value * each.feasible for method, each in solutions.items()}
    return [place | values | _optimum(problem)]


def _optimum(problem: Problem) -> dict[str, Any]:
    solution = solve(problem, "global", gap=1e-3)
    return {"optimum": solution.value, "proved_bound": solution.upper_bound}
