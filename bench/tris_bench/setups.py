"""The task that a command runs: an id, a scenario and an optional channel file, as plain data."""

import dataclasses
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
import numpy as np
from pydantic import ConfigDict, Field, ValidationError

from tris_baselines.evaluation.playing import Task
from tris_bench._support.stored import OPTIONAL, Stored
from tris_gym import InputError, Recording, Scenario
from tris_gym.adapters.overload import overload
from tris_gym.channels.caveats import replay_warnings
from tris_gym.channels.splits import split_blocks, split_name
from tris_gym.channels.unused import replaced_rates, unused_settings
from tris_gym.io import ChannelFile, mean_snr_db, read_recording, rescale, snr_warning
from tris_gym.io.reading import existing_file
from tris_gym.model.scenario import merge_settings
from tris_gym.simulation import Simulation, recorded_sizes
from tris_gym.tasks import task_departures, task_id, task_keywords, task_settings
from tris_gym.utils.errors import counted


class ChannelOptions(Stored):
    """A channel file, and the options for reading it.

    The fields are arguments of `read_recording`, plus `target_angles` (fixed targets, as zenith and
    azimuth in degrees), `snr_db` (the mean SNR to rescale to) and `split`.
    """

    model_config = ConfigDict(extra="forbid")

    path: str
    variable: str | None = None
    axes: str | None = None
    convention: str | None = None
    format: str | None = None
    users: str | None = None
    select: str | None = None
    skip_invalid: bool = False
    target_variable: str | None = None
    target_axes: str | None = None
    target_angles_variable: str | None = None
    target_angles: tuple[tuple[float, float], ...] = ()  # fixed zenith and azimuth [degrees]
    snr_db: float | None = None
    split: Annotated[str | None, OPTIONAL] = None  # If unset, the command chooses.
    clutter_variable: Annotated[str | None, OPTIONAL] = None

    def read(self, array: tuple[int, int] | None) -> ChannelFile:
        """Read the whole file, and check it against the shape `array` if that is given."""
        path = existing_file(self.path).resolve()
        return _read(self.model_copy(update={"split": None}), array, path, path.stat().st_mtime_ns)


