"""MATLAB's subscripts into cell and struct arrays: `H{2}`, `H{1:4}`, `H{2,:}`, `s([1 3]).H`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tris_gym.utils.arrays import IntArray
from tris_gym.utils.errors import InputError

_BRACKETS = re.compile(r"\{[^{}()]*\}|\([^{}()]*\)")
_COMMA_OUTSIDE_A_LIST = re.compile(r",(?![^\[]*\])")
_END = re.compile(r"end(?:\s*([-+])\s*(\d+))?")
_RANGE = re.compile(r"(\d+)(?::(?:(-?0*[1-9]\d*):)?(\d+))?")


@dataclass(frozen=True)
class Container:
    """A cell array or a struct array, with the `shape` that MATLAB's `size` shows."""

    name: str
    shape: tuple[int, ...]
    is_cell: bool

    def entry(self, index: int) -> str:
        """Return the name of the entry at `index`, counted from 0 down each column in turn."""
        if self.is_cell:
            return f"{self.name}{{{index + 1}}}"
        return self.name if math.prod(self.shape) == 1 else f"{self.name}({index + 1})"

    def __str__(self) -> str:
        kind = "cell" if self.is_cell else "struct"
        return f"{self.name} is a {'x'.join(map(str, self.shape))} {kind} array"


def entry_names(
    expression: str, containers: Mapping[str, Container], prefix: str = ""
) -> np.ndarray:
    """Return the names of the entries that `expression` picks, with an axis for each range.

    Where containers are nested, the first axis of the inner one is joined to the last of the
    outer. What is not the container that its brackets ask for keeps its name unexpanded.
    """
    brackets = _BRACKETS.search(expression)
    container = brackets and containers.get(prefix + expression[: brackets.start()])
    if not brackets or not container or container.is_cell != brackets[0].startswith("{"):
        return np.array(prefix + expression, object)
    indices = _linear_indices(brackets[0], container)
    rest = expression[brackets.end() :]
    inner = [entry_names(rest, containers, container.entry(int(each))) for each in indices.flat]
    if not indices.ndim:
        return inner[0]
    shapes = {names.shape for names in inner}
    if len(shapes) > 1 and max(indices.ndim, *map(len, shapes)) > 1:
        raise InputError(
            f"The entries of {container.name} differ in size, so {prefix}{expression} cannot be "
            "stacked. Choose entries of the same size."
        )
    joined = np.concatenate([names.ravel() for names in inner])
    return joined.reshape(*indices.shape[:-1], -1, *inner[0].shape[1:])


def _linear_indices(brackets: str, container: Container) -> IntArray:
    """Return the entries that `brackets` pick, from 0, with an axis for each range or list."""
    subscripts = [each.strip() for each in _COMMA_OUTSIDE_A_LIST.split(brackets[1:-1])]
    # As in MATLAB, the last subscript runs over all of the remaining axes.
    last = len(subscripts) - 1
    lengths = [*(container.shape + (1,) * last)[:last], math.prod(container.shape[last:])]
    try:
        picks = [_parse_subscript(*each) for each in zip(subscripts, lengths, strict=True)]
    except IndexError:
        raise InputError(
            f"{container}, so {container.name}{brackets} is out of range. Use indices from 1 to "
            "its size, and no empty range."
        ) from None
    except ValueError:
        raise InputError(
            f"Cannot read the subscripts of {container.name}{brackets}. Write each like 2, 1:4, "
            "1:2:end, 2:end-1, [1 3] or a colon."
        ) from None
    indices = np.ravel_multi_index(np.ix_(*picks), lengths, order="F")
    single = tuple(axis for axis, each in enumerate(subscripts) if not re.search(r"[:\[]", each))
    return indices.squeeze(single)


def _parse_subscript(subscript: str, length: int) -> list[int]:
    """Return the indices, from 0, that `subscript` picks among `length`."""

    def from_end(match: re.Match[str]) -> str:
        return str(max(length + int("".join(match.groups("")) or 0), 0))

    text = re.sub(r"\s*:\s*", ":", "1:end" if subscript == ":" else subscript)
    indices: list[int] = []
    for item in re.split(r"[\s,]+", _END.sub(from_end, text).strip("[] ")):
        match = _RANGE.fullmatch(item)
        if not match:
            raise ValueError(item)
        first, step, last = int(match[1]), int(match[2] or 1), int(match[3] or match[1])
        span = range(first, last + (1 if step > 0 else -1), step)
        if not span or not all(1 <= end <= length for end in (span[0], span[-1])):
            raise IndexError(item)
        indices += [index - 1 for index in span]
    return indices
