"""CSV text as a matrix of numbers, whatever its delimiter, decimal mark and title."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from tris_gym.io.arrays.stored import COMPLEX_BYTES
from tris_gym.io.formats.csv.columns import Content, further_columns, is_long_form
from tris_gym.io.formats.csv.numbers import (
    IMAGINARY_UNIT,
    MISSING,
    QUOTED,
    STARTS_AS_NUMBER,
    check_decimal_mark,
    content_of,
    parse_number,
)
from tris_gym.io.reading import read_text
from tris_gym.utils.arrays import BoolArray, ComplexArray
from tris_gym.utils.errors import InputError
from tris_gym.utils.limits import check_bytes

Row = tuple[int, list[str]]  # A line's number and its cells.
RowSource = Callable[[], Iterator[Row]]  # Rows are split again for each pass, to save memory.

_DELIMITERS = ";\t|,"
_MOST_TITLE_LINES = 50
_UNIT_OF_MEASURE = re.compile(r"|-|\[.*\]|\(.*\)")
_JULIA_SIGN = re.compile(r" ([-+]) (?=\S+im\b)")  # The spaces in 1.0 + 2.0im separate no cells.


@dataclass(frozen=True)
class Table:
    """The `values` (rows, columns) under `header`, and which columns were written as complex.

    `ignored` names the further columns of a long form, which were not read.
    """

    header: list[str] | None
    values: ComplexArray
    is_complex: BoolArray
    ignored: tuple[str, ...]


def read_table(path: Path, max_bytes: float | None) -> Table:
    """Return the numbers of a CSV file. Titles, comments and empty rows are skipped."""
    lines = read_text(path, max_bytes, errors="replace").split("\n")
    delimiter = _find_delimiter(lines)
    header, _ = _split_header(_rows(lines, delimiter), path)

    def ragged() -> Iterator[Row]:
        return _split_header(_rows(lines, delimiter), path)[1]

    remark = _optional_remark(header, ragged)

    def body() -> Iterator[Row]:
        filled = (
            (line, [*cells, ""] if len(cells) == remark else cells) for line, cells in ragged()
        )
        return _of_one_width(filled, path)

    first = next(body(), None)
    if first is None:
        raise InputError(
            f"{path} has no row of numbers. "
            "Give a .mat, .npy, .npz, HDF5, NetCDF or CSV file of channels."
        )
    names = _column_names(header, len(first[1]))
    further = further_columns(names, partial(_column_content, body))
    if 0 in further:
        _check_comments(_rows(lines, delimiter), len(names), path)
    numbers = lines[first[0] - 1 :]
    if further:
        numbers = [_line(_without(further, cells), delimiter) for _, cells in body()]
    check_decimal_mark(numbers, delimiter, path)
    rows = ((line, _without(further, cells)) for line, cells in body())
    check_bytes(str(path), COMPLEX_BYTES * len(lines) * (len(names) - len(further)), max_bytes)
    ignored = tuple(names[column] for column in further)
    return Table(*_parse_rows(rows, _without(further, names), len(lines), path), ignored)


def _parse_rows(
    rows: Iterator[Row], names: list[str], most_rows: int, path: Path
) -> tuple[list[str] | None, ComplexArray, BoolArray]:
    """Return the header, the values and which columns are complex, without empty margins."""
    width = len(names)
    values = np.empty((most_rows, width), complex)
    is_complex, is_used = np.zeros(width, bool), np.zeros(width, bool)
    for index, (line, cells) in enumerate(rows):
        values[index] = [parse_number(cell, line, path) for cell in cells]
        if not is_complex.all():
            is_complex |= [bool(IMAGINARY_UNIT.search(cell)) for cell in cells]
            is_used |= [bool(cell) for cell in cells]
    # Empty margins are dropped. An empty column between others, or under a name, is missing data.
    used = np.flatnonzero(is_used | [bool(name) for name in names])
    kept = slice(used[0], used[-1] + 1)
    is_header = any(names[kept]) and all(names[kept][1:])
    return names[kept] if is_header else None, values[: index + 1, kept], is_complex[kept]


def _column_content(rows: RowSource, column: int) -> Content:
    return content_of(cells[column] for _, cells in rows() if column < len(cells))


def _optional_remark(header: list[str] | None, rows: RowSource) -> int | None:
    """Return the last column if it is a remark, which rows typed by hand often leave off."""
    if not is_long_form(header or []):
        return None
    names = _column_names(header, max((len(cells) for _, cells in rows()), default=0))
    last, content = len(names) - 1, partial(_column_content, rows)
    is_remark = last in further_columns(names, content) and content(last) is Content.TEXT
    return last if is_remark else None


def _check_comments(rows: Iterator[Row], width: int, path: Path) -> None:
    """Refuse a row whose opening remark cannot be told from the mark of a comment."""
    for line, cells in rows:
        if _is_comment(cells) and len(cells) == width and any(map(STARTS_AS_NUMBER.match, cells)):
            raise InputError(
                f"{path}, line {line}, may be a comment or data. Delete the line if it is a "
                f"comment. Otherwise delete its leading {cells[0][0]}."
            )


def _of_one_width(rows: Iterator[Row], path: Path) -> Iterator[Row]:
    first = None
    for line, cells in rows:
        first = first or (line, cells)
        if len(cells) != len(first[1]):
            raise InputError(
                f"{path}, line {line}, has {len(cells)} cells but line {first[0]} has "
                f"{len(first[1])}. Complete the line, or delete it. "
                "Keep any text on one line, and in quotes."
            )
        yield line, cells


def _without(columns: list[int], cells: list[str]) -> list[str]:
    return (
        [cell for column, cell in enumerate(cells) if column not in columns] if columns else cells
    )


def _line(cells: list[str], delimiter: str) -> str:
    return delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in cells)


def _find_delimiter(lines: list[str]) -> str:
    """Return the delimiter of the last line of numbers, which no title can confuse.

    The header of a long form comes first, because a remark in a row may hold any mark.
    """
    if mark := _long_form_delimiter(lines):
        return mark
    for line in reversed(lines):
        if STARTS_AS_NUMBER.match(line.lstrip(_DELIMITERS + '" ')):
            bare = QUOTED.sub("0", line).strip()
            spaced = " " if re.search(r"[\w)]\s+[-+]?[\w(.]", bare) else ","
            return next((mark for mark in _DELIMITERS if mark in bare), spaced)
    return ","


def _long_form_delimiter(lines: list[str]) -> str | None:
    """Return the mark that splits a line into a long form's header, and the next line alike."""
    opening = [line for line in lines[:_MOST_TITLE_LINES] if line.strip()]
    for line, below in itertools.pairwise(opening):
        for mark in "" if STARTS_AS_NUMBER.match(line) else _DELIMITERS:
            names = [name.strip('#%" ') for name in line.split(mark)]
            omitted = len(names) - len(QUOTED.sub("", below).split(mark))
            if omitted in (0, 1) and is_long_form(names):
                return mark
    return None


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        line = _JULIA_SIGN.sub(r"\1", line) if delimiter == " " else line
        # One reader per line, so that a stray quote in a title cannot swallow the rows after it.
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
        if any(cells := [cell.strip() for cell in cells]):
            yield number, cells


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "%")) and not MISSING.fullmatch(cells[0])


