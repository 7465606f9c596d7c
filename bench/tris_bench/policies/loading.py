"""From an entry to an environment in the modes that it needs, and something that acts in it."""

import random
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import tris_agents
from tris_agents.loading import find_agent, observed_ranges
from tris_baselines import POLICIES, make_policy
from tris_baselines.evaluation.playing import Actor, as_actor
from tris_baselines.policies import is_plugin_policy
from tris_baselines.policies.base import simulation_of
from tris_baselines.policies.checked import first_parameter
from tris_bench.policies.entries import BATCH, MODES, TRAINING_STEPS, Entry
from tris_bench.policies.functions import find_function, make_actor, takes_option
from tris_bench.policies.sandbox import Sandbox
from tris_bench.setups import Setup
from tris_gym import InputError
from tris_gym.simulation import Simulation, check_actions
from tris_gym.tasks import task_keywords
from tris_gym.utils.arrays import Float32Array
from tris_gym.utils.extras import require_extra


class Player:
    """A policy that is loaded once and then runs many episodes, with seeded random numbers.

    Attributes:
        modes: the keywords of the environment that it needs.
        takes_batch: whether it can run several episodes in parallel.
        policy: what was loaded. A plug-in's policy is made for each episode, and is None here.
        sandbox_seconds: the part of the last decision that went into updating the sandbox.
    """

    def __init__(self, entry: Entry, setup: Setup, seed: int) -> None:
        self._entry, self._setup, self.sandbox_seconds = entry, setup, 0.0
        self._sandbox: Sandbox | None = None
        self.policy: Any = None
        own = {name: each for name, each in task_keywords(setup.env).items() if name in MODES}
        self.modes = own | modes_of(entry, setup)
        _seed_globals(seed, on_devices=True)  # for what it draws as it is imported
        if entry.kind == "function":
            self.policy = reader = find_function(entry.source)[0]
        else:
            reader = POLICIES[entry.source].build if entry.kind == "baseline" else None
        self._options = own_options(entry, reader)
        self.takes_batch = not is_users_code(entry) or _asks_for_batch(entry, reader)
        if not is_users_code(entry):
            load: Any = make_policy if entry.kind == "baseline" else tris_agents.load
            self.policy = load(entry.source, setup.make_env(**self.modes), **self._options)

    def start(self, simulation: Simulation, seeds: Sequence[int]) -> Actor:
        """Return the policy, as a function of a batch, for the episodes that have just begun."""
        own_seed, options = _seed_globals(seeds[0]), deepcopy(self._options)
        self._refresh: Callable[[], None] | None = None

        def sandbox() -> Any:
            if self._sandbox is None or self._sandbox.scored is not simulation:
                self._sandbox = Sandbox(simulation, self._setup, self.takes_batch)
            self._sandbox.restart(seeds)
            self._sandbox.env.action_space.seed(own_seed)
            self._refresh = self._sandbox.refresh
            return self._sandbox.env

        if self._entry.kind == "function":
            act = make_actor(self.policy, options, simulation, sandbox)
        elif self.policy is None:
            policy = make_policy(self._entry.source, sandbox(), **options)
            _seed_globals(seeds[0])
            act = as_actor(policy, len(seeds))
        else:
            act = as_actor(self.policy, len(seeds))
        return partial(self._decide, act, (simulation.action_mode.size,))

    def _decide(self, act: Actor, shape: tuple[int], observations: Float32Array) -> Any:
        if self._refresh:
            started = time.perf_counter()
            self._refresh()
            self.sandbox_seconds = time.perf_counter() - started
        if self.takes_batch:
            return act(observations)
        return check_actions(act(observations[0]), shape)[None]


class LoadedPolicy(NamedTuple):
    env: gym.Env[Any, Any]
    act: Callable[[Any], Any]  # from an observation to an action
    observation: Any  # the episode's first
    policy: Any


def start_episode(entry: Entry, setup: Setup, seed: int, **env_options: Any) -> LoadedPolicy:
    """Return the policy, loaded afresh, at the start of an episode in a Gymnasium environment."""
    player = Player(entry, setup, seed)
    env = setup.make_env(**player.modes, **env_options)
    observation, _ = env.reset(seed=seed)
    act = player.start(simulation_of(env), [seed])
    return LoadedPolicy(env, lambda one: np.asarray(act(one[None]))[0], observation, player.policy)


def is_users_code(entry: Entry) -> bool:
    return entry.kind == "function" or (entry.kind == "baseline" and is_plugin_policy(entry.source))


def own_options(entry: Entry, reader: Any) -> dict[str, Any]:
    """Return the options that go to the function `reader`, and not to the benchmark."""
    stated = entry.options.keys() & {BATCH, TRAINING_STEPS}
    ours = [name for name in stated if not takes_option(reader, name)]
    if TRAINING_STEPS in ours and entry.training_steps is None:
        steps = entry.options[TRAINING_STEPS]
        raise InputError(f"training_steps is {steps!r}. Give a whole number, such as 2e6.")
    if entry.kind != "baseline":
        ours += MODES
    elif not is_users_code(entry):
        ours = []  # The baseline refuses them.
    return {name: each for name, each in entry.options.items() if name not in ours}


def _asks_for_batch(entry: Entry, reader: Any) -> bool:
    if BATCH not in entry.options or takes_option(reader, BATCH, by_name=True):
        return False
    if not isinstance(wanted := entry.options[BATCH], bool):
        if takes_option(reader, BATCH):
            return False
        raise InputError(f"batch is {wanted!r}. Give true or false.")
    if wanted and first_parameter(reader) == "problem":
        raise InputError(
            "A function whose first parameter is `problem` takes one block at a time. Leave out "
            "the option batch."
        )
    return wanted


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


def _seed_globals(seed: int, on_devices: bool = False) -> int:
    # Derived, since the episode's own seed would repeat the draws of its channels.
    own = int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])
    random.seed(own)
    np.random.seed(own)  # noqa: NPY002
    if torch := sys.modules.get("torch"):  # Seeding its devices takes longer than an episode.
        (torch if on_devices else torch.default_generator).manual_seed(own)
    return own


@contextmanager
def keeping_globals() -> Iterator[None]:
    """Restore the global generators afterwards, since the caller's training may draw from them."""
    torch = sys.modules.get("torch")
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng() if torch else nullcontext():
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
