"""Which recorded blocks an agent has seen, so that a score on them can be marked.

A block is known by its users' channels and not by its place, so it is found again in a file that
was renamed, cut, reordered or rescaled.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tris_agents.card import AgentCard, read_card
from tris_gym import Recording
from tris_gym.arrays import BoolArray, ComplexArray
from tris_gym.files import atomic_write, check_format_version
from tris_gym.files.reading import reading

SEEN_FILE, SEEN_VERSION = "seen.npz", 1
_LEVELS = 2**12  # per unit of a normalised entry; coarse enough to survive single precision
_CHUNK = 4096  # blocks hashed at once


def save_seen(folder: Path, card: AgentCard, recording: Recording) -> None:
    """Store a hash of each user's channel in the blocks that training and validation play."""
    hashes = _hashes(recording.channels[_seen_by_card(card, len(recording.channels))])
    with atomic_write(folder / SEEN_FILE) as path, path.open("wb") as file:
        np.savez(file, format_version=SEEN_VERSION, hashes=np.unique(hashes))


def seen_blocks(folder: Path, recording: Recording) -> BoolArray | None:
    """Return the blocks in which the agent has seen every user's channel; None if nothing tells."""
    card, path, n_blocks = read_card(folder), folder / SEEN_FILE, len(recording.channels)
    if not card.channels_digest:
        return np.zeros(n_blocks, bool)
    if not path.exists():
        same = card.channels_digest == recording.digest()
        return _seen_by_card(card, n_blocks) if same else None
    with reading(path), path.open("rb") as file, np.load(file) as stored:
        check_format_version(stored["format_version"], SEEN_VERSION, path)
        known = stored["hashes"]
    return np.count_nonzero(~np.isin(_hashes(recording.channels), known), axis=1) == 0


def _seen_by_card(card: AgentCard, n_blocks: int) -> BoolArray:
    return np.arange(n_blocks) < (card.blocks["test"][0] if "test" in card.blocks else n_blocks)


def _hashes(channels: ComplexArray) -> NDArray[np.int64]:
    """Return a hash (blocks, users) of each channel over its norm."""
    factors = np.cumprod(np.full(2 * channels.shape[1], 6364136223846793005))  # modulo 2^64
    hashes = []
    for part in np.array_split(channels, 1 + len(channels) // _CHUNK):
        rows = np.ascontiguousarray(part.swapaxes(1, 2)).view(float)
        norms = np.maximum(np.linalg.norm(rows, axis=2, keepdims=True), 1e-300)
        hashes.append(np.rint(_LEVELS * rows / norms).astype(np.int64) @ factors)
    return np.concatenate(hashes)
