"""Importing a user's policy afresh, so that no other chunk or policy can leave state in it."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from tris_bench.policies.inputs import present_digest
from tris_gym.utils.own_files import own_modules

_undo: list[Callable[[], None]] = []  # Run at the next import, as a policy may import late.
_kept: dict[str, tuple[Path, str]] = {}  # modules that policies loaded from elsewhere, as they were


def import_afresh(where: str) -> tuple[ModuleType, list[Path]]:
    """Return the module or .py file `where`, and the files that it loaded from its own folder."""
    forget_imports()
    is_file = where.endswith(".py")
    folder = Path(where).resolve().parent if is_file else Path.cwd()
    before, searched = set(sys.modules), str(folder) in sys.path

    def forget() -> None:
        for name, path in _loaded_since(before).items():
            if path.is_relative_to(folder):
                del sys.modules[name]
            else:  # It may be a large library in a checkout, which is loaded once.
                _kept[name] = path, present_digest(str(path))
        if not searched and str(folder) in sys.path:
            sys.path.remove(str(folder))

    _undo.append(forget)
    if not searched:  # A console script, unlike `python`, does not search there.
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    module = _run_file(Path(where).resolve()) if is_file else importlib.import_module(where)
    own = [Path(file)] if (file := getattr(module, "__file__", None)) else []
    beside = [path for path in _loaded_since(before).values() if path.is_relative_to(folder)]
    return module, sorted({*own, *beside})


def forget_imports() -> None:
    """Unload the last policy, and all that policies loaded if any of it was edited since."""
    while _undo:
        _undo.pop()()
    if any(present_digest(str(path)) != digest for path, digest in _kept.values()):
        while _kept:
            sys.modules.pop(_kept.popitem()[0], None)


def _loaded_since(before: set[str]) -> dict[str, Path]:
    return {name: path for name, path in own_modules(before).items() if path.suffix == ".py"}


def _run_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"tris_policy_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
