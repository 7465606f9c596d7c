"""What the columns of a CSV file are, by their names: indices, parts of a value, or remarks."""

import re
from collections.abc import Callable, Sequence
from enum import Enum, auto

from tris_gym.io.arrays.axes import KNOWN_AXES, UNIT_AXES, axis_name

_PARTS = tuple(
    re.compile(rf"(?<![a-z])({words})(?![a-z])") for words in ("real|re|i", "imaginary|imag|im|q")
)


class Content(Enum):
    """What a column holds. One number among words makes it a column of numbers with mistakes."""

    TEXT = auto()
    REAL = auto()
    COMPLEX = auto()


def index_columns(names: Sequence[str]) -> dict[int, str]:
    """Return the axis that each column of indices stands for."""
    axes = {column: axis_name(name) for column, name in enumerate(names)}
    return {column: axis for column, axis in axes.items() if axis in KNOWN_AXES}


def part_columns(names: Sequence[str]) -> dict[str, tuple[list[int], list[int]]]:
    """Return the real and the imaginary columns, under what is left of their names."""
    stems: dict[str, tuple[list[int], list[int]]] = {}
    for column, name in enumerate(names):
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
        for part, word in enumerate(_PARTS):
            if word.search(spaced):
                stem = re.sub(r"[\s_]", "", word.sub("", spaced))
                stems.setdefault(stem, ([], []))[part].append(column)
    return stems


def _pairs(names: Sequence[str]) -> dict[str, tuple[list[int], list[int]]]:
    return {stem: parts for stem, parts in part_columns(names).items() if all(parts)}


def is_long_form(names: Sequence[str]) -> bool:
    """Whether each row is one unit of one user, so that no column can be a user of its own."""
    axes = set(index_columns(names).values())
    has_units = bool(axes & set(UNIT_AXES))
    return has_units and (bool(axes & {"user", "target"}) or "" in _pairs(names))


def further_columns(names: Sequence[str], content: Callable[[int], Content]) -> list[int]:
    """Return the columns of a long form that are neither indices nor values, such as a remark."""
    if not is_long_form(names):
        return []
    indices = index_columns(names)
    halves = part_columns(names).values() if _pairs(names) else ()
    parts = {column for real, imaginary in halves for column in real + imaginary}
    others = [each for each, name in enumerate(names) if name and each not in {*indices, *parts}]
    clocks = [each for each in indices if indices[each] == "time" and content(each) is Content.TEXT]
    if parts:
        return sorted(clocks + others)
    contents = {column: content(column) for column in others}
    if list(contents.values()).count(Content.COMPLEX) == 1:
        return sorted(clocks + [each for each in others if contents[each] is not Content.COMPLEX])
    texts = [each for each in others if contents[each] is Content.TEXT]
    return sorted(clocks + texts) if texts != others else clocks
