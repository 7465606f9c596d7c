"""What every reader does first: find the file, and turn a failure into one line."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tris_gym.errors import InputError

PathLike = str | os.PathLike[str]


def existing_file(path: PathLike) -> Path:
    """Return `path` with `~` expanded, if a file is there."""
    file = Path(path).expanduser()
    with reading(file):
        if file.is_dir():
            raise InputError(f"{file} is a folder. Give a file.")
        if not file.exists():
            raise InputError(f"{file} does not exist. Check the path.")
    return file


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report any failure as a fault of the file: libraries raise all kinds on a damaged one."""
    try:
        yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read. Check its permissions.") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Save a smaller part of it.") from None
    except Exception as error:
        raise damaged(path, " ".join(str(error).split())[:120] or type(error).__name__) from None


def damaged(path: Path, detail: str) -> InputError:
    """Return the error for a file that is not what it starts out as."""
    return InputError(f"{path} is truncated or damaged ({detail}). Copy or save it again.")
