"""Importing plug-ins, by name, by path or through an entry point."""

import hashlib
import importlib.util
import os
import sys
import warnings
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from tris_gym.registry import FILE_PREFIX, REGISTRIES
from tris_gym.utils.errors import InputError, InputWarning, explain
from tris_gym.utils.own_files import PACKAGES

ENTRY_POINT_GROUP = "tris_gym.plugins"
_tried: set[str] = set()  # entry points


def load_plugin(source: str | os.PathLike[str]) -> None:
    """Load a plug-in from a module name or a .py file. This runs the plug-in's code."""
    name, path = os.fspath(source), Path(source).expanduser()
    is_path = name.endswith(".py") or not all(part.isidentifier() for part in name.split("."))
    if is_path and path.is_dir():
        path = path / "__init__.py"
    if is_path and not (path.is_file() and path.suffix == ".py"):
        raise InputError(f"The plug-in {name} is not a .py file or a package. Check the path.")
    path = path.resolve()
    if is_path and path.stem == "__init__":
        module, folder = path.parent.name, path.parent.parent
    elif is_path:
        digest = hashlib.sha256(bytes(path)).hexdigest()[:8]
        module, folder = f"{FILE_PREFIX}{path.stem.replace('.', '_')}_{digest}", path.parent
    else:
        module, folder = name, Path.cwd()
    try:
        import_plugin(module, str(path) if is_path else "", folder)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load the plug-in {name}: {explain(error)}."
            + " Give a module that is installed or in this folder, or a .py file."
            * isinstance(error, ModuleNotFoundError)
        ) from error
    if not any(registry.origins for registry in REGISTRIES.values()):
        raise InputError(
            f"The plug-in {name} registers nothing. Call a function such as register_measure or "
            "register_solver in it."
        )


def load_installed_plugins() -> None:
    """Import the modules in the entry-point group.

    A module that fails to import is skipped with a warning.

    Each of our packages calls this at the end of its import. Nothing is loaded while any package is
    partly imported, because plug-ins need them all.
    """
    if any(name in sys.modules and "__all__" not in vars(sys.modules[name]) for name in PACKAGES):
        return
    for entry_point in installed_entry_points():
        if entry_point.value not in _tried:
            _tried.add(entry_point.value)
            try:
                entry_point.load()
            except Exception as error:
                line = f"Cannot load the installed plug-in {entry_point.value}: {explain(error)}."
                warnings.warn(
                    f"{line} Fix the plug-in, or uninstall it.", InputWarning, stacklevel=2
                )


@cache
def installed_entry_points() -> metadata.EntryPoints:
    return metadata.entry_points(group=ENTRY_POINT_GROUP)


def import_plugin(module: str, file: str, folder: Path) -> None:
    """Import `module`, from `file` if its name does not lead there. `folder` has its neighbours."""
    if module in sys.modules:
        return
    if str(folder) not in sys.path:  # A console script, unlike `python`, does not search there.
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    spec = None
    with suppress(ImportError):
        spec = importlib.util.find_spec(module)
    if not Path(file).is_file() or (spec and spec.origin and Path(spec.origin).samefile(file)):
        importlib.import_module(module)
        return
    spec = importlib.util.spec_from_file_location(module, file)
    assert spec and spec.loader
    sys.modules[module] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(sys.modules[module])
    except BaseException:
        del sys.modules[module]
        raise
