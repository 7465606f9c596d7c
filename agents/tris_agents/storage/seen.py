"""Which recorded blocks an agent has seen, so that a score on them can be marked.

A block is known by its users' channels and not by its place, so it is found again in a file that
was renamed, cut, reordered, rescaled or conjugated.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tris_agents.storage.card import AgentCard, read_card
from tris_gym import Recording, Scenario
from tris_gym.io import atomic_write, check_format_version, rescale
from tris_gym.io.reading import reading
from tris_gym.utils.arrays import BoolArray, ComplexArray

SEEN_FILE, SEEN_VERSION = "seen.npz", 1
_LEVELS = 2**12  # per unit of a normalised entry; coarse enough to survive single precision
_CHUNK = 4096  # blocks hashed at once


def save_seen(folder: Path, card: AgentCard, recording: Recording) -> None:
    """Store a hash of each user's channel in the blocks that training and validation play."""
    hashes = _hashes(recording.channels[_seen_by_card(card, recording)])
    with atomic_write(folder / SEEN_FILE) as path, path.open("wb") as file:
        np.savez(file, format_version=SEEN_VERSION, hashes=np.unique(hashes))


def seen_blocks(folder: Path, recording: Recording) -> BoolArray | None:
    """Return the blocks in which the agent has seen any user's channel; None if nothing tells.

    In the channels that it was trained on, a test block counts only if all its users recur, since
    drops often reuse a position. `recording` is as it was read from its file, before any rescaling.
    """
    card, path = read_card(folder), folder / SEEN_FILE
    if not card.channels_digest:
        return np.zeros(len(recording.channels), bool)
    is_own = any(each.digest() == card.channels_digest for each in _guesses(card, recording))
    if not path.exists():
        return _seen_by_card(card, recording) if is_own else None
    with reading(path), path.open("rb") as file, np.load(file) as stored:
        check_format_version(stored["format_version"], SEEN_VERSION, path)
        known = np.setdiff1d(stored["hashes"], [0])  # All blocked users share the hash 0.
    forms = recording.channels, recording.channels.conj()
    recurs = np.any([np.isin(_hashes(each), known) for each in forms], axis=0)
    if is_own:
        return _seen_by_card(card, recording) | recurs.all(axis=1)
    return recurs.any(axis=1)


def _guesses(card: AgentCard, recording: Recording) -> Iterator[Recording]:
    """Yield what training may have made of these channels, to compare with the card's digest."""
    snr_db = re.search(r" --snr-db (-?[\d.]+(?:e[-+]\d+)?)(?: |$)", card.command)
    scenario = Scenario(**card.scenario)
    fits = recording.channels.shape[1:] == (scenario.n_units, scenario.n_users)
    for each in (recording, replace(recording, channels=recording.channels.conj())):
        yield each
        if snr_db and fits:
            yield rescale(each, scenario, float(snr_db[1]))


def _seen_by_card(card: AgentCard, recording: Recording) -> BoolArray:
    seen = np.ones(len(recording.channels), bool)
    if card.split == "train":
        seen[recording.blocks_of("test")] = False
    return seen


def _hashes(channels: ComplexArray) -> NDArray[np.int64]:
    """Return a hash (blocks, users) of each channel over its norm."""
    factors = np.cumprod(np.full(2 * channels.shape[1], 6364136223846793005))  # modulo 2^64
    hashes = []
    for part in np.array_split(channels, 1 + len(channels) // _CHUNK):
        rows = np.ascontiguousarray(part.swapaxes(1, 2)).view(float)
        norms = np.maximum(np.linalg.norm(rows, axis=2, keepdims=True), 1e-300)
        hashes.append(np.rint(_LEVELS * rows / norms).astype(np.int64) @ factors)
    return np.concatenate(hashes)
