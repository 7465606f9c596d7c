"""Ending a process at once, without leaving its temporary files or its workers behind."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

_POLL_SECONDS = 0.2
_temporary: list[Path] = []


@contextmanager
def removing(path: Path) -> Iterator[Path]:
    """Remove the file or folder `path` when the block ends, or when `exit_now` is called in it."""
    _temporary.append(path)
    try:
        yield path
    finally:
        _remove(path)
        _temporary.remove(path)


def exit_now(code: int) -> NoReturn:
    """End the process from any thread, even while the main thread is inside compiled code."""
    for path in _temporary[::-1]:
        _remove(path)
    os._exit(code)


def end_with_parent(parent: int) -> None:
    """Make this process end when the process `parent` ends, even if that is killed."""
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: int) -> None:
    if sys.platform == "win32":  # There, getppid does not change when the parent ends.
        import _winapi

        with suppress(OSError):  # The parent may have ended already.
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
    exit_now(1)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()
