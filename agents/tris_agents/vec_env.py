"""A Stable-Baselines3 `VecEnv` over the native vector environment."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from tris_gym import InputError
from tris_gym.utils.arrays import Float32Array


class TRISVecEnv(VecEnv):
    """Steps all copies together, where `DummyVecEnv` would loop over them.

    Args:
        env: an id, or a Gymnasium vector env with same-step autoreset, wrapped or not.
        num_envs, **options: passed to `gym.make_vec` along with an id.

    The copies share one object, so attributes and methods are those of the vector env, and
    `set_attr` reaches only its wrappers. `set_options` changes settings at the next `reset`.
    """

    def __init__(self, env: str | VectorEnv = "TRIS-ISAC-v0", num_envs: int = 1, **options: Any):
        if isinstance(env, str):
            env = gym.make_vec(env, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **options)
        elif options or num_envs not in (1, env.num_envs):
            names = ", ".join(options) or "num_envs"
            raise InputError(f"This environment already exists. Pass {names} to gym.make_vec.")
        if env.metadata.get("autoreset_mode") != AutoresetMode.SAME_STEP:
            raise InputError(
                "Stable-Baselines3 expects a reset in the step that ends an episode. "
                'Pass autoreset_mode="same_step" to gym.make_vec.'
            )
        self.vector_env = env
        self._returns, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, int)
        self._started = time.time()
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def seed_each(self, seeds: Sequence[int]) -> None:
        """Give each copy its own seed for the next reset; `seed` gives them seed + i."""
        self._seeds = list(seeds)

    def reset(self) -> Float32Array:
        """Reset all copies, with the settings that `set_options` gave."""
        first, *others = self._options
        self._reset_options()
        if any(each is not first and repr(each) != repr(first) for each in others):
            raise InputError("The copies share their settings. Give set_options one dictionary.")
        seeds: Any = self._seeds
        observations, _ = self.vector_env.reset(seed=seeds, options=first or None)
        self._reset_seeds()
        self._returns[:], self._lengths[:] = 0.0, 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminations, truncations, infos = self.vector_env.step(
            self._actions
        )
        cut_short = (truncations & ~terminations).tolist()
        per_copy: list[dict[str, Any]] = [{"TimeLimit.truncated": each} for each in cut_short]
        _scatter(per_copy, infos.pop("final_info", {}))
        if "final_obs" in infos:
            infos["terminal_observation"] = infos.pop("final_obs")
            infos["_terminal_observation"] = infos["_final_obs"]
        _scatter(per_copy, infos)
        dones = terminations | truncations
        self._add_episode_statistics(per_copy, rewards, dones)
        return observations, rewards.astype(np.float32), dones, per_copy

    def close(self) -> None:
        self.vector_env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self._wrapper_with(attr_name) or self.vector_env.unwrapped, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all("set_attr", indices)
        if (wrapper := self._wrapper_with(attr_name)) is None:
            raise InputError(
                f"Setting {attr_name} would not reach the copies. Change settings at a reset, "
                'as in envs.set_options({"noise_dbm": -80}) and then envs.reset().'
            )
        setattr(wrapper, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require_all("env_method", indices)
        return [getattr(self.vector_env.unwrapped, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]  # No copy has a wrapper of its own.

    def _add_episode_statistics(
        self, per_copy: list[dict[str, Any]], rewards: np.ndarray, dones: np.ndarray
    ) -> None:
        """Report finished episodes as `Monitor` does, for Stable-Baselines3's reward curve."""
        self._returns += rewards
        self._lengths += 1
        seconds = round(time.time() - self._started, 6)
        for copy in np.flatnonzero(dones).tolist():
            episode = {"r": float(self._returns[copy]), "l": int(self._lengths[copy]), "t": seconds}
            per_copy[copy].setdefault("episode", episode)
        self._returns[dones], self._lengths[dones] = 0.0, 0

    def _wrapper_with(self, attr_name: str) -> VectorWrapper | None:
        layer = self.vector_env
        while isinstance(layer, VectorWrapper):
            if hasattr(layer, attr_name):
                return layer
            layer = layer.env
        return None

    def _require_all(self, what: str, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(
                f"{what} acts on all copies here. Leave out indices, or use DummyVecEnv."
            )


def _scatter(per_copy: list[dict[str, Any]], infos: dict[str, Any], mask: Any = None) -> None:
    """Hand each entry of Gymnasium's dict of arrays to the copies that its mask names."""
    for key, values in infos.items():
        if key.startswith("_") or (own := infos.get(f"_{key}", mask)) is None:
            continue
        copies = np.flatnonzero(own).tolist()
        if isinstance(values, dict):
            nested: list[dict[str, Any]] = [{} for _ in per_copy]
            _scatter(nested, values, own)
            chosen: Any = [nested[copy] for copy in copies]
        else:
            chosen = values[copies].tolist() if values.ndim == 1 else values[copies]
        for copy, value in zip(copies, chosen, strict=True):
            per_copy[copy][key] = value
