"""The deterministic actor of a Stable-Baselines3 recipe, run in NumPy for a quick decision."""

import numpy as np

from tris_agents.storage.card import Weights
from tris_baselines import Policy
from tris_gym import InputError
from tris_gym._support.arrays import Float32Array


class MLPAgent(Policy):
    """ReLU layers "0.weight", "0.bias", "1.weight", ..., then tanh if `squash`, else a clip."""

    def __init__(self, weights: Weights, squash: bool) -> None:
        self._layers = [
            (np.ascontiguousarray(weights[f"{index}.weight"].T), weights[f"{index}.bias"])
            for index in range(len(weights) // 2)
        ]
        self._squash = squash
        self.observation_size = len(self._layers[0][0])

    def act(self, observations: Float32Array) -> Float32Array:
        if observations.shape[1] != self.observation_size or not np.isfinite(observations).all():
            raise InputError(
                f"This agent takes {self.observation_size} finite numbers per observation, and got "
                f"shape {observations.shape}. Pass those of the environment it was loaded for."
            )
        values = observations.astype(np.float32, copy=False)
        for matrix, bias in self._layers[:-1]:
            values = np.maximum(values @ matrix + bias, 0.0)
        values = values @ self._layers[-1][0] + self._layers[-1][1]
        return np.tanh(values) if self._squash else values.clip(-1.0, 1.0)
