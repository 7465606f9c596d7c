"""tris speed"""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from tris_bench._support.machine import machine, versions
from tris_bench._support.stored import FORMAT_VERSION
from tris_bench.cli.console import Overwrite, note, show
from tris_bench.export.outputs import check_output
from tris_bench.report.text import grid_of
from tris_bench.report.writers import write_text
from tris_gym._support.errors import choose


def speed(
    only: Annotated[
        list[str] | None,
        Option(
            metavar="PART",
            help="stepping, scaling, memory, startup, solvers, oracle, steps or loading. "
            "Repeatable.",
        ),
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Fewer sizes and repeats.")] = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="Also write a .json.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure stepping beside Pendulum-v1, and the solvers, in one run.

    \b
    Example:
      tris speed --quick --only stepping
    """
    from threadpoolctl import threadpool_limits

    from tris_bench.speed import PARTS

    parts = {name.lower(): choose("part", name, PARTS) for name in only or PARTS}
    if out:
        check_output(out, (".json",), overwrite)
    measured = {"format_version": FORMAT_VERSION, "machine": machine(), "versions": versions()}
    note(", ".join(f"{name}: {value}" for name, value in machine().items()))
    for name, (title, measure) in parts.items():
        with threadpool_limits(1):
            measured[name] = rows = measure(quick)
        show(grid_of(rows), title)
    if out:
        write_text(out, json.dumps(measured, indent=1) + "\n")
