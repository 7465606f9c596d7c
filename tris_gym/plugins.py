"""Loading other people's code, which registers its parts, and sending those parts to workers."""

import hashlib
import importlib.util
import os
import pickle
import pkgutil
import sys
import threading
import uuid
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import ClassVar, NamedTuple

import cloudpickle

from tris_gym._support.errors import InputError, InputWarning, explain
from tris_gym._support.own_files import PACKAGES, own_modules
from tris_gym.registry import FILE_PREFIX, REGISTRIES, Origin, code_digest

ENTRY_POINT_GROUP = "tris_gym.plugins"
_tried: set[str] = set()  # entry points
_INTERPRETER = uuid.uuid4()
_worker_lock = threading.Lock()


def load_plugin(source: str | os.PathLike[str]) -> None:
    """Import a module, or run a .py file, so that it registers its parts. This runs its code."""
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
        _import(module, str(path) if is_path else "", folder)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load the plug-in {name}: {explain(error)}."
            + " Give a module that is installed or in this folder, or a .py file."
            * isinstance(error, ModuleNotFoundError)
        ) from error
    if not any(registry.origins for registry in REGISTRIES.values()):
        raise InputError(f"The plug-in {name} registers nothing. Call a register_ function in it.")


def load_installed_plugins() -> None:
    """Import the modules in the entry-point group. One that fails is passed over with a warning.

    Each of our packages calls this last. It waits while any is half imported: plug-ins need them.
    """
    if any(name in sys.modules and "__all__" not in vars(sys.modules[name]) for name in PACKAGES):
        return
    for entry_point in _entry_points():
        if entry_point.value not in _tried:
            _tried.add(entry_point.value)
            try:
                entry_point.load()
            except Exception as error:
                line = f"Cannot load the installed plug-in {entry_point.value}: {explain(error)}."
                warnings.warn(f"{line} Mend it, or uninstall it.", InputWarning, stacklevel=2)


@cache
def _entry_points() -> metadata.EntryPoints:
    return metadata.entry_points(group=ENTRY_POINT_GROUP)


def _import(module: str, file: str, folder: Path) -> None:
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


class _Part(NamedTuple):
    home: str  # of its registry
    key: str
    origin: Origin
    pickled: bytes
    failure: str  # why it could not be pickled


class Registrations:
    """The plug-ins of this process. A worker starts empty, so it calls `restore` before a job."""

    # In a worker: what was restored last, and when each module that this loaded was written.
    _present: ClassVar[list[_Part]] = []
    _loaded: ClassVar[dict[str, tuple[str, float]]] = {}

    def __init__(self) -> None:
        self._process = _INTERPRETER, os.getpid()
        self._parts = [
            _Part(registry.home, key, origin, *_pickled(registry[key]))
            for registry in REGISTRIES.values()
            for key, origin in registry.origins.items()
            if key in registry
        ]

    def restore(self) -> None:
        with _worker_lock:
            is_edited = any(_written(file) != then for file, then in self._loaded.values())
            is_same = self._parts == self._present and not is_edited
            if is_same or self._process == (_INTERPRETER, os.getpid()):
                return
            while self._loaded:
                sys.modules.pop(self._loaded.popitem()[0], None)
            for registry in REGISTRIES.values():
                for key, origin in list(registry.origins.items()):
                    registry.remove(key)
                    if not origin.is_script and code_digest(origin.file) != origin.digest:
                        sys.modules.pop(origin.module, None)
            before = set(sys.modules)
            for part in sorted(self._parts, key=lambda part: part.origin.is_script):
                _restore(part)
            self._present[:] = self._parts
            for name, path in own_modules().items():
                if name not in before and path.suffix == ".py":
                    self._loaded[name] = str(path), _written(str(path))


def _pickled(entry: object) -> tuple[bytes, str]:
    try:
        return cloudpickle.dumps(entry), ""
    except Exception as error:  # It may never be used there.
        return b"", f"it cannot be pickled ({explain(error)})"


def _restore(part: _Part) -> None:
    registry, origin, failure = pkgutil.resolve_name(part.home), part.origin, part.failure
    try:
        if not origin.is_script:  # What a script defines is in the pickle.
            depth = origin.module.count(".") + (Path(origin.file).stem == "__init__")
            _import(origin.module, origin.file, Path(origin.file, *[".."] * (depth + 1)).resolve())
            if code_digest(sys.modules[origin.module].__file__ or "") != origin.digest:
                failure = "its file differs from the one that was loaded"
        if not failure:
            registry.put(part.key, pickle.loads(part.pickled), origin)
    except Exception as error:
        failure = explain(error)
    if failure:
        registry.remove(part.key)
        registry.failures[part.key] = (
            f"A worker cannot load the {registry.kind} {part.key!r} of the plug-in {origin.label}: "
            f"{failure}. Give the workers that plug-in and restart Python, or use one job."
        )


def _written(file: str) -> float:
    with suppress(OSError):
        return Path(file).stat().st_mtime_ns
    return 0.0


def plugins_used(**names: Iterable[object]) -> list[dict[str, str]]:
    """Return what a result records of each plug-in among `names`, which are given by kind."""
    found = []
    for kind, registry in REGISTRIES.items():
        for key in dict.fromkeys(map(registry.key, names.get(kind.replace(" ", "_"), ()))):
            if origin := registry.origins.get(key):
                source = {"plugin": origin.label, "version": _version(origin.module)}
                found.append({"kind": kind, "name": key, **source, "file_digest": origin.digest})
    return found


def _version(module: str) -> str:
    """Return the name and version of the distribution whose entry point leads to `module`."""
    for each in _entry_points():
        if each.dist and each.module.partition(".")[0] == module.partition(".")[0]:
            return f"{each.dist.name} {each.dist.version}"
    return ""
