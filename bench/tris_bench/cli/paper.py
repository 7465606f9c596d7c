"""tris paper"""

from pathlib import Path
from typing import Annotated

from typer import Option

from tris_bench.cli.console import Jobs, Overwrite, Plugins, note, progress_bar, show
from tris_bench.cli.plugin_solvers import load_solvers
from tris_bench.export.outputs import command_claims
from tris_gym.io.writing import claim, prepare_folder


def paper(
    out: Annotated[Path, Option(metavar="DIR", help="Output folder.")] = Path("results/paper"),
    quick: Annotated[bool, Option("--quick", help="Average over a few blocks only.")] = False,
    jobs: Jobs = -1,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
) -> None:
    """Regenerate the paper's result figures and tables, with their data as CSV.

    Solvers from a --plugin are added to the figures that sweep the power.

    \b
    Example:
      tris paper --quick --out results/paper
    """
    more_methods, out = load_solvers(plugins), out.expanduser()
    command_claims.enter_context(claim(out))
    if not overwrite:
        prepare_folder(out, "Choose another --out, or pass --overwrite.")
    from tris_bench.paper.reproduce import run_paper

    with progress_bar("Experiments") as on_progress:
        tables = run_paper(out, quick, jobs, on_progress, more_methods)
    for title, grid in tables.items():
        show(grid, title)
    note(f"\nWrote figures and CSV files to {out}.")
