"""tris speed"""

import json
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from tris_bench._support.machine import machine, versions
from tris_bench._support.stored import FORMAT_VERSION
from tris_bench.cli.console import Overwrite, Plugins, note, show
from tris_bench.cli.plugin_solvers import load_solvers
from tris_bench.export.outputs import check_output
from tris_bench.leaderboard.speed_run import speed_grid
from tris_bench.report.writers import write_text
from tris_gym.utils.errors import InputError, choose


def speed(
    only: Annotated[
        list[str] | None,
        Option(
            metavar="PART",
            help="Measure only this part: stepping, scaling, memory, startup, compiling, solvers, "
            "oracle, general, unfolded, warm-start, steps, evaluate or loading. Repeat the option "
            "for several parts.",
        ),
    ] = None,
    quick: Annotated[
        bool,
        Option("--quick", help="Use fewer sizes and repetitions. The times are less accurate."),
    ] = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the results to this .json file.")
    ] = None,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
) -> None:
    """Measure the speed and memory use of the environments and solvers on this machine.

    \b
    Example:
      tris speed --quick --only stepping
    """
    from threadpoolctl import threadpool_limits

    from tris_bench.speed import PARTS
    from tris_bench.speed.solvers import measure_solvers

    parts = {name.lower(): choose("part", name, PARTS) for name in only or PARTS}
    if more := load_solvers(plugins):
        if "solvers" not in parts:
            raise InputError(
                "Only the part 'solvers' measures the solvers of a plug-in. Add --only solvers."
            )
        parts["solvers"] = parts["solvers"][0], partial(measure_solvers, more_methods=more)
    if out:
        check_output(out, (".json",), overwrite)
    measured = {"format_version": FORMAT_VERSION, "machine": machine(), "versions": versions()}
    note(", ".join(f"{name}: {value}" for name, value in machine().items()))
    for name, (title, measure) in parts.items():
        with threadpool_limits(1):
            measured[name] = rows = measure(quick)
        show(speed_grid(rows), title)
    if out:
        write_text(out, json.dumps(measured, indent=1) + "\n")
