"""The cells of a CSV file as numbers, in any of their spellings."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from tris_gym.io.formats.csv.columns import Content
from tris_gym.utils.errors import InputError

# An empty cell, a word for one, or a spreadsheet's error such as #DIV/0!.
MISSING = re.compile(r"|(?i:n/?a|null|none)|#[A-Z][A-Z/0]*[!?]?|#{3,}")
STARTS_AS_NUMBER = re.compile(r"(?i)[(\s]*[-+\u2212]?([.,]?\d|float16\(|(nan|inf)(?![a-hk-z]))")
IMAGINARY_UNIT = re.compile(r"\*?([ij]|(?<=[\d.)*])im)\)?$", re.IGNORECASE)
# Julia shows the precision of a number: 1.0f-5, Float16(1.0), NaN32.
_JULIA_EXPONENT = re.compile(r"[fF](?<=\d.)(?=[-+]?\d)")
_JULIA_TYPE = re.compile(r"Float16\((.*?)\)|(NaN|Inf)(?:16|32)")
_SPACE_AT_SIGN = re.compile(r"\s*([-+])\s*")
QUOTED = re.compile(r'"[^"]*"')


def content_of(cells: Iterable[str]) -> Content:
    """Return what the cells of one column hold."""
    content = Content.TEXT
    for cell in filter(STARTS_AS_NUMBER.match, cells):
        with suppress(ValueError):
            _to_complex(cell)
            if IMAGINARY_UNIT.search(cell):
                return Content.COMPLEX
            content = Content.REAL
    return content


def check_decimal_mark(lines: Iterable[str], delimiter: str, path: Path) -> None:
    """Refuse numbers in which a point or a comma may separate thousands."""
    text = "\n".join(line for line in lines if not line.lstrip().startswith(("# ", "%")))
    with_commas = " ".join(QUOTED.findall(text)) if delimiter == "," else text
    point, comma = re.search(r"\d*\.\d+", text), re.search(r"\d*,\d+", with_commas)
    if point and comma:
        raise InputError(
            f"{path} has both {point[0]} and {comma[0]}, so its decimal mark is unclear. Save it "
            "with one decimal mark, and without thousands separators."
        )
    # Spreadsheets pair semicolons with decimal commas, and other delimiters with points.
    unusual, mark, among = (point, r"\.", text) if delimiter == ";" else (comma, ",", with_commas)
    sure_decimal = rf"(?<!\d)(0?|\d{{4,}}){mark}\d|{mark}(\d{{1,2}}|\d{{4,}})(?!\d)|{mark}\d+[eEf]"
    if unusual and not re.search(sure_decimal, among):
        raise InputError(
            f"{path} has {unusual[0]}, which may contain either a decimal mark or a thousands "
            "separator. Save it with commas between cells, decimal points, and no thousands "
            "separators."
        )


def parse_number(cell: str, line: int, path: Path) -> complex:
    """Return the number in a cell of `line`, or NaN if it is missing."""
    if cell.startswith("(") and not IMAGINARY_UNIT.search(cell):
        raise InputError(
            f"{path}, line {line}: {cell[:40]!r} may stand for a negative number. "
            "Write it with a sign and no brackets, or like 1+2j."
        )
    try:
        return _to_complex(cell)
    except ValueError:
        raise InputError(
            f"{path}, line {line}: {cell[:40]!r} is not a number. Write it like 1.5, 1+2j or 1+2i."
        ) from None


def _to_complex(cell: str) -> complex:
    with suppress(ValueError):
        return complex(cell)
    if MISSING.fullmatch(cell):
        return complex("nan")
    text = _SPACE_AT_SIGN.sub(r"\1", cell.replace("\u2212", "-").replace(",", "."))
    text = IMAGINARY_UNIT.sub("j", text)
    text = _JULIA_EXPONENT.sub("e", _JULIA_TYPE.sub(r"\1\2", text))
    return complex(text.strip("()").replace("+-", "-"))
