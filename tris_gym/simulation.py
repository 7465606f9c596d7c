"""The one engine under the single and the vector environment: a batch of copies, stage by stage.

channel source -> world -> parts -> knowledge -> observation
action -> beamformers -> hardware -> outcomes -> parts -> reward
"""

import math
import os
import warnings
import weakref
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

import tris_gym.feedback.modes
import tris_gym.stale.part
import tris_gym.tracking.part
import tris_gym.traffic.part  # noqa: F401  Each of these registers what it holds.
from tris_gym.actions import ACTIONS, make_action
from tris_gym.channels.recording import Recording
from tris_gym.channels.sources import make_source
from tris_gym.channels.splits import split_name
from tris_gym.channels.unused import replaced_rates, unused_settings
from tris_gym.channels.world import STRETCH_BYTES, World
from tris_gym.estimation.parts import layout_of
from tris_gym.estimation.timeline import Timeline
from tris_gym.io import read_recording, read_settings
from tris_gym.io.dataset_copy import is_dataset_copy, read_dataset_copy
from tris_gym.measures.settings import TAKEN_NAMES
from tris_gym.migration import parts_state, simulation_state
from tris_gym.model.metrics import charge_overload, goal_columns, make_block, measure, with_goal
from tris_gym.model.problem import Problem
from tris_gym.model.rewards import RewardChoice, make_reward, own_reward
from tris_gym.model.scenario import Scenario, field_of, merge_settings, suggest_setting
from tris_gym.observations import OBSERVATIONS, make_observation
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray, IntArray
from tris_gym.utils.compiling import compiled
from tris_gym.utils.errors import ActionShapeError, InputError, InputWarning, UnknownKeyword
from tris_gym.utils.limits import check_bytes
from tris_gym.utils.saving import STATE_VERSION, State, restore, saved, state_of, version_of

ScenarioChoice = Scenario | Mapping[str, Any] | str | os.PathLike[str] | None
ChannelChoice = Recording | ArrayLike | Mapping[str, Any] | str | os.PathLike[str] | None
KEYWORDS = ("scenario", "action", "observation", "reward", "channels", "split", "render_mode")
TAKEN_NAMES.update(KEYWORDS, ["task", "episodes", "seeds", "max_episode_steps"])
_KEPT = (  # the public attributes that a pickle holds
    *("scenario", "recording", "split", "task"),
    *("action_name", "observation_name", "action_space", "observation_space"),
)


