"""Safe writing: a file is replaced whole or not at all, and a folder is tried before a long run."""

import errno
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tris_gym._support.errors import InputError
from tris_gym.io.reading import PathLike

_FULL = "the disk is full. Free some space, or choose another folder"
_READ_ONLY = "the folder is read-only. Choose another folder"
_IN_THE_WAY = "a file stands where its folder should be. Choose another folder"
_CAUSES = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: _FULL,
    errno.EACCES: _READ_ONLY,
    errno.EPERM: _READ_ONLY,
    errno.EROFS: _READ_ONLY,
    errno.EEXIST: _IN_THE_WAY,
    errno.ENOTDIR: _IN_THE_WAY,
    errno.EISDIR: "it is a folder. Give a file name",
}


@contextmanager
def changing(path: Path) -> Iterator[None]:
    """Explain a refusal to replace or remove `path`, in a folder that is known to take files."""
    try:
        yield
    except PermissionError:
        raise InputError(
            f"Cannot write {path}: it is open in another program, such as Excel, or is read-only. "
            "Close it, and repeat the command."
        ) from None


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield an empty file beside `path`, with its suffix, that replaces it if the block succeeds.

    Missing folders are made. The file exists before the block runs, so a folder that cannot be
    written is reported before any work is done.
    """
    final = Path(path).expanduser()
    temporary = final.parent / f".{uuid.uuid4().hex}{final.suffix}"
    try:
        if final.is_dir():
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        final.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch()
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())  # Some file systems report a full disk only here.
        with changing(final):
            temporary.replace(final)
    except OSError as error:
        cause = _CAUSES.get(error.errno or 0, f"{error.strerror or error}. Choose another place")
        raise InputError(f"Cannot write {final}: {cause}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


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
