"""Import paths from earlier releases, which programs and pickles may still use."""

import importlib
import importlib.util
import sys
from collections.abc import Iterable, Mapping
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any


class _Redirect(MetaPathFinder, Loader):
    """Imports the moved module itself under its old path, so that its classes stay identical."""

    def __init__(self) -> None:
        self.paths: dict[str, str] = {}

    def new_path(self, old: str) -> str | None:
        parent, _, name = old.rpartition(".")
        return self.paths.get(old) or (
            f"{self.paths[parent]}.{name}" if parent in self.paths else None
        )

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if self.new_path(name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(self.new_path(module.__name__)))

    def get_code(self, name: str) -> CodeType:
        """Serve `python -m`."""
        spec: Any = importlib.util.find_spec(str(self.new_path(name)))
        return spec.loader.get_code(spec.name)


_redirect = _Redirect()
sys.meta_path.insert(0, _redirect)


def keep_old_paths(
    package: str, into_folders: Mapping[str, Iterable[str]], renamed: Mapping[str, str]
) -> None:
    """Keep the modules of `package` importable that went `into_folders`, or were `renamed`."""
    moved = {name: f"{folder}.{name}" for folder, names in into_folders.items() for name in names}
    for old, new in {**moved, **renamed}.items():
        _redirect.paths[f"{package}.{old}"] = f"{package}.{new}"

    def old_attribute(name: str) -> ModuleType:
        if f"{package}.{name}" not in _redirect.paths:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    vars(sys.modules[package]).setdefault("__getattr__", old_attribute)