class Simulation:
    """A batch of `n_copies` independent environments. See `TRISISACEnv` for the other arguments."""

    SAVED = saved("world", "knowledge", "_beams", "_episodes", "_started")

    def __init__(
        self,
        n_copies: int,
        /,
        scenario: ScenarioChoice = None,
        action: str = "beamformers",
        observation: str | None = None,
        reward: RewardChoice = None,
        channels: ChannelChoice = None,
        task: Mapping[str, Any] | None = None,
        split: str = "all",
        **settings: Any,
    ) -> None:
        for name in set(map(field_of, settings)) - Scenario.model_fields.keys():
            hint = suggest_setting(name, KEYWORDS)
            raise UnknownKeyword(f"Unknown setting: unexpected keyword argument {name!r}. {hint}")
        self.recording = recording = _to_recording(channels)
        layers = task or {}, recorded_sizes(recording), to_settings(scenario), settings
        self.scenario = scenario = Scenario(**merge_settings(*layers))
        self.split, self.task = split_name(split), task
        if recording is None and self.split != "all":
            raise InputError(
                f"split={split} applies only to recorded channels. Give channels too, or leave out "
                "split."
            )
        lines = replaced_rates(task or {}, {*layers[2], *settings}, scenario)
        for line in [*unused_settings(settings, scenario, recording).values(), *lines]:
            warnings.warn(line, InputWarning, stacklevel=2)
        check_bytes(f"{n_copies} copies of this scenario", n_copies * _bytes_per_copy(scenario))
        self._build(n_copies, action, observation, reward, {})

    def _build(
        self,
        n_copies: int,
        action: str,
        observation: str | None,
        reward: RewardChoice,
        state: State,
    ) -> None:
        """Make every part. A pickle's `state` may hold a user's own modes and reward."""
        scenario, recording = self.scenario, self.recording
        self.action_mode = make_action(action, scenario, state.get("own_action"))
        observation = self.action_mode.default_observation if observation is None else observation
        self.observation_mode = make_observation(
            observation, scenario, state.get("own_observation")
        )
        self.action_name, self.observation_name = ACTIONS.key(action), OBSERVATIONS.key(observation)
        self.action_space = _box(1.0, self.action_mode.size)
        self.observation_space = _box(self.observation_mode.bound, self.observation_mode.size)
        self.reward = make_reward(reward, scenario, state.get("own_reward"))
        self._reward_choice = reward

        source = make_source(scenario, recording, self.split)
        blocks = scenario.warm_up_blocks + scenario.episode_blocks + 1
        self.world = World(scenario, source, n_copies, blocks)
        self.timeline = Timeline(scenario, self.world)
        self.knowledge = self.timeline.knowledge
        self.knowledge.simulation = weakref.ref(self)
        self.copies = np.arange(n_copies)
        # `play` applies the hardware and the goal itself, since it knows what each copy has drawn.
        rules = scenario.ideal().rules()
        self._rules = rules._replace(min_rates=self.knowledge.min_rates, goal=None)
        self.goal, self._hardware = rules.goal, scenario.impairments
        self.measured = np.empty((n_copies, 0))  # the goal's values, of what `play` formed last
        self._beams = np.zeros((n_copies, scenario.n_units, scenario.n_beams), complex)
        self._episodes: dict[int, int] = {}
        self._started = False

    def __getstate__(self) -> State:
        """Return the arguments, a user's own parts, and what has changed since it was made."""
        return state_of(self) | {
            "format_version": STATE_VERSION,
            **{name: getattr(self, name) for name in _KEPT},
            "n_copies": len(self.copies),
            "reward_choice": self._reward_choice,
            "own_action": getattr(self.action_mode, "own", None),
            "own_observation": getattr(self.observation_mode, "own", None),
            "own_reward": own_reward(self.reward),
            "streams": self.world.stream_states(),
            "shown": self.knowledge.shown,
            "parts": {name: state_of(part) for name, part in self.timeline.parts.items()},
        }

    def __setstate__(self, state: State) -> None:
        if version_of("environment", state) == 1:
            state = simulation_state(state)
        vars(self).update(kept := {name: state[name] for name in _KEPT})
        modes = state["action_name"], state["observation_name"], state["reward_choice"]
        # The warnings were already shown when the environment was made.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            self._build(state["n_copies"], *modes, state)
        vars(self).update(kept)  # The environment shares these spaces, and their generators.
        restore(self, state)
        for name, values in state.get("shown", {}).items():
            self.knowledge.shown[name][...] = values
        parts = state["parts"] if "parts" in state else parts_state(state)
        for name, part in self.timeline.parts.items():
            restore(part, parts[name])
        self.world.resume_streams(state["streams"])
        self.timeline.read_settings(np.array([*self._episodes], int))

    def change(self, options: Mapping[str, Any]) -> None:
        """Change the constructor's arguments to `options`. Every copy must then be restarted.

        The change is made in place, because wrappers and policies refer to this object. If it
        fails, nothing changes.
        """
        # A complete `Scenario` replaces the current one, so that its unset fields return to their
        # defaults.
        whole = isinstance(options.get("scenario"), Scenario)
        kept: dict[str, Any] = {
            "action": self.action_name,
            "observation": self.observation_name,
            "reward": self._reward_choice,
            "channels": self.recording,
            "split": "all" if options.get("channels", 0) is None else self.split,
            "task": self.task if whole else self.scenario.given(),
        }
        changed = Simulation(len(self.copies), **kept | dict(options))
        for name in ("action", "observation"):
            old, new = (getattr(each, f"{name}_space") for each in (self, changed))
            if old != new:
                raise InputError(
                    f"{', '.join(options)} would change the {name} space from {old} to {new}. A "
                    "reset cannot change a space. Make a new environment instead."
                )
        lasting = ("action_space", "observation_space", "task", "_episodes")
        vars(self).update(vars(changed), **{name: getattr(self, name) for name in lasting})
        self.knowledge.simulation = weakref.ref(self)

    def restart(
        self, copies: IntArray, rngs: list[np.random.Generator], seeds: Sequence[int | None]
    ) -> None:
        """Begin an episode in each of `copies`. A seed is None unless that copy was reseeded."""
        for copy, seed in zip(copies.tolist(), seeds, strict=True):
            last = self._episodes.get(copy, copy - 1)  # Unseeded copies replay different blocks.
            self._episodes[copy] = last + 1 if seed is None else int(seed)
        self.timeline.restart(copies, rngs, [self._episodes[copy] for copy in copies.tolist()])
        self._started = len(self._episodes) == len(self.copies)

    def restart_all(self, seeds: Sequence[int]) -> None:
        """Begin an episode in every copy, as `reset(seed=...)` would with each of `seeds`."""
        self.restart(self.copies, [np.random.default_rng(seed) for seed in seeds], seeds)

    def play(self, actions: ArrayLike, shape: tuple[int, ...]) -> tuple[ComplexArray, FloatArray]:
        """Evaluate `actions` on the current block, without advancing to the next block.

        Returns the beamformers and their table of outcomes.

        The next call overwrites these beamformers. `played` returns a copy in SI units.
        """
        self.check_started()
        batch = check_actions(actions, shape).reshape(len(self.copies), -1)
        knowledge, mode = self.knowledge, self.action_mode
        if self._hardware:
            asked = mode.decode(batch, mode.basis(knowledge), None)
            self._beams = beams = self._radiated(asked)
        else:
            self._beams = beams = mode.decode(batch, mode.basis(knowledge), self._beams)
        outcomes = measure(self.world.links, beams, knowledge.true_min_fractions, self._rules)
        if self._hardware:
            charge_overload(outcomes, asked, self._rules.transmitter)
        if self.world.variation:
            self.world.variation.restore_watts(outcomes)
        if self.goal:
            goal, block = self.goal, make_block(self.world.links, self._rules)
            if variation := self.world.variation:
                goal, block = variation.drawn_goal(goal), variation.block_in_si(block)
            outcomes = with_goal(outcomes, goal, block, self.played)
            self.measured = goal_columns(outcomes, self.scenario.n_links)
        return beams, self.timeline.settle(outcomes)

    def advance(self, copies: IntArray, outcomes: FloatArray) -> None:
        """Advance `copies` to their next block, after the call of `play` that gave `outcomes`."""
        self.timeline.advance(copies, self._beams, outcomes)

    def _radiated(self, beams: ComplexArray) -> ComplexArray:
        """Return `beams` after the hardware, which is given them in SI."""
        assert self._hardware
        scales = self.world.variation.beam_scales[:, None, None] if self.world.variation else 1.0
        return self._hardware.radiate(beams * scales) / scales

    def encode(self, beamformers: ArrayLike, copy: int) -> Float32Array:
        """Return the action that produces `beamformers` (units, beams) [sqrt(W)] in this copy."""
        mode: Any = self.action_mode
        if not hasattr(mode := getattr(mode, "mode", mode), "encode"):  # A plug-in's is wrapped.
            raise InputError(
                "This action mode cannot encode beamformers. Make the environment with "
                'action="beamformers".'
            )
        if variation := self.world.variation:
            self.check_started()
            beamformers = np.divide(beamformers, variation.beam_scales[copy])
        return mode.encode(beamformers)

    @property
    def played(self) -> ComplexArray:
        """A copy of the beamformers (copies, units, beams) [sqrt(W)] from the last `play`."""
        beams = self._beams.copy()
        if self.world.variation:
            beams *= self.world.variation.beam_scales[:, None, None]
        return beams

    def episode_scenario(self, copy: int) -> Scenario:
        """Return the settings of this copy's episode, with the drawn values in place of `vary`."""
        if not self.world.variation:
            return self.scenario
        self.check_started()
        return self.world.variation.scenarios[copy]

    def links_in_si(self, links: ComplexArray, copy: int) -> ComplexArray:
        """Return one copy's true or estimated `links` as a new array (links, units) in SI units."""
        variation = self.world.variation
        return links[copy] / variation.link_scales[copy] if variation else links[copy].copy()

    def observe(self) -> Float32Array:
        """Return the observations (copies, size) of the current block."""
        return self.observation_mode.observe(self.knowledge)

    def believed_problem(self, copy: int) -> Problem:
        """Return this copy's current problem, with the transmitter's estimates."""
        return self._problem(self.knowledge.links, copy, self.knowledge.min_fractions[copy])

    def true_problem(self, copy: int) -> Problem:
        """Return this copy's current problem, with the true channels and thresholds."""
        return self._problem(self.world.links, copy, self.knowledge.true_min_fractions[copy])

    def reference_problem(self, copy: int) -> Problem:
        """Return the problem that the reference solves: true channels and ideal hardware."""
        self.check_started()
        scenario = self.episode_scenario(copy).ideal()
        return scenario.problem(self.links_in_si(self.world.links, copy))

    def _problem(self, links: ComplexArray, copy: int, min_fractions: FloatArray) -> Problem:
        self.check_started()
        return self.episode_scenario(copy).problem(self.links_in_si(links, copy), min_fractions)

    def check_started(self) -> None:
        """Raise `ResetNeeded` unless every copy has begun an episode."""
        if not self._started:
            raise gym.error.ResetNeeded("The episode has not started. Call reset() first.")


