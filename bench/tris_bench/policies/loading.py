"""From an entry to an environment in the modes that it needs, and something that acts in it."""

import random
import sys
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import tris_agents
from tris_agents.loading import find_agent, observed_ranges
from tris_baselines import POLICIES, make_policy
from tris_baselines.policies import is_plugin_policy
from tris_baselines.policies.base import simulation_of
from tris_baselines.policies.checked import first_parameter
from tris_bench.policies.entries import MODES, Entry
from tris_bench.policies.functions import Actor, find_function, to_actor
from tris_bench.policies.sandbox import Sandboxed
from tris_bench.setups import Setup
from tris_gym.tasks import task_keywords
from tris_gym.utils.extras import require_extra


class LoadedPolicy(NamedTuple):
    env: gym.Env[Any, Any]
    act: Actor
    observation: Any  # the episode's first
    policy: Any = None  # what `act` calls, unless that is a user's own code


def start_episode(entry: Entry, setup: Setup, seed: int, **env_options: Any) -> LoadedPolicy:
    """Return the policy, made afresh, at the start of an episode. What it draws is seeded too."""
    env = setup.make_env(**modes_of(entry, setup), **env_options)
    observation, _ = env.reset(seed=seed)
    if is_users_code(entry):
        return _start_sandboxed(entry, Sandboxed(env, setup, seed), seed, observation)
    if entry.kind == "baseline":
        policy = make_policy(entry.source, env, **entry.options)
    else:
        policy = tris_agents.load(entry.source, env, **_own_options(entry))
    _seed_globals(env, seed)
    return LoadedPolicy(env, to_actor(policy, env, {}), observation, policy)


def is_users_code(entry: Entry) -> bool:
    return entry.kind == "function" or (entry.kind == "baseline" and is_plugin_policy(entry.source))


def _start_sandboxed(entry: Entry, env: Sandboxed, seed: int, observation: Any) -> LoadedPolicy:
    _seed_globals(env.sandbox, seed)  # for what it draws as it is imported or made
    if entry.kind == "function":
        policy, options = find_function(entry.source)[0], _own_options(entry)
    else:
        policy, options = make_policy(entry.source, env.sandbox, **deepcopy(entry.options)), {}
    _seed_globals(env.sandbox, seed)
    act = to_actor(policy, env.sandbox, options)
    env.refresh()
    return LoadedPolicy(env, act, observation)


def _own_options(entry: Entry) -> dict[str, Any]:
    return {name: deepcopy(each) for name, each in entry.options.items() if name not in MODES}


def modes_of(entry: Entry, setup: Setup) -> dict[str, Any]:
    """Return the action and observation that `entry` needs. The task's own stand for the rest."""
    if entry.kind == "baseline":
        _, action, observation = POLICIES.find(entry.source)
        if not POLICIES.plugin(entry.source):
            observation = observation or "channels"  # It reads none, so it gets the cheapest.
        modes = {"action": action, "observation": observation}
        return {name: mode for name, mode in modes.items() if mode}
    given = {name: entry.options[name] for name in MODES if name in entry.options}
    if entry.kind == "function":
        has_other_action = task_keywords(setup.env).get("action", "beamformers") != "beamformers"
        if has_other_action and first_parameter(find_function(entry.source)[0]) == "problem":
            return {"action": "beamformers"} | given
        return given
    require_extra("agents", entry.source)
    if entry.kind == "model":
        from tris_agents.sb3_models.model_zip import model_modes  # It loads torch.

        return (
            model_modes(Path(entry.source), setup.scenario, task_keywords(setup.env) | given)
            | given
        )
    card = find_agent(entry.source, setup.scenario)[1]
    modes = {"action": card.action, "observation": card.observation}
    return modes | observed_ranges(card, setup.scenario)


def modes_played(entry: Entry, setup: Setup) -> dict[str, str]:
    """Return the action and the observation of the environment that `entry` gets."""
    simulation = simulation_of(setup.make_env(**modes_of(entry, setup)))
    return {"action": simulation.action_name, "observation": simulation.observation_name}


def _seed_globals(env: gym.Env[Any, Any], seed: int) -> None:
    # Derived, since the episode's own seed would repeat the draws of its channels.
    own = int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])
    env.action_space.seed(own)
    random.seed(own)
    np.random.seed(own)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(own)
