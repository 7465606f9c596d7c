"""Warnings for a run that repeats blocks of a channel file, or omits some."""

from collections.abc import Sequence

import numpy as np

from tris_bench.setups import Setup
from tris_gym.utils.arrays import IntArray
from tris_gym.utils.errors import counted


def played_blocks(seeds: Sequence[int], length: int, n_held: int) -> IntArray:
    """Return the places (episodes, `length`) among `n_held` recorded blocks that `seeds` play."""
    return (np.array([seed * length % n_held for seed in seeds])[:, None] + range(length)) % n_held


def coverage_warnings(setup: Setup, n_episodes: int) -> list[str]:
    if (recording := setup.recording) is None:
        return []
    n_held, n_played = len(recording.channels), n_episodes * setup.scenario.episode_blocks
    where = "a file with" if setup.split == "all" else f"the {setup.split} split, which has"
    swept = setup.changes.get("episode_blocks")
    who = "This" if swept is None else f"The sweep at episode_blocks={swept}"
    plays = f"{who} uses {counted(n_played, 'block')} of {where} {n_held}"
    if n_played > n_held:
        return [
            f"{plays}, so blocks repeat, and there are no intervals. Give fewer --episodes, or "
            "shorten the episodes, as with --set episode_blocks=1."
        ]
    if n_played < n_held:
        return [
            f"{plays}, and leaves out {n_held - n_played}. Raise --episodes to use more of them."
        ]
    return []
