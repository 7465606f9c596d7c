"""From an entry to an environment in the modes that it needs, and something that acts in it."""

import random
import sys
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import tris_agents
from tris_agents.loading import find_agent
from tris_baselines import POLICIES, make_policy
from tris_bench.policies.entries import Entry
from tris_bench.policies.functions import Actor, find_function, to_actor
from tris_bench.policies.sandbox import Sandboxed
from tris_bench.setups import Setup
from tris_gym import Scenario
from tris_gym._support.extras import require_extra

MODES = ("action", "observation")


class Player(NamedTuple):
    env: gym.Env[Any, Any]
    act: Actor
    observation: Any  # the episode's first
    policy: Any = None  # what `act` calls, unless that is a user's function


def start_episode(entry: Entry, setup: Setup, seed: int, **env_options: Any) -> Player:
    """Return a fresh player. Whatever is random in its policy is seeded too."""
    env = setup.make_env(**modes_of(entry, setup.scenario), **env_options)
    observation, _ = env.reset(seed=seed)
    if entry.kind == "function":
        return _start_function(entry, Sandboxed(env, setup, seed), seed, observation)
    if entry.kind == "baseline":
        policy = make_policy(entry.source, env, **entry.options)
    else:
        policy = tris_agents.load(entry.source, env, **entry.options)
    _seed_globals(env, seed)
    return Player(env, to_actor(policy, env, {}), observation, policy)


def _start_function(entry: Entry, env: Sandboxed, seed: int, observation: Any) -> Player:
    options = {name: deepcopy(each) for name, each in entry.options.items() if name not in MODES}
    _seed_globals(env.sandbox, seed)  # for what it draws as it is imported
    policy = find_function(entry.source)[0]
    _seed_globals(env.sandbox, seed)
    act = to_actor(policy, env.sandbox, options)
    env.refresh()
    return Player(env, act, observation)


def modes_of(entry: Entry, scenario: Scenario) -> dict[str, Any]:
    if entry.kind == "baseline":
        return {"action": POLICIES[entry.source].action, "observation": "channels"}
    if entry.kind == "function":
        return {name: entry.options[name] for name in MODES if name in entry.options}
    require_extra("agents", entry.source)
    if entry.kind == "model":
        from tris_agents.sb3_models.model_zip import (
            model_modes,
        )  # torch loads only when it is needed.

        return model_modes(Path(entry.source), scenario)
    card = find_agent(entry.source, scenario)[1]
    return {"action": card.action, "observation": card.observation}


def _seed_globals(env: gym.Env[Any, Any], seed: int) -> None:
    # Derived, since the episode's own seed would repeat the draws of its channels.
    own = int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])
    env.action_space.seed(own)
    random.seed(own)
    np.random.seed(own)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(own)
