"""The three decorators of the hot loops. docs/architecture.md gives the measurements behind them.

Python calls a `compiled` function, which may call `kernel` and `inlined` ones.
"""

import gc
import hashlib
import multiprocessing
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from numba.core import event
from numba.extending import lower_builtin, type_callable

from tris_gym.utils.numba_internals import as_part_of_caller, without_reference_counts

Function = TypeVar("Function", bound=Callable[..., Any])
QUIET_SECONDS = 1.0  # A shorter wait needs no explanation.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_stamps: dict[str, str] = {}  # by module


@overload
def compiled(function: Function) -> Function: ...
@overload
def compiled(*, allocates: bool) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, *, allocates: bool = False) -> Any:
    """Compile `function` on its first call from Python, and cache it where a folder is writable.

    A function that makes arrays needs reference counts, so write `@compiled(allocates=True)`.
    Otherwise numba refuses to compile it.
    """
    if function is None:
        return partial(compiled, allocates=allocates)
    njit: Any = numba.njit
    options = _OPTIONS | {"nogil": True, "forceinline": False}
    if not allocates:
        options |= without_reference_counts()
    function.__qualname__ += f"_{_stamp(function)}"  # It names the cache's file.
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        _listener.can_cache = False
        return njit(**options)(function)


def kernel(function: Function) -> Function:
    """Compile `function` as a part of its callers. It can neither make an array nor return one.

    Called from Python, it runs as Python.
    """
    return _callee(function, forceinline=False)


def inlined(function: Function) -> Function:
    """Like `kernel`, for an innermost loop: always inlined, and free to reorder its sums."""
    return _callee(function, forceinline=True, fastmath={"reassoc", "contract", "nsz"})


def _callee(function: Function, **own_options: Any) -> Function:
    """Unlike `register_jitable`, this compiles once for callers with different options."""
    _stamp(function)

    @cache
    def dispatcher() -> Any:
        njit: Any = numba.njit
        options = _OPTIONS | without_reference_counts() | as_part_of_caller() | own_options
        return njit(no_cpython_wrapper=True, **options)(function)

    @type_callable(function)
    def _type(context: Any) -> Any:
        @wraps(function)
        def return_type(*arguments: Any) -> Any:
            return numba.typeof(dispatcher()).get_call_type(context, arguments, {}).return_type

        return return_type

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_function(numba.typeof(dispatcher()), signature)(builder, arguments)

    return function


def _stamp(function: Callable[..., Any]) -> str:
    """Return a digest of the function's module, and of the compiled code and numbers it imports.

    numba's cache watches only one file, so a cached caller could keep its callee's old code.
    """
    module, names = function.__module__, function.__globals__
    if module not in _stamps:
        imported = [getattr(value, "__module__", "") for value in names.values()]
        numbers = [value for value in names.values() if isinstance(value, int | float)]
        stamps = [_stamps.get(name) for name in imported]
        digest = hashlib.sha256(repr((numbers, list(filter(None, stamps)))).encode())
        with suppress(OSError):  # Without a file there is no cache either.
            digest.update(Path(function.__code__.co_filename).read_bytes())
        _stamps[module] = digest.hexdigest()[:8]
    return _stamps[module]


class _CompileListener(event.Listener):
    """Prints one notice that code is compiling, and pauses the garbage collector meanwhile."""

    def __init__(self) -> None:
        self.can_cache, self._has_said = True, False
        self._depth, self._was_collecting = 0, False
        self._started, self._waited = 0.0, 0.0

    def on_start(self, compiling: Any) -> None:
        if not self._depth and compiling.data["dispatcher"].py_func.__module__ not in _stamps:
            return
        if not self._depth:
            self._started, self._was_collecting = time.monotonic(), gc.isenabled()
            gc.disable()
        self._depth += 1
        if self._waited + time.monotonic() - self._started > QUIET_SECONDS:
            self._say()

    def on_end(self, compiling: Any) -> None:
        if self._depth == 1:
            self._waited += time.monotonic() - self._started
            if self._was_collecting:
                gc.enable()
        self._depth = max(self._depth - 1, 0)

    def _say(self) -> None:
        if not self._has_said and sys.stderr and multiprocessing.parent_process() is None:
            again = "This happens once: later runs load the result."
            if not self.can_cache:
                again = "To make this happen only once, set NUMBA_CACHE_DIR to a writable folder."
            line = f"tris-gym is compiling its code, which can take a minute. {again}"
            print(line, file=sys.stderr, flush=True)
        self._has_said = True


_listener = _CompileListener()
event.register("numba:compile", _listener)
_stamp(compiled)
