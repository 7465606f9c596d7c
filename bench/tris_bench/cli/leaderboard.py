"""tris leaderboard"""

import shutil
import tempfile
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from tris_bench.cli.console import note, show
from tris_bench.export.outputs import command_claims
from tris_bench.leaderboard import pages
from tris_bench.leaderboard.entries import (
    RESULTS_FILE,
    as_submissions,
    read_description,
    read_submissions,
    result_files,
)
from tris_bench.leaderboard.replaying import disagreements, play_entry
from tris_bench.report import text
from tris_bench.scoring.results import Results
from tris_gym import InputError
from tris_gym.io.writing import claim
from tris_gym.utils.errors import check_number, counted
from tris_gym.utils.stopping import removing

UNFINISHED_FOLDER = ".unfinished"  # in an entry's folder, until its results.json is written
app = typer.Typer(
    help="Run a leaderboard entry, verify its scores, or build the leaderboard pages.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
Folder = Annotated[
    Path, Argument(metavar="FOLDER", help="The entry's folder, which contains entry.toml.")
]


@app.command()
def run(
    folder: Folder,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the entry's results.json.")
    ] = False,
) -> None:
    """Run an entry's command, and save its results.json. This runs the entry's code.

    To continue an interrupted run, repeat its command.
    """
    description = read_description(folder)
    command_claims.enter_context(claim(folder, RESULTS_FILE))
    if (earlier := result_files(folder)) and not overwrite:
        raise InputError(
            f"{earlier[0]} exists. Pass --overwrite to replace it, or verify it with tris "
            "leaderboard replay."
        )
    suite = play_entry(folder, description, folder / UNFINISHED_FOLDER)
    _show(suite)
    files = {folder / each.file: each for each in as_submissions(folder, description, suite)}
    for path, submission in files.items():
        submission.results.save(path, indent=None)
    for path in set(earlier) - files.keys():
        path.unlink()
    shutil.rmtree(folder / UNFINISHED_FOLDER, ignore_errors=True)
    note(
        f"Wrote {', '.join(map(str, files))}. Next, run tris leaderboard replay on the entry, and "
        "then tris leaderboard build."
    )


@app.command()
def replay(
    folder: Folder,
    tolerance: Annotated[
        float,
        Option(
            metavar="POINTS",
            help="Largest accepted difference in a score, in percentage points. It allows for "
            "rounding on another machine.",
        ),
    ] = 0.1,
) -> None:
    """Run an entry again, and verify its scores. This runs the entry's code, so read it first."""
    allowed, stored = check_number("--tolerance", tolerance, 0.0, 100.0), read_submissions(folder)
    first = stored[0]
    with removing(Path(tempfile.mkdtemp())) as out:
        suite = play_entry(folder, first.description, out, first.results.plan)
    _show(suite)
    fresh, lines = {each.plan.setup.env: each for each in suite}, list[str]()
    for submission in stored:
        env = submission.results.plan.setup.env
        found = disagreements(submission.results, fresh.get(env, suite[0]), allowed / 100)
        lines += [line + f" on {env}" * (len(stored) > 1) for line in found]
    if lines:
        raise InputError(f"{folder} is not confirmed. {'. '.join(lines)}.")
    note(
        f"Confirmed: every score of {first.name} is within {allowed:g} points of the stored score."
    )


@app.command()
def build(
    root: Annotated[
        Path, Option(metavar="DIR", help="Root folder of a clone of tris-gym.")
    ] = Path(),
    check: Annotated[
        bool, Option("--check", help="Write nothing, and fail if a page is out of date.")
    ] = False,
) -> None:
    """Update the scores and plots in the README and the docs from the committed results."""
    changed = pages.build(root, check)
    if check and changed:
        names = ", ".join(page.name for page in changed)
        raise InputError(
            f"These pages differ from the committed results: {names}. Run: tris leaderboard build"
        )
    note(
        "The pages agree with the results."
        if check
        else f"{counted(len(changed), 'page')} changed."
    )


def _show(suite: list[Results]) -> None:
    for results in suite:
        for table in results.tables:
            show(text.scores(results, table), text.title(results, table))
            note("\n".join(text.notes(results, table)))
