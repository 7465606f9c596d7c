"""Channels from a user's generator function."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from tris_gym.channels.simulator import SimulatedStream, Simulator
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.errors import InputError
from tris_gym.utils.guards import blaming, checked_array
from tris_gym.utils.saving import State, restore, saved


class Generated:
    """A `ChannelSource` over `generate(scenario, rng)`. `who` names it in errors."""

    reads_ahead = False  # The generator may stop at the end of the episode.

    def __init__(self, who: str, generate: Callable[..., Any], scenario: Scenario) -> None:
        self.who, self.generate, self.scenario = who, generate, scenario
        self.simulator = Simulator(scenario)

    def varied(self, scenario: Scenario) -> "Generated":
        return Generated(self.who, self.generate, scenario)

    def start(self, rng: np.random.Generator, episode: int) -> "GeneratedStream":
        return GeneratedStream(self, rng.integers(2**63, size=2).tolist())

    def resume(self, state: State) -> "GeneratedStream":
        stream = GeneratedStream(self, state["seeds"])
        stream.simulated = state["simulated"] and self.simulator.resume(state["simulated"])
        restore(stream, state)
        return stream


class GeneratedStream:
    """One episode. A generator cannot be copied, so a copy replays it from its seed."""

    SAVED = saved("_seeds", "_n_read", "simulated")

    def __init__(self, source: Generated, seeds: list[int]) -> None:
        self._source, self._seeds, self._n_read = source, seeds, 0
        self._blocks: Iterator[Any] | None = None
        self.simulated: SimulatedStream | None = None

    def fill(self, links: ComplexArray, positions: FloatArray) -> None:
        """Write the next block. If the generator ends with the episode, keep the last block."""
        scenario = self._source.scenario
        needed = scenario.warm_up_blocks + scenario.episode_blocks
        if (block := self._next()) is not _ENDED:
            self._write(links, positions, self._parts(block))
        elif self._n_read != needed:
            cure = (
                "Make it yield blocks indefinitely." if self._n_read < needed else "Call reset()."
            )
            raise InputError(
                f"{self._source.who} ended early: it has no block {self._n_read}, counted from 0, "
                f"and an episode needs {needed}. {cure}"
            )
        self._n_read += 1

    def _next(self) -> Any:
        source = self._source
        with blaming(source.who):
            if self._blocks is None:
                blocks = source.generate(source.scenario, np.random.default_rng(self._seeds[0]))
                if isinstance(blocks, tuple | np.ndarray) or not isinstance(blocks, Iterable):
                    raise InputError(
                        f"{source.who} is not a generator. Make it yield one block at a time."
                    )
                self._blocks = islice(blocks, self._n_read, None)
            return next(self._blocks, _ENDED)

    def _parts(self, block: Any) -> list[ComplexArray | None]:
        """Return the channels, targets and clutter as rows, or None for those to simulate."""
        who, scenario = self._source.who, self._source.scenario
        if not (isinstance(block, tuple | list) and len(block) in (2, 3)):
            raise InputError(f"{who} yielded a {type(block).__name__}. Yield (channels, targets).")
        counts = {"users": scenario.n_users, "targets": scenario.n_targets}
        counts["clutter"] = scenario.n_clutter
        parts: list[ComplexArray | None] = []
        for (kind, count), values in zip_longest(counts.items(), block):
            if values is None and kind != "users":
                parts.append(None if count else np.zeros((0, scenario.n_units), complex))
                continue
            if count == 1 and getattr(values, "shape", None) == (scenario.n_units,):
                values = values[:, None]
            what = f"block {self._n_read}'s {'channels' if kind == 'users' else kind}"
            shape, axes = (scenario.n_units, count), f"(units, {kind})"
            rows = checked_array(who, what, values, shape, axes, complex).T
            with np.errstate(all="ignore"):
                strengths = np.vecdot(rows, rows).real
            if not (np.isfinite(strengths).all() and (kind == "users" or strengths.all())):
                raise InputError(
                    f"{who} gave {what} that overflow or are all zero. Give nonzero channels in SI "
                    "units."
                )
            parts.append(rows)
        return parts

    def _write(
        self, links: ComplexArray, positions: FloatArray, parts: list[ComplexArray | None]
    ) -> None:
        source, targets = self._source, self._source.scenario.target_rows
        if source.scenario.tracks_targets and parts[1] is not None:
            raise InputError(
                f"{source.who} gives targets, but the tracker models the motion of simulated "
                "targets. Yield None as the targets, or leave out max_track_error_deg."
            )
        if any(part is None for part in parts):
            if self.simulated is None:
                self.simulated = source.simulator.start(np.random.default_rng(self._seeds[1]), 0)
            self.simulated.fill(links, positions)
        places = slice(targets.start), targets, slice(targets.stop, None)
        for rows, part in zip(places, parts, strict=True):
            if part is not None:
                links[0, rows], positions[0, rows] = part, np.nan


_ENDED = object()
