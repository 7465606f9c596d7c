"""One convex step by ADMM and by SOCP, as in the paper's two tables."""

from functools import partial
from typing import Any

import numpy as np

from tris_baselines.fp.admm import AdmmSolver
from tris_bench._support.timing import take_turns
from tris_bench.paper.cases import Case, first_step, paper_problems


def measure_steps(quick: bool) -> list[dict[str, Any]]:
    cases = [Case(objective, 16) for objective in ("sum_rate", "gain")]
    return [time_steps(case, 2 if quick else 20) for case in cases]


def time_steps(case: Case, n_blocks: int) -> dict[str, Any]:
    """Both solve each block's first step from cold. cvxpy's compiling is not timed."""
    from tris_baselines.fp.socp import SocpSolver  # cvxpy takes a second to load.

    def by_admm(*step: Any) -> Any:
        return AdmmSolver()(*step)  # A new solver has no multipliers to start from.

    milliseconds, gaps = [], []
    for problem in paper_problems(case, n_blocks):
        step = first_step(problem)
        solvers = {"socp": partial(SocpSolver(), *step), "admm": partial(by_admm, *step)}
        milliseconds.append([1e3 * each.min() for each in take_turns(solvers, 2).values()])
        exact, near = (solver().history[-1, 0] for solver in solvers.values())
        gaps.append(abs(near / exact - 1))
    socp, admm = np.median(milliseconds, axis=0).tolist()
    return {
        "objective": case.objective,
        "N": case.n_units,
        "SOCP [ms]": socp,
        "ADMM [ms]": admm,
        "SOCP over ADMM": socp / admm,
        "worst gap [ppm]": 1e6 * float(max(gaps)),
    }
