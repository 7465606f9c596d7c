"""A plug-in's policy, whatever its form, as a `Policy` whose actions are checked."""

import inspect
from collections.abc import Callable, Container, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tris_baselines.policies.base import Policy, simulation_of
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import Float32Array
from tris_gym.utils.errors import InputError
from tris_gym.utils.guards import blaming, checked_array


class CheckedPolicy(Policy):
    """Unknown attributes are looked up on the plug-in's own object."""

    def __init__(self, who: str, factory: Callable[..., Any], env: Any, scenario: Scenario) -> None:
        takes_env = first_parameter(factory) == "env"
        with blaming(who):
            self.policy = factory(env if takes_env else scenario)
        if not (callable(self.policy) or hasattr(self.policy, "predict")):
            raise InputError(
                f"{who} returned a {type(self.policy).__name__}. Return an object with a predict "
                "method, or a function of an observation."
            )
        self._who, self._size = who, simulation_of(env).action_mode.size

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, Any]:
        self._follow()
        if not hasattr(self.policy, "predict"):
            return super().predict(observation)
        offered = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        with blaming(self._who):
            actions, state = call_predict(self.policy, observation, offered)
        return self._checked(actions, np.shape(observation)[:-1]), state

    def act(self, observations: Float32Array) -> Float32Array:
        if hasattr(self.policy, "predict"):
            return self.predict(observations)[0]
        with blaming(self._who):
            return np.array([self._checked(self.policy(each), ()) for each in observations])

    def _checked(self, actions: Any, batch: tuple[int, ...]) -> Float32Array:
        axes = "(batch, action size)" if batch else "(action size,)"
        return checked_array(self._who, "actions", actions, (*batch, self._size), axes, np.float32)

    def __getattr__(self, name: str) -> Any:
        if name == "policy" or name.startswith("__"):  # It is not there yet, as while unpickling.
            raise AttributeError(name)
        return getattr(self.policy, name)


def first_parameter(policy: Any) -> str | None:
    """Return the name of the first parameter, which selects what a user's function receives."""
    if inspect.isfunction(policy) and not vars(policy) and policy.__code__.co_argcount:
        return policy.__code__.co_varnames[0]  # inspect.signature is too slow here.
    return next(iter(inspect.signature(policy).parameters), None) if callable(policy) else None


def call_predict(policy: Any, observation: Any, offered: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return `predict`'s action and state, given those `offered` keywords that it takes."""
    taken = _parameters(getattr(policy.predict, "__func__", policy.predict))
    answer = policy.predict(observation, **{k: v for k, v in offered.items() if k in taken})
    return answer if isinstance(answer, tuple) else (answer, None)


@lru_cache(maxsize=16)
def _parameters(function: Callable[..., Any]) -> Container[str]:
    return inspect.signature(function).parameters
