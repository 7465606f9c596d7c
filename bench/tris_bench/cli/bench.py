"""tris bench"""

from pathlib import Path
from typing import Annotated

from typer import Option

from tris_bench.benchmark import run_benchmark
from tris_bench.cli.console import POLICY_HELP, Jobs, Overwrite, note, progress_bar, show
from tris_bench.cli.setup_flags import SetupFlags, parse_settings
from tris_bench.planning.plan import make_plan
from tris_bench.report import text
from tris_bench.scoring.results import Results, load_results
from tris_gym import InputError
from tris_gym.plugins.records import changed_plugins, check_loaded
from tris_gym.utils.errors import counted

SHOWN_FAILURES = 5


def bench(
    flags: SetupFlags,
    policy: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=f"{POLICY_HELP} Repeatable. LABEL=NAME names or pools runs."),
    ] = None,
    episodes: Annotated[
        int | None, Option(metavar="N", help="100 by default, or one pass over a channel file.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default, a folder under results/.")
    ] = None,
    reference: Annotated[
        str | None,
        Option(
            metavar="METHOD",
            help="What scores 100 %; oracle by default. With traffic: hindsight, or none.",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None, Option(metavar="FIELD=A,B,C", help="Also vary a setting. Repeatable.")
    ] = None,
    repeat: Annotated[
        Path | None, Option(metavar="FILE", help="Run what a results.json records again.")
    ] = None,
    jobs: Jobs = -1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Keep the episodes in --out, and add policies or episodes.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Play policies on the same seeded episodes, score them, and write a report.

    An interrupted run goes on when its command is repeated.

    \b
    Example:
      tris bench --policy zf --policy fp-admm --episodes 3 --set array=4x2 --out results/first
    """
    earlier = None
    if repeat is None:
        sweeps = {k: v if isinstance(v, list) else [v] for k, v in parse_settings(sweep).items()}
        plan = make_plan(
            flags.to_setup(sweeps),
            policy or [],
            episodes=episodes,
            reference=reference,
            sweeps=sweeps,
        )
    elif policy or episodes or sweep or reference not in (None, "oracle") or _sets_anything(flags):
        raise InputError("--repeat takes the policies and settings from its file. Leave yours out.")
    else:
        earlier = load_results(repeat)
        check_loaded(earlier.plugins, str(repeat))
        plan = earlier.plan
        for line in plan.setup.describe_channels():
            note(line)
    out = out or Path("results", f"{plan.setup.env}-{plan.digest()[:8]}{'-again' * bool(repeat)}")
    with progress_bar("Episodes") as on_progress:
        results = run_benchmark(
            plan,
            out,
            n_jobs=jobs,
            scheduler=scheduler,
            resume=resume,
            overwrite=overwrite,
            on_progress=on_progress,
            on_note=note,
        )
    _print(results)
    for name in _changed(earlier, results) if earlier else ():
        note(f"Warning: {name} has changed since {repeat}, so the scores may differ.")
    note(f"\nWrote {out / 'report.html'}, beside results.json, results.csv and table.tex.")
    if results.failures:
        raise InputError(
            f"{counted(len(results.failures), 'episode')} failed, and the other results are "
            "written. Mend the policy, then pass --overwrite."
        )


def _changed(earlier: Results, now: Results) -> list[str]:
    """Return the code, weights and plug-ins that are not as they were."""
    names = [
        name for name, then in earlier.fingerprints.items() if now.fingerprints.get(name) != then
    ]
    return names + changed_plugins(earlier.plugins)


def _sets_anything(flags: SetupFlags) -> bool:
    return flags != SetupFlags(max_bytes=flags.max_bytes, plugins=flags.plugins)


def _print(results: Results) -> None:
    for table in results.tables:
        show(text.scores(results, table), text.title(results, table))
        note("\n".join(text.notes(results, table)))
        if table.differences and not table.changes:
            show(text.differences(table, neighbours_only=True), "Paired differences")
    for failure in results.failures[:SHOWN_FAILURES]:
        note(failure.describe())
