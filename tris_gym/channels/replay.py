"""Channels replayed from a recording, with simulated targets unless they were recorded too."""

import warnings
from copy import copy

import numpy as np

from tris_gym.channels.caveats import replay_warnings
from tris_gym.channels.motion import sight_lines
from tris_gym.channels.recording import Recording
from tris_gym.channels.simulator import Simulator
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.errors import InputError, InputWarning
from tris_gym.utils.saving import State, restore, saved


class Replay:
    """A `ChannelSource` on the blocks of `split`, which wrap around.

    Episode e starts at block e * episode_blocks of the split. On "train" it starts at a random
    block, so that the copies do not replay the same sequence.
    """

    reads_ahead = True

    def __init__(self, scenario: Scenario, recording: Recording, split: str = "all") -> None:
        _check_fit(scenario, recording)
        self.scenario, self.simulator = scenario, Simulator(scenario)
        self.recording, self._starts_at_random = recording.part(split), split == "train"
        for line in replay_warnings(scenario, scenario.model_fields_set, recording, split):
            warnings.warn(line, InputWarning, stacklevel=2)

    def varied(self, scenario: Scenario) -> "Replay":
        other = copy(self)
        other.simulator = self.simulator.varied(scenario)
        return other

    def resume(self, state: State) -> "ReplayedStream":
        restore(stream := self.start(np.random.default_rng(0), 0), state)
        return stream

    def start(self, rng: np.random.Generator, episode: int) -> "ReplayedStream":
        n_blocks = len(self.recording.channels)
        first = episode * self.scenario.episode_blocks
        if self._starts_at_random:
            first = int(rng.integers(n_blocks))
        return ReplayedStream(self, rng, (first - self.scenario.warm_up_blocks) % n_blocks)


class ReplayedStream:
    SAVED = saved("_next_block", "_simulated")

    def __init__(self, replay: Replay, rng: np.random.Generator, first_block: int) -> None:
        self._replay, self._next_block = replay, first_block
        self._simulated = replay.simulator.start(rng, 0)

    def fill(self, links: ComplexArray, positions: FloatArray) -> None:
        scenario, recording = self._replay.scenario, self._replay.recording
        blocks = self._next_block + np.arange(len(links))
        self._next_block += len(links)

        def recorded(values: np.ndarray) -> np.ndarray:
            return values[blocks % len(values)]

        targets = scenario.target_rows
        scatter = self._simulated.wander(positions)
        if recording.target_angles_deg is not None:
            angles = np.radians(recorded(recording.target_angles_deg))
            positions[:, targets] = _turn(positions[:, targets], angles, scenario.tris_height)
        self._replay.simulator.propagate(links, positions, scatter)
        links[:, : scenario.n_users] = recorded(recording.channels).transpose(0, 2, 1)
        positions[:, : scenario.n_users] = np.nan
        if recording.targets is not None:
            links[:, targets] = recorded(recording.targets).transpose(0, 2, 1)
            positions[:, targets] = np.nan
        if recording.clutter is not None:
            links[:, targets.stop :] = recorded(recording.clutter).transpose(0, 2, 1)
            positions[:, targets.stop :] = np.nan


def _turn(positions: FloatArray, angles: FloatArray, tris_height: float) -> FloatArray:
    """Return points as far from the TRIS as `positions`, at `angles` (zenith, azimuth) [rad]."""
    distances = sight_lines(positions, tris_height)[1]
    zenith, azimuth = angles[..., 0], angles[..., 1]
    ground = distances * np.sin(zenith)
    height = tris_height + distances * np.cos(zenith)
    return np.stack([ground * np.cos(azimuth), ground * np.sin(azimuth), height], axis=-1)


def _check_fit(scenario: Scenario, recording: Recording) -> None:
    _, n_units, n_users = recording.channels.shape
    if n_units != scenario.n_units:
        raise InputError(
            f"The channels have {n_units} units but array is {scenario.array}. Set array to the "
            f"recorded shape, such as {n_units}x1, or check the order of the axes."
        )
    if n_users != scenario.n_users:
        raise InputError(
            f"The channels have {n_users} users but n_users is {scenario.n_users}. "
            "Leave n_users out, or pick users with --users."
        )
    if recording.n_targets not in (None, scenario.n_targets):
        raise InputError(
            f"{recording.n_targets} targets were recorded but n_targets is {scenario.n_targets}. "
            "Set n_targets to the recorded number."
        )
    if recording.n_clutter not in (None, scenario.n_clutter):
        raise InputError(
            f"{recording.n_clutter} clutter directions were recorded but n_clutter is "
            f"{scenario.n_clutter}. Set n_clutter to the recorded number."
        )
    if scenario.tracks_targets and recording.n_targets:
        raise InputError(
            "Tracking needs simulated targets, since its filter models their motion. Leave out the "
            "recorded targets, or unset max_track_error_deg."
        )
