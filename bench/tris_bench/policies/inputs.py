"""The modules and the data files that a user's policy reads while it plays."""

import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from tris_bench._support.stored import file_digest

_OURS = ("tris_gym", "tris_baselines", "tris_agents", "tris_bench")
_MANAGED = {"site-packages", "dist-packages", "__pycache__"}
_watching: list[tuple[set[str], set[str]]] = []  # the paths that were read, and written


def own_modules() -> dict[str, Path]:
    """Return the file of each loaded module that is not Python's, ours or installed."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str) and name not in ("__main__", "__mp_main__") and _is_own(file):
            found[name] = Path(file)
    return found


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
    paths = {*filter(_is_own, read - written), *map(str, own_modules().values())}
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
def _is_own(name: str) -> bool:
    path = Path(name)
    if not path.is_absolute() or _MANAGED & {*path.parts} or path.suffix in (".nbi", ".nbc"):
        return False
    return not any(path.is_relative_to(folder) for folder in _other_folders())


@cache
def _other_folders() -> list[str]:
    ours = [folder for name in _OURS for folder in getattr(sys.modules.get(name), "__path__", [])]
    python = [sysconfig.get_path("stdlib"), str(Path(sys.base_prefix, "DLLs"))]
    return [*ours, *python, "/proc", "/sys"]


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
