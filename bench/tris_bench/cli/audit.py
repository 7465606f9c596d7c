"""tris audit"""

from pathlib import Path
from typing import Annotated

from typer import Option

from tris_bench._support.stored import FORMAT_VERSION
from tris_bench.cli.console import Jobs, Overwrite, Plugins, progress_bar, show
from tris_bench.cli.plugin_solvers import load_solvers
from tris_bench.export.outputs import check_output
from tris_bench.report.text import grid_of
from tris_bench.report.writers import write_csv
from tris_gym import InputError


def audit(
    cases: Annotated[int, Option(metavar="N", help="Number of random blocks to test.")] = 200,
    seed: Annotated[int, Option(metavar="N", help="Seed for drawing the blocks.")] = 0,
    jobs: Jobs = -1,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write every case to this .csv file.")
    ] = None,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
) -> None:
    """Search random blocks for cases in which another method beats the sum-rate oracle.

    The blocks cover a wide range of sizes, powers and geometries. Solvers from a --plugin are
    tested too.

    \b
    Example:
      tris audit --cases 10 --out audit.csv
    """
    if cases < 1:
        raise InputError(f"--cases is {cases}. Give 1 or more.")
    if seed < 0:
        raise InputError(f"--seed is {seed}. Give 0 or more.")
    if out:
        check_output(out, (".csv",), overwrite)
    from tris_bench.audit.findings import by_rival, run_audit, worst_cases

    with progress_bar("Cases") as on_progress:
        findings = run_audit(cases, seed, jobs, on_progress, load_solvers(plugins))
    show(
        grid_of(by_rival(findings)),
        f"The oracle's shortfall from each other method, with seed {seed}",
    )
    show(grid_of(worst_cases(findings, 5)), "The worst cases")
    if out:
        common = {"seed": seed, "format_version": FORMAT_VERSION}
        rows = [
            {"case": each.case, **each.levels, "oracle": each.oracle, **each.rivals, **common}
            for each in findings
        ]
        write_csv(out, rows)
