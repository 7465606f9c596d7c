"""A Stable-Baselines3 model with the transformations that its training wrappers applied."""

from collections.abc import Callable
from typing import Any

import numpy as np


class AdaptedModel:
    """`predict` goes through `before` and `after`. Other attributes are the model's own."""

    def __init__(
        self,
        model: Any,
        before: Callable[[np.ndarray], Any] = np.asarray,
        after: Callable[[np.ndarray], Any] = np.asarray,
    ) -> None:
        self.model, self._before, self._after = model, before, after

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> Any:
        prepared = self._before(np.asarray(observation))
        action, state = self.model.predict(prepared, state, episode_start, deterministic)
        return self._after(action), state

    def __getattr__(self, name: str) -> Any:
        if name == "model":  # It is not there yet, as while unpickling.
            raise AttributeError(name)
        return getattr(self.model, name)