def _is_text(cells: list[str]) -> bool:
    """Whether a row holds words and no numbers, so that a mistyped row never passes as a title."""
    has_words = not all(map(MISSING.fullmatch, cells))
    return _is_comment(cells) or (has_words and not any(map(STARTS_AS_NUMBER.match, cells)))


def _split_header(rows: Iterator[Row], path: Path) -> tuple[list[str] | None, Iterator[Row]]:
    """Return the last row of words before the numbers, and the rows of numbers."""
    header, opening = None, []
    for row in rows:
        if not _is_text(row[1]):
            opening = [row]
            break
        if not all(map(_UNIT_OF_MEASURE.fullmatch, row[1])):
            header = row[1]
    body = (row for row in rows if not _is_comment(row[1]))
    opening += itertools.islice(body, 1)
    if len(opening) == 2 and header is None and _numbers_the_columns(opening, path):
        header = opening.pop(0)[1]
    return header, itertools.chain(opening, body)


def _numbers_the_columns(opening: list[Row], path: Path) -> bool:
    """Whether the first row is 0, 1, 2, ..., which pandas writes above unnamed columns."""
    (line, first), (_, second) = opening
    labels = first[1:] if not first[0] else first
    if labels != [str(column) for column in range(len(labels))]:
        return False
    if not first[0] or all(map(IMAGINARY_UNIT.search, second)):
        return True
    if all(cell.lstrip("-").isdecimal() for cell in second):
        return False
    raise InputError(
        f"{path}, line {line}, may be column numbers or data. Delete the line if it holds column "
        "numbers. Otherwise write 0 as 0.0."
    )


def _column_names(header: list[str] | None, width: int) -> list[str]:
    """Return the name of each column, or empty ones if `header` is too long to be their names."""
    first, *others = header or [""]
    names = [first.lstrip("#% "), *others]
    if len(names) > width and first and not names[0]:  # A "#" that a space set apart.
        names = others
    return [""] * width if any(names[width:]) else (names + [""] * width)[:width]
