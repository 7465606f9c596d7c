"""Telling a user's own files from Python's, ours, and those of installed packages."""

import ast
import sys
import sysconfig
from collections.abc import Collection, Set
from contextlib import suppress
from functools import lru_cache
from importlib.util import resolve_name
from itertools import filterfalse
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

PACKAGES = ("tris_gym", "tris_baselines", "tris_agents", "tris_bench")
_MANAGED = {"site-packages", "dist-packages", "__pycache__"}


def own_modules(besides: Set[str] = frozenset()) -> dict[str, Path]:
    """Return the file of each loaded module that is not Python's, ours or installed."""
    found = {}
    for name in filterfalse(besides.__contains__, list(sys.modules)):
        file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
        if isinstance(file, str) and name not in ("__main__", "__mp_main__") and is_own(file):
            found[name] = Path(file)
    return found


@lru_cache(maxsize=16384)
def is_own(name: str) -> bool:
    path = Path(name)
    if not path.is_absolute() or _MANAGED & {*path.parts} or path.suffix in (".nbi", ".nbc"):
        return False
    return not any(path.is_relative_to(folder) for folder in _other_folders())


def _other_folders() -> list[str]:
    ours = [
        folder for name in PACKAGES for folder in getattr(sys.modules.get(name), "__path__", [])
    ]
    python = [sysconfig.get_path("stdlib"), str(Path(sys.base_prefix, "DLLs"))]
    return [*ours, *python, "/proc", "/sys"]


def own_dependencies(name: str) -> dict[str, ModuleType]:
    """Return the loaded module `name`, and those of the user or of its package that it imports."""
    found: dict[str, ModuleType] = {}
    waiting, package = [name], name.partition(".")[0]
    while waiting:
        module = sys.modules.get(key := waiting.pop())
        file = getattr(module, "__file__", None) or ""
        is_wanted = is_own(file) or key.partition(".")[0] == package
        if module and key not in found and is_wanted and file.endswith(".py"):
            found[key] = module
            waiting += _imported_names(file, module.__package__, modified(file))
    return found


def plain_globals(module: ModuleType) -> dict[str, Any]:
    """Return the numbers, texts and small arrays of `module`, which its user may have changed."""
    return {
        name: each for name, each in vars(module).items() if _is_plain(each) and name[:2] != "__"
    }


def modified(file: str) -> int:
    with suppress(OSError):
        return Path(file).stat().st_mtime_ns
    return 0


@lru_cache(maxsize=256)
def _imported_names(file: str, package: str | None, version: int) -> list[str]:
    names: list[str] = []
    with suppress(OSError, SyntaxError, ValueError, ImportError):
        for node in ast.parse(Path(file).read_bytes()).body:
            if isinstance(node, ast.Import):
                names += [each.name for each in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names += [base, *(f"{base}.{each.name}" for each in node.names)]
    return names


def _is_plain(value: object, depth: int = 3) -> bool:
    if type(value) in (list, tuple, dict) and isinstance(value, Collection):
        items = [*value, *value.values()] if isinstance(value, dict) else value
        return (
            depth > 0 and len(items) <= 1000 and all(_is_plain(each, depth - 1) for each in items)
        )
    if type(value) is np.ndarray:
        return value.size <= 10**5 and not value.dtype.hasobject
    return (
        value is None
        or type(value) in (bool, int, float, complex, str)
        or isinstance(value, np.number)
    )
