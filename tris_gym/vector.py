"""The native vector environment: every stage of a step is one compiled call over all copies."""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from tris_gym.adapters.configured import Configured
from tris_gym.adapters.overload import warn_if_overloaded
from tris_gym.channels.angles import Angles, true_angles
from tris_gym.channels.caveats import lockstep_warning
from tris_gym.model.metrics import goal_columns, to_info
from tris_gym.model.problem import Problem
from tris_gym.model.scenario import Scenario
from tris_gym.simulation import Simulation
from tris_gym.utils.arrays import BoolArray, ComplexArray, Float32Array, FloatArray, IntArray
from tris_gym.utils.errors import InputError, InputWarning, choose
from tris_gym.utils.saving import saved

_AUTORESET_MODES = {
    spelling.lower(): mode for mode in AutoresetMode for spelling in (mode.name, mode.value)
}


class TRISISACVectorEnv(Configured, VectorEnv[Float32Array, Float32Array, Any]):
    """`num_envs` copies of `TRISISACEnv`, equal to a `SyncVectorEnv` of them on the same seeds.

    Args:
        autoreset_mode: any of Gymnasium's three autoreset modes.
        max_episode_steps: a time limit as in `gym.make`. It can only shorten an episode.
        **options: as for `TRISISACEnv`. The vector environment cannot render.
    """

    SAVED = Configured.SAVED | saved("_time_limit", "_rngs", "_blocks")
    _time_limit: int | None = None

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs is {num_envs!r}. Give a whole number of 1 or more.")
        if render_mode is not None:
            raise InputError(
                "The native vector environment cannot render. "
                'Pass vectorization_mode="sync" to gym.make_vec.'
            )
        name = getattr(autoreset_mode, "name", autoreset_mode)
        self.autoreset_mode = choose("autoreset_mode", name, _AUTORESET_MODES)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.num_envs = int(num_envs)
        self.simulation = Simulation(self.num_envs, **options)
        warn_if_overloaded(self.simulation)
        self._warn_of_lockstep()
        self._time_limit = max_episode_steps
        self._length = _episode_length(self.scenario.episode_blocks, max_episode_steps)
        self.single_action_space = self.simulation.action_space
        self.single_observation_space = self.simulation.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._rngs: dict[int, np.random.Generator] = {}
        self._blocks = np.zeros(self.num_envs, np.int64)

    @property
    def problems(self) -> list[Problem]:
        """Each copy's `TRISISACEnv.problem`."""
        return [self.simulation.believed_problem(copy) for copy in range(self.num_envs)]

    @property
    def reference_problems(self) -> list[Problem]:
        """Each copy's `TRISISACEnv.reference_problem`."""
        return [self.simulation.reference_problem(copy) for copy in range(self.num_envs)]

    @property
    def episode_scenarios(self) -> list[Scenario]:
        """Each copy's `TRISISACEnv.episode_scenario`."""
        return [self.simulation.episode_scenario(copy) for copy in range(self.num_envs)]

    @property
    def true_angles_deg(self) -> list[Angles]:
        """Each copy's `TRISISACEnv.true_angles_deg`."""
        self.simulation.check_started()
        world = self.simulation.world
        return [true_angles(world, *each) for each in enumerate(self.episode_scenarios)]

    @property
    def ended(self) -> BoolArray:
        """Which copies have finished their episode and wait for a reset."""
        return self._blocks >= self._length

    def decode(self, actions: ArrayLike) -> ComplexArray:
        """Return each copy's `TRISISACEnv.decode`, as (copies, units, beams) [sqrt(W)]."""
        self.simulation.play(actions, (self.num_envs, self.simulation.action_mode.size))
        return self.simulation.played

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Reset all copies, or those in options["reset_mask"]. Copy i is seeded with seed + i.

        Other `options` change the settings of all copies, as in `TRISISACEnv.reset`.
        """
        seeds, changes = self._seed_list(seed), dict(options or {})
        mask = np.asarray(changes.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise InputError(
                f"reset_mask is not valid. Give {self.num_envs} booleans, of which at least one "
                "is true."
            )
        if changes:
            self._change(changes, mask)
        if seeds[0] is not None:  # For wrappers that draw. It is a stream apart from the copy's.
            self._np_random, self._np_random_seed = np.random.default_rng([seeds[0], 1]), seeds[0]
        copies = np.flatnonzero(mask)
        for copy in copies.tolist():
            if seeds[copy] is not None or copy not in self._rngs:
                self._rngs[copy] = np_random(seeds[copy])[0]
        self._restart(copies, [seeds[copy] for copy in copies])
        return self.simulation.observe(), {}

    def step(
        self, actions: ArrayLike
    ) -> tuple[Float32Array, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        """Play one block in each copy, from `actions` (copies, size)."""
        simulation, waiting = self.simulation, self.ended
        if self.autoreset_mode == AutoresetMode.DISABLED and waiting.any():
            raise gym.error.ResetNeeded(
                f"Copies {np.flatnonzero(waiting).tolist()} have ended and autoreset is disabled. "
                'Call reset(options={"reset_mask": truncations}) first.'
            )
        _, outcomes = simulation.play(actions, (self.num_envs, simulation.action_mode.size))
        playing = ~waiting
        rewards = simulation.reward(outcomes)
        rewards[waiting] = 0.0
        if playing.any():
            simulation.advance(np.flatnonzero(playing), outcomes)
        self._blocks += 1
        self._restart(np.flatnonzero(waiting))
        observations, truncations = simulation.observe(), self.ended

        if self.autoreset_mode == AutoresetMode.SAME_STEP and truncations.any():
            infos = self._infos(outcomes, ~truncations)
            infos |= self._final_infos(observations, outcomes, truncations)
            self._restart(np.flatnonzero(truncations))
            observations = simulation.observe()
        else:
            infos = self._infos(outcomes, playing)
        return observations, rewards, np.zeros(self.num_envs, bool), truncations, infos

    def _change(self, changes: dict[str, Any], resetting: BoolArray) -> None:
        if not resetting.all():
            raise InputError(
                f"The copies share their settings, so changing {', '.join(changes)} must reset all "
                'of them. Leave out reset_mask, or pass vectorization_mode="sync" to gym.make_vec.'
            )
        self._change_settings(changes)
        self._warn_of_lockstep()
        self._length = _episode_length(self.scenario.episode_blocks, self._time_limit)

    def _warn_of_lockstep(self) -> None:
        recording, split = self.simulation.recording, self.simulation.split
        if line := lockstep_warning(self.scenario, recording, split, self.num_envs):
            warnings.warn(line, InputWarning, stacklevel=3)

    def _seed_list(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            return [int(seed) + copy for copy in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(
                f"There are {len(seed)} seeds for {self.num_envs} copies. Give one seed per copy."
            )
        return [None if each is None else int(each) for each in seed]

    def _restart(self, copies: IntArray, seeds: Sequence[int | None] | None = None) -> None:
        if len(copies):
            rngs = [self._rngs[copy] for copy in copies.tolist()]
            self.simulation.restart(copies, rngs, seeds or [None] * len(copies))
            self._blocks[copies] = 0

    def _infos(self, outcomes: FloatArray, mask: BoolArray) -> dict[str, Any]:
        """Return the infos of the copies in `mask`, with zeros elsewhere as Gymnasium has it."""
        if not mask.any():
            return {}
        outcomes = outcomes if mask.all() else np.where(mask[:, None], outcomes, 0.0)
        infos = to_info(outcomes.T, self.scenario.n_users)
        infos["feasible"] &= mask
        if goal := self.simulation.goal:
            infos = goal.by_name(goal_columns(outcomes, self.scenario.n_links)) | infos
        infos |= self.simulation.timeline.info(outcomes)
        return infos | {f"_{key}": mask.copy() for key in infos}

    def _final_infos(
        self, observations: Float32Array, outcomes: FloatArray, mask: BoolArray
    ) -> dict[str, Any]:
        final_observations = np.full(self.num_envs, None, dtype=object)
        for copy in np.flatnonzero(mask):
            final_observations[copy] = observations[copy]
        return {
            "final_obs": final_observations,
            "_final_obs": mask.copy(),
            "final_info": self._infos(outcomes, mask),
            "_final_info": mask.copy(),
        }


def _episode_length(episode_blocks: int, limit: int | None) -> int:
    if limit is None or limit == -1:
        return episode_blocks
    if not isinstance(limit, int | np.integer) or limit < 1:
        raise InputError(f"max_episode_steps is {limit!r}. Give a whole number of 1 or more.")
    if limit > episode_blocks:
        gym.logger.warn(
            f"max_episode_steps is {limit}, but episodes end after {episode_blocks} steps. "
            "To make them longer, set episode_blocks."
        )
    return min(int(limit), episode_blocks)
