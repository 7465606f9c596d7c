"""Tables and notes on standard output, and progress on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text
from typer import Option

from tris_bench.report.text import Grid

Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing output at --out.")]
Jobs = Annotated[int, Option(metavar="N", help="Number of processes; -1 means one per core.")]
Plugins = Annotated[
    list[str] | None,
    Option(
        "--plugin",
        metavar="MODULE_OR_FILE",
        help="Load a plug-in from a module or a .py file. Repeat the option for several.",
    ),
]
Reward = Annotated[
    str | None,
    Option(metavar="NAME", help="Name of a registered reward. By default, the task's own reward."),
]
POLICY_HELP = (
    "The policy: a baseline, a shipped agent, an agent's folder, a model.zip (which can run code "
    "when it is loaded) or module:function. Put options in brackets, as in fp-admm[rho=1]."
)


def note(line: str) -> None:
    print(line, flush=True)


def show(grid: Grid, title: str) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, heading in enumerate(grid.header):
        table.add_column(Text(heading), justify="right" if index else "left", overflow="fold")
    for row in grid.rows:
        table.add_row(*(Text.assemble(c.text, (f" {c.interval}".rstrip(), "dim")) for c in row))
    note(f"\n{title}")
    Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the work done and its total. The bar appears at its first call."""
    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=sys.stdout.isatty())
    task = bar.add_task(description)

    def update(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