def refuse_assignment(name: str) -> NoReturn:
    raise InputError(
        f"Assigning {name} would not affect the running episode. Change settings at a reset, as in "
        'env.reset(options={"noise_dbm": -80}) or env.reset(options={"scenario": scenario}).'
    )


def _box(bound: float, size: int) -> gym.Space[Any]:
    return gym.spaces.Box(-bound, bound, (size,), np.float32)


def _to_recording(channels: ChannelChoice) -> Recording | None:
    if channels is None or isinstance(channels, Recording):
        return channels
    if isinstance(channels, str | os.PathLike):
        return read_recording(channels).recording
    if isinstance(channels, Mapping):
        if is_dataset_copy(channels):
            return read_dataset_copy(channels)
        if "path" not in channels:
            raise InputError('channels has no "path". Give one, as in {"path": "channels.mat"}.')
        return read_recording(**channels).recording
    return Recording(np.array(channels))


def recorded_sizes(recording: Recording | None) -> dict[str, Any]:
    if recording is None:
        return {}
    sizes = {"n_users": recording.channels.shape[2], "n_targets": recording.n_targets}
    sizes["n_clutter"] = recording.n_clutter
    return {name: size for name, size in sizes.items() if size}


def to_settings(scenario: ScenarioChoice) -> Mapping[str, Any]:
    if isinstance(scenario, Scenario):
        return scenario.given()
    if isinstance(scenario, str | os.PathLike):
        return read_settings(scenario)
    return scenario or {}


def _bytes_per_copy(scenario: Scenario) -> int:
    """Return about how much one copy holds at the peak of a step."""
    block = 16 * scenario.n_links * scenario.n_units
    beams = 16 * scenario.n_beams * scenario.n_units
    fixed = STRETCH_BYTES + layout_of(scenario).n_bytes
    return fixed + block * (2 + 4 * scenario.history) + 2 * beams


def check_actions(actions: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    values = np.asarray(actions)
    if values.shape != shape or values.dtype.kind not in "fiu":
        raise ActionShapeError(
            f"The action is {values.dtype} of shape {values.shape}, but it must be real numbers of "
            f"shape {shape}. To apply beamformers, pass env.unwrapped.encode(beamformers)."
        )
    numbers = values.astype(float, order="C")
    if not _all_finite(numbers):
        index = np.argwhere(~np.isfinite(numbers))[0].tolist()
        raise InputError(f"The action has a NaN or an infinity at {index}. Give finite numbers.")
    return numbers


@compiled
def _all_finite(values: FloatArray) -> bool:
    finite = True
    for value in values.flat:
        finite &= math.isfinite(value)
    return finite
