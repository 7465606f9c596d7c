"""The deterministic actor of a Stable-Baselines3 recipe, run in NumPy for a quick decision."""

import numpy as np
from scipy.special import expit

from tris_agents.storage.card import Weights
from tris_baselines import Policy
from tris_gym import InputError
from tris_gym.utils.arrays import Float32Array


class MLPAgent(Policy):
    """Layers "0.weight", "0.bias", "1.weight", ..., then tanh if `squash`, else a clip."""

    _is_smooth = False

    def __init__(self, weights: Weights, squash: bool, activation: str = "relu") -> None:
        self._layers = [
            (np.ascontiguousarray(weights[f"{index}.weight"].T), weights[f"{index}.bias"])
            for index in range(len(weights) // 2)
        ]
        self._squash, self._is_smooth = squash, activation == "silu"
        self.observation_size = len(self._layers[0][0])

    def act(self, observations: Float32Array) -> Float32Array:
        values = check_observations(observations, self.observation_size)
        for matrix, bias in self._layers[:-1]:
            values = values @ matrix + bias
            values = values * expit(values) if self._is_smooth else np.maximum(values, 0.0)
        values = values @ self._layers[-1][0] + self._layers[-1][1]
        return np.tanh(values) if self._squash else values.clip(-1.0, 1.0)


def check_observations(observations: Float32Array, size: int) -> Float32Array:
    if observations.shape[1] != size or not np.isfinite(observations).all():
        raise InputError(
            f"This agent takes {size} finite numbers per observation, and got "
            f"shape {observations.shape}. Pass those of the environment it was loaded for."
        )
    return observations.astype(np.float32, copy=False)
