"""A user's own `module:function`. The name of its first parameter says what it is given.

problem       it returns beamformers, or a `Solution`, for the block as it is believed to be
env           it returns a policy for one episode: an object with `predict`, or a function
anything else it returns the action for an observation
"""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from functools import lru_cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from tris_gym import InputError

Actor = Callable[[Any], Any]  # from an observation to an action


def find_function(source: str) -> tuple[Any, Path | None]:
    """Return what `module:name` or `file.py:name` names, and the file that it came from."""
    where, _, name = source.rpartition(":")
    try:
        module = _import(where)
        found = reduce(getattr, name.split("."), module)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load {source}: {explain(error)}. "
            "Give module:function, importable from this folder, or path/to/file.py:function."
        ) from None
    if not (callable(found) or hasattr(found, "predict")):
        raise InputError(f"{source} is {type(found).__name__}. Name a function or a policy.")
    file = getattr(module, "__file__", None)
    return found, Path(file) if file else None


def to_actor(policy: Any, env: Any, options: dict[str, Any]) -> Actor:
    if hasattr(policy, "predict") and not inspect.isclass(policy):
        return _Predictor(policy)
    first = next(iter(inspect.signature(policy).parameters), None)
    if first == "env":
        return to_actor(policy(env, **options), env, {})
    if inspect.isclass(policy):
        return to_actor(policy(**options), env, {})
    if first != "problem":
        return lambda observation: policy(observation, **options)

    def design(observation: Any) -> Any:
        answer = policy(env.unwrapped.problem, **options)
        return env.unwrapped.encode(getattr(answer, "beamformers", answer))

    return design


def explain(error: BaseException) -> str:
    """Return an exception as one line."""
    text = " ".join(str(error).split()).rstrip(".")
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


class _Predictor:
    """Calls Stable-Baselines3's `predict` through one episode, with the keywords that it takes."""

    def __init__(self, policy: Any) -> None:
        self._predict, self._state, self._first = policy.predict, None, True
        self._taken = inspect.signature(policy.predict).parameters

    def __call__(self, observation: Any) -> Any:
        offered = {"state": self._state, "episode_start": [self._first], "deterministic": True}
        answer = self._predict(
            observation, **{k: v for k, v in offered.items() if k in self._taken}
        )
        action, self._state = answer if isinstance(answer, tuple) else (answer, None)
        self._first = False
        return action


def _import(where: str) -> ModuleType:
    path = Path(where).resolve()
    folder = str(path.parent if where.endswith(".py") else Path.cwd())
    if folder not in sys.path:  # A console script, unlike `python`, does not search there.
        sys.path.append(folder)
    if where.endswith(".py"):
        return _run_file(path, path.stat().st_mtime_ns)
    return importlib.import_module(where)


@lru_cache(maxsize=32)
def _run_file(path: Path, modified: int) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"tris_policy_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
