"""Starting worker processes, and registering in them what their parent has registered."""

import importlib.util
import os
import pickle
import pkgutil
import signal
import sys
import threading
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import cloudpickle

from tris_gym.plugins.loading import import_plugin
from tris_gym.registry import REGISTRIES, Origin, code_digest
from tris_gym.utils.errors import explain
from tris_gym.utils.own_files import modified, own_dependencies, own_modules, plain_globals
from tris_gym.utils.stopping import end_with_parent

_INTERPRETER = uuid.uuid4()
_worker_lock = threading.Lock()


def worker_pool(n_jobs: int, **options: Any) -> Any:
    """Return a `joblib.Parallel` whose processes end with this one, even if this one is killed."""
    from joblib.parallel import LokyBackend, Parallel, get_active_backend

    if isinstance(get_active_backend()[0], LokyBackend):  # Other backends are the caller's choice.
        options |= {"initializer": _start_worker, "initargs": (os.getpid(),)}
    return Parallel(n_jobs, **options)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # After Ctrl-C, the parent ends its workers.
    end_with_parent(parent)


class _Part(NamedTuple):
    home: str  # of its registry
    key: str
    origin: Origin
    pickled: bytes
    failure: str  # why it could not be pickled


class Registrations:
    """The plug-ins of this process. A worker starts empty, so it calls `restore` before a job."""

    # In a worker: what was restored last, and when each module that this loaded was written.
    _present: ClassVar[list[object]] = []
    _loaded: ClassVar[dict[str, tuple[str, int]]] = {}

    def __init__(self) -> None:
        self._process = _INTERPRETER, os.getpid()
        self._parts = [
            _Part(registry.home, key, origin, *_pickled(registry[key]))
            for registry in REGISTRIES.values()
            for key, origin in registry.origins.items()
            if key in registry
        ]
        self._globals = plugin_globals({part.origin for part in self._parts})

    def restore(self) -> None:
        with _worker_lock:
            is_edited = any(modified(file) != then for file, then in self._loaded.values())
            is_same = [self._parts, self._globals] == self._present and not is_edited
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
            for name, values in pickle.loads(self._globals).items():
                with suppress(Exception):  # A part that needs the module has failed already.
                    vars(importlib.import_module(name)).update(values)
            self._present[:] = self._parts, self._globals
            for name, path in own_modules(before).items():
                if path.suffix == ".py":
                    self._loaded[name] = str(path), modified(str(path))


def _pickled(entry: object) -> tuple[bytes, str]:
    try:
        return cloudpickle.dumps(entry), ""
    except Exception as error:  # The worker may never need this entry.
        return b"", f"it cannot be pickled ({explain(error)})"


def _restore(part: _Part) -> None:
    registry, origin, failure = pkgutil.resolve_name(part.home), part.origin, part.failure
    try:
        if not origin.is_script:  # What a script defines is in the pickle.
            depth = origin.module.count(".") + (Path(origin.file).stem == "__init__")
            import_plugin(
                origin.module, origin.file, Path(origin.file, *[".."] * (depth + 1)).resolve()
            )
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
            f"{failure}. Make the plug-in available to the workers and restart Python, or use one "
            "job."
        )


def plugin_globals(origins: Iterable[Origin]) -> bytes:
    """Return a pickle of the plain globals behind `origins`. A script's go with its functions."""
    modules = {
        name: each for origin in origins for name, each in own_dependencies(origin.module).items()
    }
    values = {name: plain_globals(modules[name]) for name in sorted(modules) if name[:2] != "__"}
    return pickle.dumps(values)
