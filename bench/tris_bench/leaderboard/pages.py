"""Filling the pages. A marker such as <!--score sum-rate zf-->96.6<!--/--> holds one figure.

Its first word names a method of `Figures`, and the rest are the arguments. A table starts on the
line after its marker. Neither GitHub nor the site shows a marker.
"""

import re
import shlex
from pathlib import Path

from tris_bench.leaderboard.boards import board_rows, draw_board
from tris_bench.leaderboard.entries import Submission, read_all
from tris_bench.leaderboard.figures import PLOTS, Figures
from tris_bench.report.writers import write_text
from tris_gym import InputError
from tris_gym.utils.errors import explain

MARKER = re.compile(r"<!--([a-z][^>]*?)-->(.*?)<!--/-->", re.DOTALL)


def outdated_pages(root: Path, submissions: dict[str, Submission]) -> dict[Path, str]:
    """Return the new text of each page whose figures differ from the results."""
    pages = {
        page: page.read_text("utf-8") for page in (*root.glob("*.md"), *root.glob("docs/**/*.md"))
    }
    filled = {
        page: _filled(text, Figures(submissions, root, page), page) for page, text in pages.items()
    }
    return {page: text for page, text in sorted(filled.items()) if text != pages[page]}


def build(root: Path, check: bool = False) -> list[Path]:
    """Bring the pages and plots of the clone at `root` up to date, and return the changed pages."""
    root = root.resolve()
    submissions = read_all(root / "leaderboard")
    changed = outdated_pages(root, submissions)
    if not check:
        for env_id in {s.results.plan.setup.env for s in submissions.values() if s.is_on_board}:
            draw_board(board_rows(submissions.values(), env_id), root / PLOTS / f"{env_id}.png")
        for page, text in changed.items():
            write_text(page, text)
    return list(changed)


def _filled(text: str, figures: Figures, page: Path) -> str:
    def fill(marker: re.Match[str]) -> str:
        try:
            kind, *words = shlex.split(marker[1])
            figure = getattr(figures, kind.replace("-", "_"))(*words)
        except (AttributeError, LookupError, TypeError, ValueError, StopIteration) as error:
            raise InputError(
                f"{page} cannot fill <!--{marker[1]}-->: {explain(error)}. Check that the marker "
                "names an existing entry and policy."
            ) from None
        gap = "\n\n" * ("\n" in figure)
        return f"<!--{marker[1]}-->{gap}{figure}{gap}<!--/-->"

    return MARKER.sub(fill, text)
