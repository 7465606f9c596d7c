"""The flags for the scenario and the channel file, which several commands share."""

import dataclasses
import functools
import inspect
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from tris_bench.cli.console import Plugins, note
from tris_bench.export.outputs import stored_arrays, stored_settings, unused_draws
from tris_bench.setups import ChannelOptions, Setup, make_setup, task_channels
from tris_gym import InputError
from tris_gym.channels.unused import unused_settings
from tris_gym.io import parse_setting, read_settings
from tris_gym.model.scenario import merge_settings
from tris_gym.plugins.loading import load_plugin
from tris_gym.tasks import task_id, task_settings
from tris_gym.utils.limits import MAX_BYTES_VARIABLE

Text = str | None


def _flag(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, show_default=False)


@dataclasses.dataclass
class SetupFlags:
    envs: Annotated[
        list[str] | None, _flag("ID", "Environment id; TRIS-ISAC-v0 by default.", "--env")
    ] = None
    scenario: Annotated[
        Path | None,
        _flag(
            "FILE",
            "Read settings from a TOML or JSON file, or from a .npz or .mat that tris wrote.",
        ),
    ] = None
    settings: Annotated[
        list[str] | None,
        _flag("FIELD=VALUE", "Change one setting. Repeat the option for several.", "--set"),
    ] = None
    channels: Annotated[
        Text, _flag("FILE", "Use the channels in this MATLAB, NumPy, HDF5, NetCDF or CSV file.")
    ] = None
    variable: Annotated[
        Text, _flag("NAME", "The variable that holds the users' channels, such as H or H{1}.")
    ] = None
    axes: Annotated[
        Text,
        _flag("NAMES", "Names of that variable's axes in stored order, such as unit,user,block."),
    ] = None
    convention: Annotated[
        Text, _flag("WORD", "The file's signal model: hermitian (y = h^H x) or plain (y = h^T x).")
    ] = None
    format: Annotated[
        Text,
        _flag(
            "WORD",
            "The tool that made the file: deepmimo or sionna. Sets the axes, convention and unit "
            "order.",
        ),
    ] = None
    users: Annotated[Text, _flag("LIST", "The users to keep, counted from 0, such as 0,1.")] = None
    select: Annotated[
        Text, _flag("AXIS=I", "Indices to keep on other axes, such as subcarrier=0.")
    ] = None
    split: Annotated[
        Text, _flag("PART", "The part of the channel file to use: train, validation, test or all.")
    ] = None
    skip_invalid: Annotated[
        bool, _flag("", "Skip blocks with a missing value, a NaN or an infinity.", "--skip-invalid")
    ] = False
    snr_db: Annotated[float | None, _flag("DB", "Rescale the channels to this mean SNR.")] = None
    target_variable: Annotated[
        Text, _flag("NAME", "The variable that holds the targets' channels.")
    ] = None
    target_angles_variable: Annotated[
        Text, _flag("NAME", "The variable that holds the targets' zenith and azimuth, in degrees.")
    ] = None
    clutter_variable: Annotated[
        Text, _flag("NAME", "The variable that holds the clutter's channels.")
    ] = None
    target_axes: Annotated[
        Text, _flag("NAMES", "Names of the axes of the target and clutter variables.")
    ] = None
    target_angles: Annotated[
        list[str] | None,
        _flag(
            "ZENITH,AZIMUTH",
            "Direction of a fixed target to use with the channel file, in degrees. Repeat the "
            "option for several targets.",
        ),
    ] = None
    max_bytes: Annotated[
        float | None, _flag("BYTES", "Memory limit for a loaded file or a run; 2 GiB by default.")
    ] = None

    plugins: Plugins = None

    @property
    def env(self) -> str:
        first, *others = self.by_task()
        if others:
            raise InputError("Only tris bench accepts --env more than once. Give one id.")
        return first.envs[0] if first.envs else "TRIS-ISAC-v0"

    def by_task(self) -> list["SetupFlags"]:
        """Return these flags once for each --env."""
        ids = dict.fromkeys(map(task_id, self.envs or []))
        return [dataclasses.replace(self, envs=[each]) for each in ids] or [self]

    def to_setup(
        self, sweeps: dict[str, list[Any]] | None = None, *, reads_draws: bool = False
    ) -> Setup:
        """Return the setup, and print how its channel file was read."""
        from_file, typed = {}, parse_settings(self.settings)
        if self.scenario:
            from_file = stored_settings(self.scenario) or read_settings(self.scenario)
        if self.channels:  # The channel file replaces the source that generated it.
            from_file.pop("channel_source", None)
        settings = merge_settings(from_file, typed)
        setup = make_setup(self.env, settings, self._channel_options())
        if self._holds_clutter_of(setup):
            self.clutter_variable = "clutter"
            if not self.target_angles_variable:  # Older files do not state the clutter's axes.
                self.target_axes = self.target_axes or "block,unit,target"
            setup = make_setup(self.env, settings, self._channel_options())
        for line in setup.describe_channels():
            note(line)
        draws = [] if reads_draws else unused_draws(setup)
        for warning in [*self._surprises(setup, typed, sweeps or {}), *draws]:
            note(f"Warning: {warning}")
        return setup

    def _holds_clutter_of(self, setup: Setup) -> bool:
        """Whether the channel file is one of ours, with as much clutter as the task has."""
        if not self.channels or self.clutter_variable or not setup.scenario.n_clutter:
            return False
        clutter = stored_arrays(Path(self.channels), ["clutter"]).get("clutter", np.empty(0))
        return clutter.shape[2:] == (setup.scenario.n_clutter,)

    def _surprises(
        self, setup: Setup, typed: dict[str, Any], sweeps: dict[str, list[Any]]
    ) -> Iterator[str]:
        departures = setup.departures() if self.scenario or self.channels else {}
        for name in task_settings(setup.env):
            is_pinned = name == "vary" and typed  # A setting given by --set is removed from `vary`.
            if name in departures and name not in typed and not is_pinned:
                yield (
                    f"A file sets {name}={departures[name]}, so the task differs from {setup.env}."
                )
        yield from _unused_throughout(setup, sweeps)
        yield from setup.warnings()
        if self.channels and (stored := stored_settings(Path(self.channels))):
            if not self.scenario:
                yield (
                    "The scenario stored in the channel file is not used. To use it, add "
                    f"--scenario {self.channels}."
                )
            both_sense = setup.scenario.n_targets and stored.get("n_targets") != 0
            if both_sense and setup.scenario.tracks_targets:
                yield (
                    "Tracking simulates new targets, so the results will differ from those stored "
                    "in the file."
                )
            elif both_sense and not (self.target_variable or self.target_angles):
                yield (
                    "The targets stored in the channel file are not used. To use them, add "
                    "--target-variable targets."
                )

    def words(self) -> list[str]:
        """Return the flags that give the same setup again."""
        words = ["--env", self.env, *(["--scenario", str(self.scenario)] if self.scenario else [])]
        words += [word for text in self.settings or [] for word in ("--set", text)]
        words += [word for source in self.plugins or [] for word in ("--plugin", source)]
        return words + self.channel_words()

    def channel_words(self) -> list[str]:
        """Return the flags that load the same file again, with all its blocks."""
        words, flags = [], {"channels": self.channels} | self._file_flags()
        flags.pop("split", None)
        for name, value in flags.items():
            for each in (value if isinstance(value, list) else [value]) if self.channels else []:
                words += [_spelt(name)] if each is True else [_spelt(name), str(each)]
        return words

    def _file_flags(self) -> dict[str, Any]:
        values = {name: getattr(self, name, None) for name in ChannelOptions.model_fields}
        return {name: v for name, v in values.items() if v is not None and v is not False}

    def _channel_options(self) -> ChannelOptions | None:
        given = self._file_flags()
        if self.channels is None:
            own = task_channels(self.env)
            for name in given.keys() - {"split"} if own else given:
                raise InputError(
                    f"{_spelt(name)} applies only to a channel file. Give --channels too."
                )
            return own and own.model_copy(update=given)
        angles = tuple(_parse_angles(text) for text in given.pop("target_angles", []))
        return ChannelOptions(path=self.channels, target_angles=angles, **given)


