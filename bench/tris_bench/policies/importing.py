"""Importing a user's policy afresh, so that no episode or other policy can leave state in it."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

_OURS = ("tris_gym", "tris_baselines", "tris_agents", "tris_bench")
_undo: list[Callable[[], None]] = []  # It waits for the next import, as a policy may import late.


def import_afresh(where: str) -> tuple[ModuleType, list[Path]]:
    """Return the module or .py file `where`, and the files that it loaded from its own folder."""
    while _undo:
        _undo.pop()()
    is_file = where.endswith(".py")
    folder = Path(where).resolve().parent if is_file else Path.cwd()
    before, searched = set(sys.modules), str(folder) in sys.path

    def forget() -> None:
        for name in _loaded_from(folder, before):
            del sys.modules[name]
        if not searched and str(folder) in sys.path:
            sys.path.remove(str(folder))

    _undo.append(forget)
    if not searched:  # A console script, unlike `python`, does not search there.
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    module = _run_file(Path(where).resolve()) if is_file else importlib.import_module(where)
    own = [Path(file)] if (file := getattr(module, "__file__", None)) else []
    return module, sorted({*own, *_loaded_from(folder, before).values()})


def _loaded_from(folder: Path, before: set[str]) -> dict[str, Path]:
    found = {}
    for name in sys.modules.keys() - before:
        path = Path(getattr(sys.modules[name], "__dict__", {}).get("__file__") or "")
        installed = name.partition(".")[0] in (*_OURS, *sys.stdlib_module_names)
        installed |= not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        if path.suffix == ".py" and path.is_relative_to(folder) and not installed:
            found[name] = path
    return found


def _run_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"tris_policy_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
