"""The `tris` command. Each subcommand is one module, which imports what is slow only when run."""

import io
import os
import sys
import warnings
from typing import Annotated

import typer

import tris_gym
from tris_bench.cli import audit, bench, dataset, leaderboard, paper, render, solve, speed, train
from tris_bench.cli.arguments import from_shell
from tris_bench.cli.interrupts import ending_on_interrupt
from tris_bench.cli.setup_flags import with_setup_flags
from tris_bench.export.outputs import command_claims
from tris_gym import InputError
from tris_gym.utils.errors import InputWarning, explain

DEBUG_VARIABLE = "TRIS_DEBUG"

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (bench.bench, train.train, solve.solve, render.render, dataset.dataset):
    app.command()(with_setup_flags(command))
app.command()(audit.audit)
app.command()(paper.paper)
app.command()(speed.speed)
app.add_typer(leaderboard.app, name="leaderboard")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"tris-gym {tris_gym.__version__}")
        raise typer.Exit


@app.callback()
def tris(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version and exit.")
    ] = False,
) -> None:
    """Compare RL agents with optimisers on ISAC beamforming with a transmissive RIS.

    \b
    Example:
      tris bench --policy zf --policy oracle --episodes 2
    """


def main(arguments: list[str] | None = None) -> None:
    """Run `tris`. A failure is one line and a non-zero exit, unless TRIS_DEBUG is set."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A legacy code page cannot show every name.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = from_shell(sys.argv[1:] if arguments is None else arguments, os.name == "nt")
    try:
        with (
            ending_on_interrupt(),
            command_claims,
            warnings.catch_warnings(action="once", category=InputWarning),
        ):
            warnings.showwarning = _show_warning
            app(words, prog_name="tris")
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        print(f"Error: {_describe(error)}", file=sys.stderr)
        sys.exit(1)


def _show_warning(message: Warning | str, *where: object, **more: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _describe(error: Exception) -> str:
    if isinstance(error, InputError):
        return f"{explain(error)}."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer episodes, units or users."
    return f"{explain(error)}. Set {DEBUG_VARIABLE}=1 to see the traceback."