def with_setup_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Return `command` with its first parameter, a `SetupFlags`, spread into flags."""
    shared = inspect.signature(SetupFlags).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        flags = SetupFlags(**{name: values.pop(name) for name in shared})
        if flags.max_bytes is not None:
            if not 0 < flags.max_bytes < math.inf:
                raise InputError("--max-bytes must be a number of bytes above zero, such as 8e9.")
            os.environ[MAX_BYTES_VARIABLE] = str(flags.max_bytes)
        for source in flags.plugins or ():
            load_plugin(source)
        command(flags, **values)

    parameters = [*own, *shared.values()]
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    return spread


def parse_settings(texts: list[str] | None) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for name, value in map(parse_setting, texts or []):
        if settings.setdefault(name, value) != value:
            raise InputError(
                f"{name} is given twice, as {settings[name]} and {value}. Remove one of the two."
            )
    return settings


def _unused_throughout(setup: Setup, sweeps: dict[str, list[Any]]) -> list[str]:
    """Return a line for each setting that neither `setup` nor any point of its sweeps reads."""
    swept = [setup.changed(**{name: value}) for name, values in sweeps.items() for value in values]
    base, *others = (
        unused_settings(setup.given, each.scenario, setup.recording).values()
        for each in (setup, *swept)
    )
    return [line for line in base if all(line in lines for lines in others)]


def _spelt(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parse_angles(text: str) -> tuple[float, float]:
    try:
        zenith, azimuth = map(float, text.split(","))
        if 0 <= zenith <= 180 and 0 <= azimuth <= 180:
            return zenith, azimuth
    except ValueError:
        pass
    raise InputError(
        f"--target-angles cannot be {text!r}. Give zenith and azimuth from 0 to 180, such as 90,60."
    )
