"""Baselines as policies. Each sees what an agent sees: the observation, and the scenario."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from tris_baselines.policies.base import Policy, following, simulation_of
from tris_baselines.policies.checked import CheckedPolicy
from tris_baselines.solve import METHODS, check_options
from tris_gym.model.scenario import Scenario
from tris_gym.registry import Registry
from tris_gym.utils.errors import InputError


class Baseline(NamedTuple):
    build: Callable[..., Policy]  # takes the scenario, then options
    action: str | None = "beamformers"  # None if it works in any action mode
    observation: str | None = "channels"


POLICIES: Registry[Baseline] = Registry("policy", "tris_baselines.policies:POLICIES")


def make_policy(name: str, env: Any, **options: Any) -> Policy:
    """Return the policy `name`, a key of `POLICIES`, for a single or vector `env`.

    `options` are passed to the policy's factory.
    """
    baseline, simulation = POLICIES.find(name), simulation_of(env)
    modes = {"action": simulation.action_name, "observation": simulation.observation_name}
    for mode, used in modes.items():
        if (needed := getattr(baseline, mode)) not in (None, used):
            raise InputError(
                f'{name} needs {mode}="{needed}", but the environment has {mode}="{used}". Make '
                "the environment with the needed mode. The same seed gives the same channels."
            )
    if "method" in options and METHODS.key(name) in METHODS:
        raise InputError(
            f"{name} has no option 'method'. To use another method, give its name as the policy."
        )
    check_options(name, baseline.build, options)
    build: Callable[[Scenario], Policy] = partial(baseline.build, **options)
    if is_plugin_policy(name):
        build = partial(CheckedPolicy, POLICIES.plugin(name), build, env)
    return following(simulation, build)


def is_plugin_policy(name: str) -> bool:
    """Whether a plug-in builds the policy. A plug-in's solver runs inside our `SolverPolicy`."""
    return bool(POLICIES.plugin(name)) and METHODS.key(name) not in METHODS
