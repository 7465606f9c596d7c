"""Output folders: made and tried before a long run, and never written over silently."""

import tempfile
from pathlib import Path

from tris_gym.errors import InputError


def ensure_folder(folder: Path) -> None:
    """Make `folder` if it is missing, and check that it takes a file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Free some space, or choose another --out."
        ) from None


def prepare_folder(folder: Path, cure: str) -> None:
    """Like `ensure_folder`, but a folder that holds files is refused with `cure` as the hint."""
    ensure_folder(folder)
    if any(not entry.name.startswith(".") and entry.is_file() for entry in folder.iterdir()):
        raise InputError(f"{folder} already holds files. {cure}")
