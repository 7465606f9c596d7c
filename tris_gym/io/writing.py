"""Safe writing: a run claims its output first, and a file is replaced whole or not at all."""

import errno
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tris_gym.io.reading import PathLike
from tris_gym.utils.errors import InputError
from tris_gym.utils.stopping import removing

CLAIM_SUFFIX = ".tris-lock"
_FULL = "the disk is full. Free some space, or choose another folder"
_READ_ONLY = "the folder is read-only. Choose another folder"
_IN_THE_WAY = "a part of its path is a file and not a folder. Choose another folder"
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
    """Explain a permission error on replacing or removing `path` in a writable folder."""
    try:
        yield
    except PermissionError:
        raise InputError(
            f"Cannot write {path}: it is open in another program, such as Excel, or is read-only. "
            "Close it, and repeat the command."
        ) from None


@contextmanager
def explaining_write(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into one line."""
    try:
        yield
    except InputError:
        raise
    except Exception as raised:
        # After a failed write, matplotlib and torch raise another error as they close the file.
        error: BaseException | None = raised
        while error and not isinstance(error, OSError):
            error = error.__context__
        if not isinstance(error, OSError):
            raise
        cause = _CAUSES.get(error.errno or 0, f"{error.strerror or error}. Choose another location")
        raise InputError(f"Cannot write {path}: {cause}.") from None


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield an empty temporary file, which replaces `path` if the `with` block succeeds.

    The file is in the same folder as `path`, and has the same suffix.

    Missing folders are made. The file exists before the block runs, so a folder that cannot be
    written is reported before any work is done.
    """
    final = Path(path).expanduser()
    temporary = final.parent / f".{uuid.uuid4().hex}{final.suffix}"
    with explaining_write(final), removing(temporary):
        if final.is_dir():
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        final.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch()
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())  # Some file systems report a full disk only here.
        with changing(final):
            temporary.replace(final)


@contextmanager
def claim(folder: Path, name: str = "") -> Iterator[None]:
    """Keep other runs from writing to `folder`, or only to `name` in it, during the block.

    The claim is the system's lock on a hidden file, so it ends with its process, even after a kill.
    Check what the output holds only after claiming it. A missing `folder` is made.
    """
    import filelock  # It is slow to load.

    ensure_folder(folder)
    path = folder.absolute() / f"{'.' * bool(name)}{name}{CLAIM_SUFFIX}"
    lock = filelock.FileLock(path)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder / name}. Wait for it to finish, or write elsewhere."
        ) from None
    except OSError:  # Some network file systems have no locks. The run then goes on unclaimed.
        pass
    try:
        with removing(path):
            yield
    finally:
        lock.release()


def ensure_folder(folder: Path) -> None:
    """Create `folder` if it is missing, and check that it is writable."""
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
