"""Excluding an agent's training blocks from its score, or counting them if they are included."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tris_agents import shipped_names
from tris_agents.storage.seen import seen_blocks
from tris_bench.planning.coverage import played_blocks
from tris_bench.policies.entries import Entry
from tris_bench.setups import Setup
from tris_gym import Recording, Scenario
from tris_gym.channels.splits import FEWEST_BLOCKS
from tris_gym.utils.arrays import BoolArray


def choose_split(setup: Setup, entries: Sequence[Entry]) -> Setup:
    """Return `setup` on the test blocks, if no split was given and they are new to an agent."""
    recording = setup.recording
    if not (recording and setup.channels) or setup.channels.split:
        return setup
    if recording.n_instants >= FEWEST_BLOCKS:
        test = recording.blocks_of("test")
        for seen in (_seen_in_file(entry, setup) for entry in entries):
            if seen is not None and seen.any() and not seen[test].all():
                return setup.on_split("test")
    return setup


def count_seen(entries: Sequence[Entry], setup: Setup, seeds: Sequence[int]) -> int | None:
    """Return how many evaluated blocks any of `entries` was trained on, or None if unknown."""
    if setup.channels is None:
        return 0
    found = [_seen_in_file(entry, setup) for entry in entries]
    known, count = [each for each in found if each is not None], 0
    if known:
        seen, length = np.any(known, axis=0), setup.scenario.episode_blocks
        part = seen[_as_read(setup).blocks_of(setup.split)]
        count = int(part[played_blocks(seeds, length, len(part))].sum())
    return count if count or len(known) == len(found) else None


def _seen_in_file(entry: Entry, setup: Setup) -> BoolArray | None:
    whole = _as_read(setup)
    if entry.kind == "baseline" or entry.source in shipped_names():
        return np.zeros(len(whole.channels), bool)
    return seen_blocks(Path(entry.source), whole) if entry.kind == "agent" else None


def _as_read(setup: Setup) -> Recording:
    assert setup.channels is not None
    return setup.channels.read(Scenario(**setup.settings).array).recording
