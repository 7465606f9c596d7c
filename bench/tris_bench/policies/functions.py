"""A user's own `module:function`. The name of its first parameter says what it is given.

problem       it returns beamformers, or a `Solution`, for the block as it is believed to be
env           it returns a policy for one episode: an object with `predict`, or a function
anything else it returns the action for an observation

With the option batch=true, `env` is a vector environment, and observations come in batches.
"""

import inspect
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any

from tris_baselines.evaluation.playing import Actor, as_actor
from tris_baselines.policies.checked import first_parameter
from tris_bench.policies.importing import import_afresh
from tris_gym import InputError
from tris_gym.simulation import Simulation
from tris_gym.utils.errors import explain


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
        raise InputError(
            f"{source} is a {type(found).__name__}, which is not a policy. Give a function, or an "
            "object with a predict method."
        )
    return found, files


def make_actor(
    policy: Any, options: dict[str, Any], simulation: Simulation, env: Callable[[], Any]
) -> Actor:
    """Return `policy` for the episodes that `simulation` has begun. `env` gives the sandbox."""
    if hasattr(policy, "predict") and not inspect.isclass(policy):
        for name in options:
            raise InputError(
                f"A policy object cannot take the option {name}. Leave out the option, or give a "
                "function that accepts it."
            )
        return as_actor(policy, len(simulation.copies))
    first = first_parameter(policy)
    if first == "env":
        made = policy(env(), **options)
        if not (callable(made) or hasattr(made, "predict")):
            raise InputError(
                "A function whose first parameter is `env` must return a policy, not "
                f"{type(made).__name__}. To return actions, name that parameter `observation`."
            )
        return make_actor(made, {}, simulation, env)
    if inspect.isclass(policy):
        return make_actor(policy(**options), {}, simulation, env)
    if first != "problem":
        return as_actor(partial(policy, **options), len(simulation.copies))

    def design(observation: Any) -> Any:
        answer = policy(simulation.believed_problem(0), **options)
        return simulation.encode(getattr(answer, "beamformers", answer), 0)

    return design


def takes_option(function: Any, name: str, by_name: bool = False) -> bool:
    """Whether `function` has the parameter `name`, or else takes any keyword."""
    parameters = inspect.signature(function).parameters.values() if callable(function) else ()
    return any(p.name == name or (p.kind == p.VAR_KEYWORD and not by_name) for p in parameters)
