"""Optimisers for `tris_gym.Problem`, as functions, as policies and as rewards."""

from tris_baselines.batches import solve_batch
from tris_baselines.policies import POLICIES, make_policy
from tris_baselines.policies.base import Policy
from tris_baselines.registry import register_policy, register_solver
from tris_baselines.rewards import OracleReward, VectorOracleReward
from tris_baselines.solution import Answer, Solution
from tris_baselines.solve import METHODS, can_solve, solve
from tris_gym.plugins.loading import load_installed_plugins
from tris_gym.utils.moved import keep_old_paths

__all__ = [
    "METHODS",
    "POLICIES",
    "Answer",
    "OracleReward",
    "Policy",
    "Solution",
    "VectorOracleReward",
    "can_solve",
    "make_policy",
    "register_policy",
    "register_solver",
    "solve",
    "solve_batch",
]

keep_old_paths(
    __name__,
    {"oracle.gain": ["relaxation"]},
    {"methods": "solve", "closed_forms": "linear.solvers"},
)
load_installed_plugins()
