"""Writing Markdown. Names are escaped, so they always appear as plain text."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from tris_bench.report.text import figures
from tris_bench.scoring.results import Estimate


def plain(text: str) -> str:
    """Return `text` on one line, with a backslash before each sign that Markdown could act on."""
    signs = r"[\\`*_\[\]<>|$&~{}#!@:]|(?<=www)\."
    return re.sub(signs, r"\\\g<0>", " ".join(text.split()))


def code(text: str) -> str:
    """Return `text` as code where nothing in it could end the span, its cell or its marker."""
    line = " ".join(text.split())
    return plain(line) if re.search(r"[`|<\\]", line) or not line else f"`{line}`"


def link(target: Path, page: Path) -> str:
    """Return the address of `target`, as seen from `page`."""
    return Path(os.path.relpath(target, page.parent)).as_posix()


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def percent(share: float | None, decimals: int = 1) -> str:
    return "n/a" if share is None else f"{round(100 * share, decimals) + 0.0:.{decimals}f}"


def with_interval(estimate: Estimate, decimals: int = 1) -> str:
    value, low, high = (percent(each, decimals) for each in dict(estimate).values())
    return value if estimate.low is None else f"{value} [{low}, {high}]"


def two_figures(value: float | None) -> str:
    """Return two significant figures, which is the accuracy of a time or a ratio of times."""
    if value is None:
        return "n/a"
    text = figures(float(f"{value:.2g}"))
    return text[:-1].rstrip(".") if "." in text else text


def millions(steps: int | None) -> str:
    return two_figures(steps / 1e6) if steps else ""
