"""Telling a user's own files from Python's, ours, and those of installed packages."""

import sys
import sysconfig
from functools import lru_cache
from pathlib import Path

PACKAGES = ("tris_gym", "tris_baselines", "tris_agents", "tris_bench")
_MANAGED = {"site-packages", "dist-packages", "__pycache__"}


def own_modules() -> dict[str, Path]:
    """Return the file of each loaded module that is not Python's, ours or installed."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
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
