"""The semidefinite relaxation of `gain`, written literally in cvxpy: a slow check on the oracle."""

import warnings

import cvxpy as cp
import numpy as np

from tris_gym import Problem


def relaxed_gain_fraction(problem: Problem) -> float | None:
    """Return the highest gain fraction that the rates allow, or None if they cannot be met."""
    scaled, shape = problem.scaled(), (problem.n_units, problem.n_units)
    covariances = [cp.Variable(shape, hermitian=True) for _ in range(problem.n_users + 1)]
    total, lowest = sum(covariances[1:], covariances[0]), cp.Variable()

    def power(link: np.ndarray, covariance: cp.Expression) -> cp.Expression:
        return cp.real(link.conj() @ covariance @ link)

    used = cp.real(cp.diag(total))
    constraints = [each >> 0 for each in covariances]
    constraints.append(cp.mean(used) <= 1 if scaled.is_total else used <= 1)
    constraints += [power(target, total) >= lowest for target in scaled.targets.T]
    caps = zip(scaled.clutter.T, scaled.max_clutter_fractions, strict=True)
    constraints += [power(link, total) / cap <= 1 for link, cap in caps]
    for channel, own, rate in zip(scaled.channels.T, covariances, scaled.min_rates, strict=False):
        if rate > 0:
            constraints.append(
                power(channel, own) / (2**rate - 1) >= power(channel, total - own) + 1
            )
    program = cp.Problem(cp.Maximize(lowest), constraints)
    with warnings.catch_warnings():
        # Clarabel often stops near 1e-7, short of its own goal, and can fail to show infeasibility.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            program.solve(cp.CLARABEL, max_threads=1)
        except cp.SolverError:
            program.solve(cp.SCS, eps=1e-8)
    return None if program.status.startswith("infeasible") else float(program.value)
