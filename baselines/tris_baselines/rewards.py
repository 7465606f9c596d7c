"""Wrappers that reward an agent against what a solver achieves on the same block."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from tris_baselines.methods import find_method, solve, solve_batch
from tris_baselines.policies.base import simulation_of
from tris_baselines.solution import Solution
from tris_gym import InputError, TRISISACVectorEnv
from tris_gym.errors import choose

# Each takes whether the agent is feasible, its objective, its cost and the solver's objective.
Comparison = Callable[[bool, float, float, float], float]


def _ratio(feasible: bool, objective: float, cost: float, best: float) -> float:
    return objective / best if feasible else -cost


def _regret(feasible: bool, objective: float, cost: float, best: float) -> float:
    return objective - best if feasible else -cost - best


MODES: dict[str, Comparison] = {"ratio": _ratio, "regret": _regret}


def _compare(
    comparison: Comparison, solution: Solution, feasible: bool, objective: float, cost: float
) -> tuple[float, dict[str, Any]]:
    best = solution.metrics.objective if solution.feasible else 0.0
    if best > 0:
        reward = comparison(feasible, objective, cost, best)
    else:  # With nothing to compare against, a feasible agent counts as matching the solver.
        reward = comparison(True, 1.0, 0.0, 1.0) if feasible else -cost * solution.feasible
    return reward + 0.0, {
        "oracle_value": solution.value if solution.feasible else 0.0,
        "oracle_objective": best,
        "oracle_feasible": solution.feasible,
    }


class OracleReward(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Reward each block against `solve(env.reference_problem, method, **options)`.

    | the agent is | mode "ratio"         | mode "regret"        |
    |--------------|----------------------|----------------------|
    | feasible     | objective / solver's | objective - solver's |
    | infeasible   | -cost                | -cost - solver's     |

    Where the solver finds no feasible point, the reward is 0; should the agent find one, it is
    that of matching the solver. `info` gains `oracle_value`, `oracle_objective` (both 0 there) and
    `oracle_feasible`. Given a vector environment, this returns a `VectorOracleReward`.
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):
            return VectorOracleReward(env, *args, **kwargs)
        return super().__new__(cls)

    def __init__(
        self, env: gym.Env[Any, Any], method: str = "oracle", mode: str = "ratio", **options: Any
    ) -> None:
        RecordConstructorArgs.__init__(self, method=method, mode=mode, **options)
        super().__init__(env)
        find_method(method, options)
        self._simulation, self._comparison = simulation_of(env), choose("mode", mode, MODES)
        self._method, self._options = method, options

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        problem = self._simulation.reference_problem(0)
        observation, _, terminated, truncated, info = self.env.step(action)
        solution = solve(problem, self._method, **self._options)
        played = info["feasible"], info["objective"], info["cost"]
        reward, extras = _compare(self._comparison, solution, *played)
        return observation, reward, terminated, truncated, info | extras


class VectorOracleReward(VectorWrapper):
    """`OracleReward` for the native vector environment. It solves on `n_jobs` cores."""

    def __init__(
        self,
        env: VectorEnv,
        method: str = "oracle",
        mode: str = "ratio",
        n_jobs: int = 1,
        **options: Any,
    ) -> None:
        super().__init__(env)
        if not isinstance(env.unwrapped, TRISISACVectorEnv):
            raise InputError(
                "This wrapper needs the native vector environment, from gym.make_vec(id, n). "
                "For any other, wrap each copy in OracleReward."
            )
        find_method(method, options)
        self._native, self._comparison = env.unwrapped, choose("mode", mode, MODES)
        self._method, self._n_jobs, self._options = method, n_jobs, options

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        native = self._native
        copies = np.flatnonzero(~native.ended).tolist()
        problems = [native.simulation.reference_problem(copy) for copy in copies]
        observations, _, terminations, truncations, infos = self.env.step(actions)
        solutions = solve_batch(problems, self._method, self._n_jobs, **self._options)
        rewards = np.zeros(self.num_envs)
        for copy, solution in zip(copies, solutions, strict=True):
            final = truncations[copy] and native.autoreset_mode == AutoresetMode.SAME_STEP
            own = infos["final_info"] if final else infos
            played = own["feasible"][copy], own["objective"][copy], own["cost"][copy]
            rewards[copy], extras = _compare(self._comparison, solution, *played)
            self._add_info(own, extras, copy)
        return observations, rewards, terminations, truncations, infos
