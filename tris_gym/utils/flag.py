"""The type of `info["feasible"]` in a single environment."""

from typing import Any

import numpy as np


class Flag(np.ndarray):
    """A NumPy bool of no dimensions, which hashes and prints as a bool does.

    TorchRL cannot read a plain bool. Gymnasium batches `np.bool_` as objects, whose mean is wrong.
    """

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(bool(self))

    def __repr__(self) -> str:
        return repr(self.tolist())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]  # A result computed from a flag is a plain value.
