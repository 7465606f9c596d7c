"""The paper's optimisers: fractional programming, with each convex step by SOCP or by ADMM."""

from tris_baselines.fp.solvers import solve_fp_admm, solve_fp_paper, solve_fp_socp, solve_fp_start

__all__ = ["solve_fp_admm", "solve_fp_paper", "solve_fp_socp", "solve_fp_start"]