class Setup(Stored):
    """An environment id, its settings and an optional channel file. `make_setup` creates one.

    `changes` override `settings`. Any rescaling of the channels uses `settings` alone.
    """

    env: str
    settings: dict[str, Any]
    channels: ChannelOptions | None = None
    changes: dict[str, Any] = {}  # noqa: RUF012
    given: frozenset[str] = Field(default=frozenset(), exclude=True)  # what the user set

    @property
    def scenario(self) -> Scenario:
        """The `Scenario` of `settings` with `changes` applied."""
        return Scenario(**merge_settings(self.settings, self.changes))

    @property
    def split(self) -> str:
        """The name of the split in use, which is "all" by default."""
        given = self.channels and self.channels.split
        return "all" if given is None else split_name(given)

    @property
    def recording(self) -> Recording | None:
        """The recorded blocks of the split.

        All splits of a file are rescaled by the same factor.
        """
        if self.channels is None:
            return None
        base = Scenario(**self.settings)
        return _part(
            self.channels.read(base.array).recording, base, self.channels.snr_db, self.split
        )

    def on_split(self, split: str) -> "Setup":
        """Return a copy that uses this `split` of the channel file."""
        channels = self.channels and self.channels.model_copy(update={"split": split})
        return self.model_copy(update={"channels": channels})

    def departures(self) -> dict[str, Any]:
        """Return the settings that differ from those of the environment id."""
        return task_departures(self.env, self.scenario.stored())

    def ignored(self) -> dict[str, str]:
        """Return a warning, by name, for each setting in `departures` that has no effect."""
        names, scenario = set(self.departures()), self.scenario
        if scenario.ranges.items() <= Scenario(**task_settings(self.env)).ranges.items():
            names.discard("vary")  # What is left of the id's own ranges was not the user's choice.
        return unused_settings(names, scenario, self.recording)

    def changed(self, **changes: Any) -> "Setup":
        """Return a copy with these settings added to `changes`."""
        return self.model_copy(update={"changes": self.changes | changes})

    def make_env(self, **options: Any) -> gym.Env[Any, Any]:
        """Return an environment for this setup. `options` are passed to `gym.make`."""
        return gym.make(
            self.env,
            scenario=self.scenario,
            channels=self.recording,
            split="all",
            disable_env_checker=True,
            **options,
        )

    def make_vec(self, n_copies: int, **options: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        """Return a vector environment. `options` are passed to `gym.make_vec`."""
        own: dict[str, Any] = {
            "scenario": self.scenario,
            "channels": self.recording,
            "split": "all",
        }
        return gym.make_vec(self.env, n_copies, **own, **options)

    @property
    def task(self) -> Task:
        """The scenario and the recording, which determine the blocks of each seed."""
        return Task(self.scenario, self.recording)

    def start(self, seed: int) -> Simulation:
        """Return a simulation of one copy, at the first block of the episode with this `seed`."""
        simulation = Simulation(1, self.scenario, channels=self.recording)
        simulation.restart_all([seed])
        return simulation

    def warnings(self) -> list[str]:
        """Return warnings about anything in this setup that could make a score misleading."""
        scenario, recording = self.scenario, self.recording
        lines = [line] if (line := overload(scenario, recording)) else []
        lines += replaced_rates(task_settings(self.env), {*self.given, *self.changes}, scenario)
        if recording is not None:
            lines += replay_warnings(scenario, self.given, recording, self.split)
        return lines

    def describe_channels(self) -> list[str]:
        """Return lines that show how the file was read, and a warning if its SNR is implausible."""
        if self.channels is None or (recording := self.recording) is None:
            return []
        scenario = self.scenario
        lowest, highest = (
            mean_snr_db(recording, each) for each in _weakest_and_strongest(scenario)
        )
        span = f"{lowest:.1f} to {highest:.1f} dB under vary" if lowest < highest else ""
        shape, snr_db = "x".join(map(str, scenario.array)), (lowest + highest) / 2
        file = self.channels.read(Scenario(**self.settings).array)
        lines = [
            file.describe(),
            *[_describe_split(file.recording, self.split)] * (self.split != "all"),
            f"Mean SNR of a user served alone: {span or f'{snr_db:.1f} dB'}, on a {shape} array.",
        ]
        return [*lines, f"Warning: {warning}"] if (warning := snr_warning(snr_db)) else lines


def make_setup(
    env: str = "TRIS-ISAC-v0",
    settings: Scenario | Mapping[str, Any] | None = None,
    channels: ChannelOptions | str | Path | None = None,
) -> Setup:
    """Return the validated setup of the id `env`, with these `settings` and `channels`."""
    settings, sizes = settings.given() if isinstance(settings, Scenario) else settings or {}, {}
    channels = task_channels(env) if channels is None else channels
    if isinstance(channels, str | Path):
        channels = ChannelOptions(path=str(channels))
    if channels is not None:
        array = Scenario(array=settings["array"]).array if "array" in settings else None
        # A generator's unit order depends on the array shape, so do not assume the default.
        sizes = recorded_sizes(channels.read(array or _default_array(channels)).recording)
    scenario = Scenario(**merge_settings(task_settings(env), sizes, settings))
    setup = Setup(
        env=task_id(env),
        settings=scenario.stored(),
        channels=channels,
        given=frozenset(settings),
    )
    Simulation(1, scenario, channels=setup.recording)
    return setup


def task_channels(env: str) -> ChannelOptions | None:
    """Return the channel file that the id was registered with, if any."""
    keywords = task_keywords(env)
    if (channels := keywords.get("channels")) is None:
        return None
    options = dict(channels) if isinstance(channels, Mapping) else {"path": channels}
    with suppress(TypeError, KeyError, ValidationError):
        path = os.fspath(options.pop("path"))
        return ChannelOptions(path=path, split=keywords.get("split"), **options)
    raise InputError(
        f"The channels of {env} cannot be stored in results. Register the task with the path of a "
        'channel file, or with a mapping of strings such as {"path": "h.mat", "users": "0,1"}.'
    )


def _weakest_and_strongest(scenario: Scenario) -> list[Scenario]:
    """Return the episodes of the lowest and of the highest SNR that `vary` can draw."""
    ends = {
        name: each[:: -1 if name == "noise_dbm" else 1] for name, each in scenario.ranges.items()
    }
    return [scenario.drawn({name: each[end] for name, each in ends.items()}) for end in range(2)]


def _describe_split(whole: Recording, split: str) -> str:
    span = split_blocks(whole.n_instants, split)
    if whole.instants is None:
        return f"The {split} split is blocks {span[0]} to {span[-1]}."
    blocks = counted(len(whole.blocks_of(split)), "block")
    return f"The {split} split is instants {span[0]} to {span[-1]}, in {blocks}."


def _default_array(channels: ChannelOptions) -> tuple[int, int] | None:
    return None if channels.format else Scenario().array


@lru_cache(maxsize=3)
def _part(whole: Recording, base: Scenario, snr_db: float | None, split: str) -> Recording:
    if split != "all":
        return _part(whole, base, snr_db, "all").part(split)
    return whole if snr_db is None else rescale(whole, base, snr_db)


@lru_cache(maxsize=1)
def _read(
    options: ChannelOptions, array: tuple[int, int] | None, path: Path, modified: int
) -> ChannelFile:
    keywords = options.model_dump(exclude={"path", "target_angles", "snr_db", "split"})
    file = read_recording(path, array=array, **keywords)
    if not options.target_angles:
        return file
    if file.recording.n_targets:
        raise InputError(
            "Targets were given both by a variable of the file and by --target-angles. Give only "
            "one of the two."
        )
    angles = np.array([options.target_angles])
    recording = dataclasses.replace(file.recording, target_angles_deg=angles)
    return dataclasses.replace(file, recording=recording)
