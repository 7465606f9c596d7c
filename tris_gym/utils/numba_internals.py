"""Compiler options that use private parts of numba. Without them, the code is only slower."""

from functools import cache
from typing import Any

import numba

# The releases that `as_part_of_caller` was tested on. It could crash on another.
OLDEST_TESTED, NEWEST_TESTED = (0, 61), (0, 68)


@cache
def without_reference_counts() -> dict[str, Any]:
    """Return the option that skips counts on array views, which cost as much as the arithmetic."""
    options = {"_nrt": False}
    try:
        from numba.core.compiler import Flags
        from numba.core.registry import cpu_target

        cpu_target.options.parse_as_flags(Flags(), options)
    except Exception:
        return {}
    return options


@cache
def as_part_of_caller() -> dict[str, Any]:
    """Return the option that leaves a function's optimising and machine code to its callers.

    numba otherwise does both again at each level of calls, which doubles the time to compile.
    """
    if not OLDEST_TESTED <= numba.version_info.short <= NEWEST_TESTED:
        return {}
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Library(JITCodeLibrary):
        """LLVM code that is only ever linked into another library, and never run."""

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            return 0

        @property
        def codegen(self) -> Any:
            return _WithoutEngine(self._codegen)

    class Pipeline(Compiler):
        def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
            super().__init__(typing, target, Library(target.codegen(), "kernel"), *rest)

    return {"pipeline_class": Pipeline}


class _WithoutEngine:
    """A code generator that writes nothing into machine code, of which there is none."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass
