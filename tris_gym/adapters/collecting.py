"""Recording infos with Minari's `DataCollector`. This needs the extra `datasets`."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from minari import StepDataCallback


class ZeroResetInfo(StepDataCallback):
    """Records zeros as the info of a reset, because Minari needs the same keys as in a step.

    Pass the class as `step_data_callback`. It does not change what the environment returns.
    """

    def __init__(self) -> None:
        self._zeros: dict[str, Any] = {}

    def __call__(self, env: gym.Env[Any, Any], obs: Any, info: Any, **step: Any) -> Any:
        if step.get("action") is None:
            # Step a copy of the environment, to find the keys that wrappers add.
            if not self._zeros:
                twin = copy.deepcopy(env)
                stepped = twin.step(twin.action_space.sample())[4]
                self._zeros = {key: np.zeros_like(value) for key, value in stepped.items()}
            info = self._zeros | info
        return super().__call__(env, obs, info, **step)
