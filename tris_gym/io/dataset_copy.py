"""The channels of a Minari dataset, in a form that still opens after the dataset has moved.

Minari remakes an environment from keywords alone, and does not say where the dataset is. So small
channels travel inside the keywords, and large ones are looked for in Minari's folder.
"""

import base64
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from tris_gym.channels.recording import Recording
from tris_gym.io.channels import read_recording
from tris_gym.utils.errors import InputError

COPY_FILE = "channels.npz"
MINARI_ROOT_VARIABLE = "MINARI_DATASETS_PATH"
MOST_EMBEDDED_BYTES = 2**23  # Minari reads the keywords each time that it reads its metadata.


def minari_root() -> Path:
    return Path(os.environ.get(MINARI_ROOT_VARIABLE) or "~/.minari/datasets").expanduser()


def describe_copy(recording: Recording, written: Path, final: Path) -> dict[str, str]:
    """Return the `channels` keyword for a copy that is now at `written` and will be at `final`."""
    keyword = {"path": str(final), "variable": "channels", "digest": recording.digest()}
    if recording.targets is not None:
        keyword["target_variable"] = "targets"
    if recording.target_angles_deg is not None:
        keyword["target_angles_variable"] = "target_angles_deg"
    if recording.clutter is not None:
        keyword["clutter_variable"] = "clutter"
    if written.stat().st_size <= MOST_EMBEDDED_BYTES:
        keyword["contents"] = base64.b64encode(written.read_bytes()).decode()
    return keyword


def is_dataset_copy(keyword: Mapping[str, Any]) -> bool:
    path = str(keyword.get("path"))
    is_lost = PureWindowsPath(path).name == COPY_FILE and not Path(path).expanduser().exists()
    return "digest" in keyword or (is_lost and keyword.get("variable") == "channels")


def read_dataset_copy(keyword: Mapping[str, Any]) -> Recording:
    options = dict(keyword)
    first, digest = str(options.pop("path")), options.pop("digest", None)
    if contents := options.pop("contents", None):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, COPY_FILE)).write_bytes(base64.b64decode(contents))
            return read_recording(path, **options).recording
    parts = PureWindowsPath(first).parts  # This class accepts both kinds of path separator.
    moved = [minari_root().joinpath(*parts[start:]) for start in range(1, len(parts) - 1)]
    for path in filter(Path.is_file, [Path(first), *moved]):
        if digest in (None, (recording := read_recording(path, **options).recording).digest()):
            return recording
    raise InputError(
        f"{first} does not exist, or has changed. If its Minari dataset has moved, "
        f"set {MINARI_ROOT_VARIABLE} to the folder that now holds the dataset."
    )
