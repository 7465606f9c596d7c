"""The modules and the data files that a user's policy reads while it runs."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from tris_bench._support.stored import file_digest
from tris_gym.utils.own_files import is_own, own_modules

_watching: list[tuple[set[str], set[str]]] = []  # the paths that were read, and written


@contextmanager
def watching_inputs() -> Iterator[dict[str, str]]:
    """Yield a mapping that ends up with the digest of each of the user's files that was read."""
    _listen()
    read: set[str] = set()
    written: set[str] = set()
    inputs: dict[str, str] = {}
    _watching.append((read, written))
    try:
        yield inputs
    finally:
        _watching.pop()
    # A module that was loaded earlier is not opened again.
    paths = {*filter(is_own, read - written), *map(str, own_modules().values())}
    inputs.update({path: digest for path in sorted(paths) if (digest := present_digest(path))})


def present_digest(path: str) -> str:
    """Return the digest of the file at `path`, or nothing if there is none."""
    with suppress(OSError):
        if Path(path).is_file():
            facts = Path(path).stat()
            return _digest(path, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns)
    return ""


@lru_cache(maxsize=4096)
def _digest(path: str, *version: int) -> str:
    return file_digest(Path(path))


@cache
def _listen() -> None:
    """Python reports every file that it opens to an audit hook, which cannot be removed."""

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watching:
            with suppress(OSError, TypeError, ValueError):  # It may name a descriptor.
                path, _, flags = arguments
                writes = bool(flags & (os.O_WRONLY | os.O_RDWR))
                _watching[-1][writes].add(str(Path(os.fsdecode(path)).absolute()))

    sys.addaudithook(on_event)
