"""The Gymnasium environment."""

import os
from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from tris_gym.adapters.configured import SETTINGS, Configured
from tris_gym.adapters.overload import warn_if_overloaded
from tris_gym.channels.angles import Angles, true_angles
from tris_gym.io import atomic_write
from tris_gym.model.metrics import to_info
from tris_gym.model.problem import Problem
from tris_gym.model.scenario import Scenario
from tris_gym.rendering.snapshot import FRAMES_PER_SECOND, TRAIL_BLOCKS, Snapshot
from tris_gym.simulation import KEYWORDS, Simulation, refuse_assignment
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray
from tris_gym.utils.errors import InputError, choose
from tris_gym.utils.saving import saved

if TYPE_CHECKING:
    from tris_gym.rendering.renderer import Renderer


class TRISISACEnv(Configured, gym.Env[Float32Array, Float32Array]):
    """A transmissive RIS serves moving users and illuminates a target. A step is one fading block.

    Args:
        scenario: a `Scenario`, a mapping of its fields, or a TOML or JSON file. The mapping may
            also contain the other keywords.
        action: "beamformers" (default), "aim", "aim-power", "priorities", or a registered name.
        observation: "channels", "features", "pairs", or a registered name. The default depends on
            the action.
        reward: "default" is the objective in a feasible block, and minus the relative constraint
            violation in an infeasible block. "objective" ignores the constraints. A registered
            name is accepted too, and so is a function of the block's `Metrics`.
        channels: channels to replay: an array (blocks, units, users), a `Recording`, a file that
            states its axes, or a mapping of `read_recording`'s arguments.
        split: the part of those channels to play: "train", "validation", "test" or "all".
        render_mode: "rgb_array" or "human".
        task: the default settings of an environment id. `scenario` overrides them.
        **settings: any `Scenario` field, such as `channel_source`. These override `task` and
            `scenario`.

    An episode never terminates, and is truncated after `episode_blocks` steps. `info` holds
    `rates`, `sum_rate`, `gain`, `gain_fraction`, `feasible`, `cost` and `objective` of the block
    just played, as in `Metrics`, and each measure that the problem optimises, limits or reports.
    With traffic it also holds, for each user, the amounts that `arrived`, were `delivered`, were
    `dropped` and are still `queued`. `waited` is the delivered amount multiplied by its delay.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012
    SAVED = Configured.SAVED | saved("_action_shape", "_block", "_trails")
    SAVED |= saved("_shown", "_known")
    _renderer: "Renderer | None" = None  # A copy opens its own figure.
    _known: dict[str, Any] | None = None  # what the transmitter knew of the block that is shown

    def __init__(self, scenario: Any = None, *, render_mode: str | None = None, **options: Any):
        if isinstance(scenario, Mapping) and scenario.keys() & KEYWORDS:
            config = {**scenario, **options}  # RLlib passes all keywords as one mapping.
            mode = config.pop("render_mode", None)
            scenario, render_mode, options = (
                config.pop("scenario", None),
                render_mode or mode,
                config,
            )
        self.simulation = Simulation(1, scenario, **options)
        warn_if_overloaded(self.simulation)
        self._length = self.scenario.episode_blocks
        self.action_space = self.simulation.action_space
        self.observation_space = self.simulation.observation_space
        if render_mode is not None:
            modes = {mode: mode for mode in self.metadata["render_modes"]}
            self.render_mode = choose("render_mode", render_mode, modes)
        self._action_shape = (self.simulation.action_mode.size,)
        self._block = 0
        self._trails: deque[FloatArray] = deque(maxlen=TRAIL_BLOCKS)
        self._shown: tuple[ComplexArray, FloatArray, ComplexArray] | None = None

    @property
    def problem(self) -> Problem:
        """The problem of the next step, built from the transmitter's channel estimates."""
        return self.simulation.believed_problem(0)

    @property
    def reference_problem(self) -> Problem:
        """The problem of the next step with true channels, ideal hardware and no tracking limit.

        It is meant for evaluation. A policy must not read it.
        """
        return self.simulation.reference_problem(0)

    @property
    def true_angles_deg(self) -> Angles:
        """The true directions of the `users`, `targets` and `clutter` in `reference_problem`.

        Each is a (count, 2) array of zenith and azimuth [degrees]. A row is NaN if its channel
        comes without a position. They are meant for evaluation. A policy must not read them.
        """
        self.simulation.check_started()
        return true_angles(self.simulation.world, 0, self.episode_scenario)

    @property
    def episode_scenario(self) -> Scenario:
        """The settings of this episode: `scenario`, with the values that `vary` has drawn."""
        return self.simulation.episode_scenario(0)

    def encode(self, beamformers: ArrayLike) -> Float32Array:
        """Return the action that plays `beamformers` (units, beams) [sqrt(W)]."""
        return self.simulation.encode(beamformers, 0)

    def decode(self, action: ArrayLike) -> ComplexArray:
        """Return the beamformers (units, beams) [sqrt(W)] that `action` radiates on this block."""
        self.simulation.play(action, self._action_shape)
        return self.simulation.played[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Begin an episode. `options` change settings, for this episode and all later ones.

        `options` may contain any keyword of the constructor that does not change the spaces.
        """
        # Minari's DataCollector passes its own option along.
        if changes := {k: v for k, v in (options or {}).items() if k != "minari_autoseed"}:
            self._change_settings(changes)
            self._length = self.scenario.episode_blocks
            self._close_picture()
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        self.simulation.restart(self.simulation.copies, [self.np_random], [seed])
        self._block = 0
        if self.render_mode:
            self._trails.clear()
            self._show(np.zeros((self.scenario.n_units, self.scenario.n_beams), complex))
        return self.simulation.observe()[0], {}

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        """Play one block. Return the next observation, the reward, False, truncated, and info."""
        simulation = self.simulation
        _, outcomes = simulation.play(action, self._action_shape)
        reward = simulation.reward(outcomes).item()
        self.__dict__["_block"] += 1  # The guard in __setattr__ would cost 3 % of a step.
        if self.render_mode:
            self._show(simulation.played[0])
        simulation.advance(simulation.copies, outcomes)
        info = to_info(outcomes[0], simulation.scenario.n_users)
        if simulation.goal:
            info = simulation.goal.by_name(simulation.measured[0]) | info
        if simulation.timeline.parts:
            info |= simulation.timeline.info(outcomes[0])
        truncated = self._block >= self._length
        return simulation.observe()[0], reward, False, truncated, info

    def render(self) -> Any:
        """Draw the block that was played last; "rgb_array" returns it as (height, width, 3)."""
        snapshot = self._snapshot()
        if self._renderer is None:
            from tris_gym.rendering.renderer import Renderer  # It loads matplotlib.

            self._renderer = Renderer(self.scenario, str(self.render_mode))
        self._renderer.use(self.episode_scenario)
        return self._renderer.draw(snapshot)

    def save_picture(self, path: str | os.PathLike[str]) -> None:
        """Write the picture of `render` to a file.

        A .pdf or a .svg file holds vector graphics on a white background, for print.
        """
        from tris_gym.rendering.picture import Picture  # It loads matplotlib.

        snapshot = self._snapshot()
        with atomic_write(path) as temporary:
            Picture.save(self.episode_scenario, snapshot, temporary)

    def _snapshot(self) -> Snapshot:
        if self.render_mode is None:
            raise InputError('No render mode is set. Pass render_mode="rgb_array" to gym.make.')
        if self._shown is None:
            raise gym.error.ResetNeeded("There is nothing to draw yet. Call reset() first.")
        links, min_fractions, beamformers = self._shown
        problem = self.episode_scenario.ideal().problem(links, min_fractions)  # They are radiated.
        if not self._block and problem.goal:  # A measure may be undefined with no beams.
            problem = problem.replace(
                objective="sum_rate", at_least=None, at_most=None, report=None
            )
        metrics, trails = problem.evaluate(beamformers), np.array(self._trails)
        known = self._known or self._knowledge_now()  # An older pickle has none.
        return Snapshot(self._block, problem, beamformers, metrics, trails, known)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Refuse the name of a setting, because assigning it to a wrapper would have no effect."""
        if name in SETTINGS and not hasattr(self, name):
            refuse_assignment(name)
        return super().set_wrapper_attr(name, value, force=force)

    def close(self) -> None:
        """Close any picture or window."""
        self._close_picture()

    def _close_picture(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def _show(self, beamformers: ComplexArray) -> None:
        """Only keep the block: Stable-Baselines3 asks for a render mode that it seldom uses."""
        world, thresholds = self.simulation.world, self.simulation.knowledge.true_min_fractions
        self._trails.append(world.positions(self.simulation.copies)[0])
        self._shown = self.simulation.links_in_si(world.links, 0), thresholds[0].copy(), beamformers
        self._known = self._knowledge_now()
        if self.render_mode == "human":
            self.render()

    def _knowledge_now(self) -> dict[str, Any]:
        knowledge = self.simulation.knowledge
        known = {name: each[0].copy() for name, each in knowledge.shown.items()}
        return known | {"links": self.simulation.links_in_si(knowledge.links, 0)}
