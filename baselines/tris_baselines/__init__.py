"""Optimisers for `tris_gym.Problem`, as functions, as policies and as rewards."""

from tris_baselines.methods import METHODS, solve, solve_batch
from tris_baselines.solution import Solution

__all__ = ["METHODS", "Solution", "solve", "solve_batch"]
