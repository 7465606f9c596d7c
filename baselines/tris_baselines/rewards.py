"""Wrappers that reward an agent against what a solver achieves on the same block."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from tris_baselines.batches import Outcomes, count_workers, is_searched, solve_copies
from tris_baselines.policies.base import simulation_of
from tris_baselines.solve import find_method
from tris_gym import InputError, Scenario, TRISISACVectorEnv
from tris_gym.utils.arrays import BoolArray, FloatArray, IntArray
from tris_gym.utils.errors import choose

# Each takes whether the agent is feasible, its objective, its cost and the solver's objective.
Comparison = Callable[[BoolArray, FloatArray, FloatArray, FloatArray], FloatArray]


def _ratio(ok: BoolArray, objective: FloatArray, cost: FloatArray, best: FloatArray) -> FloatArray:
    return np.where(ok, objective / best, -cost)


def _regret(ok: BoolArray, objective: FloatArray, cost: FloatArray, best: FloatArray) -> FloatArray:
    return np.where(ok, objective, -cost) - best


MODES: dict[str, Comparison] = {"ratio": _ratio, "regret": _regret}


def _compare(
    comparison: Comparison, solved: Outcomes, ok: BoolArray, objective: FloatArray, cost: FloatArray
) -> FloatArray:
    """Return each block's reward. If the solver's objective is zero, a feasible agent ties."""
    has_best, one = solved.objective > 0, np.ones(len(solved.objective))
    objective, best = np.where(has_best, objective, one), np.where(has_best, solved.objective, one)
    compared = comparison(ok, objective, cost, best)
    return np.where(has_best | ok, compared, -cost * solved.feasible) + 0.0


def _extras(solved: Outcomes) -> dict[str, np.ndarray]:
    return {f"oracle_{name}": values for name, values in solved._asdict().items()}


def _check_comparable(method: str, options: dict[str, Any], scenario: Scenario) -> None:
    if scenario.has_traffic:
        raise InputError(
            "OracleReward does not support traffic, because the solvers ignore the queues. Use the "
            "default reward, or compute a reward from info['dropped']."
        )
    find_method(method, options, scenario)


class OracleReward(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Reward each block relative to `solve(env.reference_problem, method, **options)`.

    With mode="ratio", the reward of a feasible block is its objective divided by the solver's
    objective. The reward of an infeasible block is minus its cost. With mode="regret", the reward
    is the default reward minus the solver's objective.

    If the solver finds no feasible point, the reward is 0, unless the agent finds one. The agent is
    then rewarded as if it had matched the solver. The wrapper adds `oracle_value`,
    `oracle_objective` and `oracle_feasible` to `info`. The first two are 0 if the solver finds no
    feasible point. For a vector environment, the constructor returns a `VectorOracleReward`.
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
        if "n_jobs" in options:
            raise InputError(
                "n_jobs applies only to vector environments. Leave it out for a single environment."
            )
        self._simulation, self._comparison = simulation_of(env), choose("mode", mode, MODES)
        _check_comparable(method, options, self._simulation.scenario)
        self._method, self._options = method, options

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulation = self._simulation
        solved = solve_copies(simulation, simulation.copies, self._method, 1, self._options)
        observation, _, terminated, truncated, info = self.env.step(action)
        played = info["feasible"], info["objective"], info["cost"]
        reward = _compare(self._comparison, solved, *played).item()
        extras = {name: values.item() for name, values in _extras(solved).items()}
        return observation, reward, terminated, truncated, info | extras


class VectorOracleReward(VectorWrapper):
    """`OracleReward` for the native vector environment. It solves on `n_jobs` cores.

    By default, the sum-rate oracle uses all cores and solves the copies as one batch. Any other
    method uses one core by default.
    """

    def __init__(
        self,
        env: VectorEnv,
        method: str = "oracle",
        mode: str = "ratio",
        n_jobs: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(env)
        if not isinstance(env.unwrapped, TRISISACVectorEnv):
            raise InputError(
                "This wrapper needs the native vector environment, from gym.make_vec(id, n). For "
                "any other vector environment, wrap each copy in OracleReward."
            )
        _check_comparable(method, options, env.unwrapped.scenario)
        count_workers(n_jobs)
        self._native, self._comparison = env.unwrapped, choose("mode", mode, MODES)
        self._method, self._n_jobs, self._options = method, n_jobs, options

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        native, simulation = self._native, self._native.simulation
        scenario, playing = simulation.scenario, np.flatnonzero(~native.ended)
        usual_jobs = -1 if is_searched(self._method, scenario) else 1
        n_jobs = usual_jobs if self._n_jobs is None else self._n_jobs
        solved = solve_copies(simulation, playing, self._method, n_jobs, self._options)
        observations, _, terminations, truncations, infos = self.env.step(actions)
        is_final = truncations[playing] & (native.autoreset_mode == AutoresetMode.SAME_STEP)
        rewards = np.zeros(self.num_envs)
        for own, rows in ((infos, ~is_final), (infos.get("final_info", {}), is_final)):
            if rows.any():
                copies, part = playing[rows], Outcomes(*(each[rows] for each in solved))
                played = (own[name][copies] for name in ("feasible", "objective", "cost"))
                rewards[copies] = _compare(self._comparison, part, *played)
                self._add_extras(own, part, copies)
        return observations, rewards, terminations, truncations, infos

    def _add_extras(self, infos: dict[str, Any], solved: Outcomes, copies: IntArray) -> None:
        for name, values in _extras(solved).items():
            infos[name] = np.zeros(self.num_envs, values.dtype)
            infos[f"_{name}"] = np.zeros(self.num_envs, bool)
            infos[name][copies], infos[f"_{name}"][copies] = values, True
