"""The stored form of an agent: a folder with agent.json and weights.safetensors. No code."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from tris_gym import InputError
from tris_gym.io import atomic_write
from tris_gym.io.versions import read_versioned
from tris_gym.utils.arrays import Float32Array
from tris_gym.utils.extras import require_extra
from tris_gym.utils.limits import check_bytes

FORMAT_VERSION = 1
CARD_FILE, WEIGHTS_FILE = "agent.json", "weights.safetensors"

Weights = dict[str, Float32Array]


class AgentCard(BaseModel):
    """What an agent is, and how to train it again."""

    format_version: int = FORMAT_VERSION
    algo: str
    env: str
    scenario: dict[str, Any]
    action: str
    observation: str
    recipe: dict[str, Any]
    seed: int
    command: str
    reward: str = "default"
    plugins: list[dict[str, str]] = []  # that it was trained with
    channels_digest: str = ""  # of the recording that it was trained on, if any
    split: str = "all"  # of that recording: "train" keeps validation and test blocks back
    blocks: dict[str, tuple[int, int]] = {}  # each part's first and last, counted along time
    steps_done: int = 0  # when these weights were taken
    training_seconds: float = 0.0
    validation_score: float | None = None

    @property
    def network(self) -> str:
        """The kind of network, for programs that were written before `Learner` existed."""
        own = {"neural": "neural", "td": "value", "recurrent": "recurrent"}
        return own.get(self.algo) or self.recipe.get("network", "mlp")

    @property
    def plugin_modes(self) -> list[dict[str, str]]:
        """Those of its `plugins` that it needs in order to play."""
        return [use for use in self.plugins if use["kind"] in ("action", "observation", "measure")]


def save_agent(folder: Path, card: AgentCard, weights: Weights) -> None:
    require_extra("agents", "Saving an agent")
    from safetensors.numpy import save

    with atomic_write(folder / WEIGHTS_FILE) as path:
        path.write_bytes(save(weights))
    with atomic_write(folder / CARD_FILE) as path:
        path.write_text(card.model_dump_json(indent=1) + "\n", encoding="utf-8")


def read_card(folder: Path) -> AgentCard:
    path = folder / CARD_FILE
    if not path.is_file():
        raise InputError(f"{folder} has no {CARD_FILE}. Give a folder that `tris train` wrote.")
    return read_versioned(AgentCard, path, FORMAT_VERSION, "Restore it, or train again.")


def read_weights(folder: Path) -> Weights:
    require_extra("agents", "Loading an agent")
    from safetensors import SafetensorError
    from safetensors.numpy import load

    path = folder / WEIGHTS_FILE
    try:
        check_bytes(str(path), path.stat().st_size)
        weights = load(path.read_bytes())
    except (OSError, SafetensorError) as error:
        raise InputError(f"Cannot read {path}: {error}. Restore it, or train again.") from None
    if not all(np.isfinite(each).all() for each in weights.values()):
        raise InputError(f"{path} holds a NaN or an infinity. Restore it, or train again.")
    return weights
