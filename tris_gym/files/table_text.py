"""CSV text as a matrix of numbers, whatever its delimiter, decimal mark and title."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tris_gym.arrays import BoolArray, ComplexArray
from tris_gym.errors import InputError
from tris_gym.files.stored import COMPLEX_BYTES
from tris_gym.files.text import read_text
from tris_gym.limits import check_bytes

Row = tuple[int, list[str]]  # A line's number and its cells.

_DELIMITERS = ";\t|,"
# An empty cell, a word for one, or a spreadsheet's error such as #DIV/0!.
_MISSING = re.compile(r"|(?i:n/?a|null|none)|#[A-Z][A-Z/0]*[!?]?|#{3,}")
_UNIT_OF_MEASURE = re.compile(r"|-|\[.*\]|\(.*\)")
_STARTS_AS_NUMBER = re.compile(r"[(\s]*[-+\u2212]?([.,]?\d|(nan|inf)(?![a-hk-z]))", re.IGNORECASE)
_IMAGINARY_UNIT = re.compile(r"\*?[ij]\)?$", re.IGNORECASE)
_SPACE_AT_SIGN = re.compile(r"\s*([-+])\s*")
_QUOTED = re.compile(r'"[^"]*"')


@dataclass(frozen=True)
class Table:
    """The `values` (rows, columns) under `header`, and which columns were written as complex."""

    header: list[str] | None
    values: ComplexArray
    is_complex: BoolArray


def read_table(path: Path, max_bytes: float | None) -> Table:
    """Return the numbers of a CSV file. Titles, comments and empty rows are passed over."""
    lines = read_text(path, max_bytes, errors="replace").split("\n")
    delimiter = _find_delimiter(lines)
    header, rows = _split_header(_rows(lines, delimiter), path)
    first = next(rows, None)
    if first is None:
        raise InputError(
            f"{path} has no row of numbers. "
            "Give a .mat, .npy, .npz, HDF5, NetCDF or CSV file of channels."
        )
    _check_decimal_mark(lines[first[0] - 1 :], delimiter, path)
    width = len(first[1])
    check_bytes(str(path), COMPLEX_BYTES * len(lines) * width, max_bytes)
    values = np.empty((len(lines), width), complex)
    is_complex, is_used = np.zeros(width, bool), np.zeros(width, bool)
    for index, (line, cells) in enumerate(itertools.chain([first], rows)):
        if len(cells) != width:
            raise InputError(
                f"{path}, line {line}, has {len(cells)} cells but line {first[0]} has {width}. "
                "Complete the line, or delete it."
            )
        values[index] = [_parse_number(cell, line, path) for cell in cells]
        if not is_complex.all():
            is_complex |= [bool(_IMAGINARY_UNIT.search(cell)) for cell in cells]
            is_used |= [bool(cell) for cell in cells]
    names = _column_names(header, width)
    # Empty margins are dropped. An empty column between others, or under a name, is missing data.
    used = np.flatnonzero(is_used | [bool(name) for name in names])
    kept = slice(used[0], used[-1] + 1)
    is_header = any(names[kept]) and all(names[kept][1:])
    return Table(names[kept] if is_header else None, values[: index + 1, kept], is_complex[kept])


def _find_delimiter(lines: list[str]) -> str:
    """Return the delimiter of the last line of numbers, which no title can confuse."""
    for line in reversed(lines):
        if _STARTS_AS_NUMBER.match(line.lstrip(_DELIMITERS + '" ')):
            bare = _QUOTED.sub("0", line).strip()
            spaced = " " if re.search(r"[\w)]\s+[-+]?[\w(.]", bare) else ","
            return next((mark for mark in _DELIMITERS if mark in bare), spaced)
    return ","


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        # One reader per line, so that a stray quote in a title cannot swallow the rows after it.
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
        if any(cells := [cell.strip() for cell in cells]):
            yield number, cells


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "%")) and not _MISSING.fullmatch(cells[0])


def _is_text(cells: list[str]) -> bool:
    """Whether a row holds words and no numbers, so that a mistyped row never passes as a title."""
    has_words = not all(map(_MISSING.fullmatch, cells))
    return _is_comment(cells) or (has_words and not any(map(_STARTS_AS_NUMBER.match, cells)))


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
    if not first[0] or all(map(_IMAGINARY_UNIT.search, second)):
        return True
    if all(cell.lstrip("-").isdecimal() for cell in second):
        return False
    raise InputError(
        f"{path}, line {line}, may be column numbers or data. Delete it, or write 0 as 0.0."
    )


def _column_names(header: list[str] | None, width: int) -> list[str]:
    """Return the name of each column, or empty ones if `header` is too long to be their names."""
    first, *others = header or [""]
    names = [first.lstrip("#% "), *others]
    if len(names) > width and first and not names[0]:  # A "#" that a space set apart.
        names = others
    return [""] * width if any(names[width:]) else (names + [""] * width)[:width]


def _check_decimal_mark(lines: Iterable[str], delimiter: str, path: Path) -> None:
    """Refuse numbers in which a point or a comma may separate thousands."""
    text = "\n".join(line for line in lines if not line.lstrip().startswith(("# ", "%")))
    with_commas = " ".join(_QUOTED.findall(text)) if delimiter == "," else text
    point, comma = re.search(r"\d*\.\d+", text), re.search(r"\d*,\d+", with_commas)
    if point and comma:
        raise InputError(
            f"{path} has both {point[0]} and {comma[0]}, so its decimal mark is unclear. "
            "Save it with one mark, and without separators of thousands."
        )
    # Spreadsheets pair semicolons with decimal commas, and other delimiters with points.
    unusual, mark, among = (point, r"\.", text) if delimiter == ";" else (comma, ",", with_commas)
    surely_decimal = rf"(?<!\d)(0?|\d{{4,}}){mark}\d|{mark}(\d{{1,2}}|\d{{4,}})(?!\d)|{mark}\d+[eE]"
    if unusual and not re.search(surely_decimal, among):
        raise InputError(
            f"{path} has {unusual[0]}, which may be a decimal or thousands. "
            "Save it with commas between cells, decimal points, and no separators of thousands."
        )


def _parse_number(cell: str, line: int, path: Path) -> complex:
    if cell.startswith("(") and not _IMAGINARY_UNIT.search(cell):
        raise InputError(
            f"{path}, line {line}: {cell[:40]!r} may stand for a negative number. "
            "Write it with a sign and no brackets, or like 1+2j."
        )
    with suppress(ValueError):
        return complex(cell)
    if _MISSING.fullmatch(cell):
        return complex("nan")
    text = _SPACE_AT_SIGN.sub(r"\1", cell.replace("\u2212", "-").replace(",", "."))
    try:
        return complex(_IMAGINARY_UNIT.sub("j", text).strip("()").replace("+-", "-"))
    except ValueError:
        raise InputError(
            f"{path}, line {line}: {cell[:40]!r} is not a number. Write it like 1.5, 1+2j or 1+2i."
        ) from None
