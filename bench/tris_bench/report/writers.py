"""Writing CSV and LaTeX, with all names escaped."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tris_bench.report.text import Cell, Grid
from tris_gym.io import atomic_write

_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After a line break, a bracket or a star would be read as its argument.
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], header: Iterable[str] = ()) -> None:
    """Write `rows`, whose keys are the header unless there are none."""
    with atomic_write(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        names = list(dict.fromkeys(name for row in rows for name in row) or header)
        writer.writerow(names)
        writer.writerows([_inert(row.get(name)) for name in names] for row in rows)


def latex_table(grid: Grid, caption: str) -> str:
    """Return a table for the booktabs package."""
    lines = [
        r"\begin{table*}",
        r"\centering\footnotesize",
        rf"\caption{{{_escape(caption)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(grid.header) - 1)}}}",
        r"\toprule",
        " & ".join(map(_escape, grid.header)) + r" \\",
        r"\midrule",
        *(" & ".join(map(_latex_cell, row)) + r" \\" for row in grid.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running a text as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + value if is_formula else value


def _escape(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in text)


def _latex_cell(cell: Cell) -> str:
    interval = rf" {{\scriptsize {_escape(cell.interval)}}}" if cell.interval else ""
    return _escape(cell.text) + interval
