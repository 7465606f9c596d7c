"""From an entry to an environment in the modes that it needs, and something that acts in it."""

import random
import sys
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import tris_agents
from tris_agents.card import WEIGHTS_FILE
from tris_agents.loading import find_agent
from tris_baselines import POLICIES, make_policy
from tris_bench.policies.entries import Entry
from tris_bench.policies.functions import Actor, find_function, to_actor
from tris_bench.setups import Setup
from tris_bench.stored import file_digest
from tris_gym import Scenario
from tris_gym.extras import require_extra

MODES = ("action", "observation")


class Player(NamedTuple):
    env: gym.Env[Any, Any]
    act: Actor
    observation: Any  # the episode's first


def start_episode(entry: Entry, setup: Setup, seed: int, **env_options: Any) -> Player:
    """Return a fresh player. Whatever is random in its policy is seeded too."""
    env = setup.make_env(**modes_of(entry, setup.scenario), **env_options)
    observation, _ = env.reset(seed=seed)
    options = entry.options
    if entry.kind == "baseline":
        policy = make_policy(entry.source, env, **options)
    elif entry.kind == "function":
        _seed_globals(env, seed)  # for what it draws as it is imported
        policy = find_function(entry.source)[0]
        options = {name: value for name, value in options.items() if name not in MODES}
    else:
        policy = tris_agents.load(entry.source, env)
    _seed_globals(env, seed)
    return Player(env, to_actor(policy, env, options), observation)


def modes_of(entry: Entry, scenario: Scenario) -> dict[str, Any]:
    if entry.kind == "baseline":
        return {"action": POLICIES[entry.source].action, "observation": "channels"}
    if entry.kind == "function":
        return {name: entry.options[name] for name in MODES if name in entry.options}
    require_extra("agents", entry.source)
    if entry.kind == "model":
        from tris_agents.model_zip import model_modes  # torch loads only when it is needed.

        return model_modes(Path(entry.source), scenario)
    card = find_agent(entry.source, scenario)[1]
    return {"action": card.action, "observation": card.observation}


def fingerprint(entry: Entry, scenario: Scenario) -> str:
    """Return a digest of the files behind `entry`, so that a changed policy is played again."""
    paths = []
    if entry.kind == "function":
        paths = find_function(entry.source)[1]
    elif entry.kind == "agent":
        paths = [find_agent(entry.source, scenario)[0] / WEIGHTS_FILE]
    elif entry.kind == "model":
        paths = [Path(entry.source)]
    return "+".join(file_digest(path) for path in paths if path.is_file())


def _seed_globals(env: gym.Env[Any, Any], seed: int) -> None:
    # Derived, since the episode's own seed would repeat the draws of its channels.
    own = int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])
    env.action_space.seed(own)
    random.seed(own)
    np.random.seed(own)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(own)
