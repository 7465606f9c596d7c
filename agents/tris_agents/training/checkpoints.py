"""checkpoint.pt: what an interrupted run continues from, and the check that it is the same run."""

import pickle
from pathlib import Path
from typing import Any

import torch

from tris_agents.learners.base import Trainer
from tris_agents.storage.card import AgentCard
from tris_agents.training.curve import Point
from tris_gym import InputError
from tris_gym.io import atomic_write, check_format_version
from tris_gym.model.scenario import Scenario

CHECKPOINT_FILE, CHECKPOINT_VERSION = "checkpoint.pt", 1


def save_checkpoint(
    folder: Path,
    identity: dict[str, Any],
    curve: list[Point],
    trainer: Trainer | None,
    untrained: list[Point],
) -> None:
    """An empty `curve` and no `trainer` mark a run that has nothing to continue from yet."""
    contents = {
        "format_version": CHECKPOINT_VERSION,
        "identity": identity,
        "curve": [tuple(point) for point in curve],
        "untrained": [tuple(point) for point in untrained],  # the point of step 0, if known
        "learner": trainer.state() if trainer else None,
    }
    with atomic_write(folder / CHECKPOINT_FILE) as path, path.open("wb") as file:
        torch.save(contents, file)


def read_checkpoint(folder: Path) -> dict[str, Any] | None:
    path = folder / CHECKPOINT_FILE
    if not path.exists():
        return None
    try:
        checkpoint = torch.load(path, weights_only=True)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        raise InputError(f"{path} is damaged. Train again into another --out.") from None
    check_format_version(checkpoint.get("format_version"), CHECKPOINT_VERSION, path)
    checkpoint["identity"].setdefault("split", "all")  # A run that names none kept nothing back.
    checkpoint["identity"].setdefault("reward", "default")
    later = "channel_source", "power_limit", "vary", "traffic_load", "gain_memory"
    for name in (*later, "at_least", "at_most", "observed_ranges"):
        checkpoint["identity"].setdefault(name, Scenario.model_fields[name].default)
    return checkpoint


def check_same_run(folder: Path, old: dict[str, Any], new: dict[str, Any]) -> None:
    """Another run's folder is never written to."""
    for name in (name for name in new if name in old and old[name] != new[name]):
        raise InputError(
            f"{folder} was trained with {name}={old[name]!r}, not {new[name]!r}. "
            "Repeat its command to resume, or choose another --out."
        )


def identity_of(card: AgentCard, validation_blocks: int) -> dict[str, Any]:
    """Return what a resumed run must keep. It may train for more steps."""
    kept = card.model_dump(include={"algo", "env", "action", "observation", "reward", "seed"})
    kept |= {
        "channels": card.channels_digest or "simulated",
        "split": card.split,
        "blocks": card.blocks,
        "validation_blocks": validation_blocks,
        **{f"the code of its {use['kind']}": use["file_digest"] for use in card.plugins},
    }
    return kept | card.scenario | card.recipe | {"steps": None}
