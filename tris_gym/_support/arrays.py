"""Array types, and the decorator that compiles the hot loops."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

ComplexArray = NDArray[np.complex128]
FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

_stamps: dict[str, str] = {}  # by module
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": True, "forceinline": False}


def _stamp(function: Callable[..., Any]) -> str:
    """Return a digest of the function's module, and of the compiled code and numbers it imports.

    numba's cache watches one file only, so it would serve a caller with its callee's old code.
    """
    module, names = function.__module__, function.__globals__
    if module not in _stamps:
        imported = [getattr(value, "__module__", "") for value in names.values()]
        numbers = [value for value in names.values() if isinstance(value, int | float)]
        stamps = [_stamps.get(name) for name in (__name__, *imported)]
        digest = hashlib.sha256(repr((numbers, list(filter(None, stamps)))).encode())
        with suppress(OSError):  # Without a file there is no cache either.
            digest.update(Path(function.__code__.co_filename).read_bytes())
        _stamps[module] = digest.hexdigest()[:8]
    return _stamps[module]


def _compile(function: Function, **options: Any) -> Function:
    njit: Any = numba.njit
    options = _OPTIONS | {"nogil": True} | options
    function.__qualname__ += f"_{_stamp(function)}"  # It names the cache's file.
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(Function, njit(**options)(function))


def compiled(function: Function) -> Function:
    """Compile `function` with numba on first use, cached on disk where a folder is writable."""
    return _compile(function)


def kernel(function: Function) -> Function:
    """Like `compiled`, for a hot loop that makes no array and returns none.

    It skips the reference counts on array views, which would cost as much as the arithmetic.
    """
    return _compile(function, _nrt=False)


def internal(function: Function) -> Function:
    """Like `kernel`, but compiled only as part of its callers, which takes far less time.

    Called from Python, it runs as Python.
    """
    _stamp(function)
    return cast(Function, register_jitable(**_OPTIONS | {"_nrt": False})(function))


def merged(function: Function) -> Function:
    """Like `compiled`, for a large function with one compiled caller, whose part it becomes.

    numba optimises a function's callees again with it, so each level of calls costs seconds.
    """
    return _compile(function, inline="always")


def inlined(function: Function) -> Function:
    """Like `kernel`, and pasted into its compiled callers to save the call."""
    return _compile(function, _nrt=False, forceinline=True)


def pasted(function: Function) -> Function:
    """Like `compiled`, and pasted into its callers, so that sizes given as constants unroll."""
    return _compile(function, forceinline=True)


def reordered(function: Function) -> Function:
    """Like `inlined`, but free to reorder sums of reals, so that they vectorise."""
    return _compile(function, _nrt=False, forceinline=True, fastmath={"reassoc", "contract", "nsz"})


@inlined
def power(amplitude: complex) -> float:
    """Return |amplitude|^2, without the square root that `abs` takes."""
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag


@inlined
def times(amplitude: complex, factor: float) -> complex:
    """Return the product without first making `factor` complex, which doubles the work."""
    return complex(amplitude.real * factor, amplitude.imag * factor)


@inlined
def invert(matrix: ComplexArray) -> None:
    """Invert a positive definite `matrix` in place; such a matrix needs no pivoting.

    At these sizes, a call to LAPACK costs more than the work.
    """
    for pivot in range(len(matrix)):
        reciprocal = 1.0 / matrix[pivot, pivot].real
        matrix[pivot, pivot] = 1.0
        for column in range(len(matrix)):
            matrix[pivot, column] = times(matrix[pivot, column], reciprocal)
        for row in range(len(matrix)):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[pivot, column]
