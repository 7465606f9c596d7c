"""A user's own `module:function`. The name of its first parameter says what it is given.

problem       it returns beamformers, or a `Solution`, for the block as it is believed to be
env           it returns a policy for one episode: an object with `predict`, or a function
anything else it returns the action for an observation
"""

import inspect
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

from tris_baselines.policies.checked import call_predict, first_parameter
from tris_bench.policies.importing import import_afresh
from tris_gym import InputError
from tris_gym.utils.errors import explain

Actor = Callable[[Any], Any]  # from an observation to an action


def find_function(source: str) -> tuple[Any, list[Path]]:
    """Return what `module:name` or `file.py:name` names, and the user's files that it loaded."""
    where, _, name = source.rpartition(":")
    try:
        module, files = import_afresh(where)
        found = reduce(getattr, name.split("."), module)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load {source}: {explain(error)}. "
            "Give module:function, importable from this folder, or path/to/file.py:function."
        ) from None
    if not (callable(found) or hasattr(found, "predict")):
        raise InputError(f"{source} is {type(found).__name__}. Name a function or a policy.")
    return found, files


def to_actor(policy: Any, env: Any, options: dict[str, Any]) -> Actor:
    if hasattr(policy, "predict") and not inspect.isclass(policy):
        for name in options:
            raise InputError(f"A policy object takes no option {name}. Name a function that does.")
        return _Predictor(policy)
    first = first_parameter(policy)
    if first == "env":
        made = policy(env, **options)
        if not (callable(made) or hasattr(made, "predict")):
            raise InputError(
                f"A function of `env` must return a policy, not {type(made).__name__}. "
                "To return actions, name its parameter `observation`."
            )
        return to_actor(made, env, {})
    if inspect.isclass(policy):
        return to_actor(policy(**options), env, {})
    if first != "problem":
        return lambda observation: _without_state(policy(observation, **options))

    def design(observation: Any) -> Any:
        answer = policy(env.unwrapped.problem, **options)
        return env.unwrapped.encode(getattr(answer, "beamformers", answer))

    return design


def _without_state(answer: Any) -> Any:
    """Return the action, also from the (action, None) that `predict` gives."""
    is_pair = isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None
    return answer[0] if is_pair else answer


class _Predictor:
    """Calls Stable-Baselines3's `predict` through one episode, with the keywords that it takes."""

    def __init__(self, policy: Any) -> None:
        self._policy, self._state, self._first = policy, None, True

    def __call__(self, observation: Any) -> Any:
        offered = {"state": self._state, "episode_start": [self._first], "deterministic": True}
        action, self._state = call_predict(self._policy, observation, offered)
        self._first = False
        return action
