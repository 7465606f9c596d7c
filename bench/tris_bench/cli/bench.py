"""tris bench"""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from tris_bench.benchmark import run_benchmark, run_suite
from tris_bench.cli.console import POLICY_HELP, Jobs, Overwrite, note, progress_bar, show
from tris_bench.cli.setup_flags import SetupFlags, parse_settings
from tris_bench.planning.plan import Plan, make_plan
from tris_bench.report import text
from tris_bench.report.summary import MATRIX_FILE, TITLE, summary_grid, summary_notes
from tris_bench.scoring.results import Results
from tris_bench.scoring.suites import SUMMARY_FILE, Summary, load_suite
from tris_gym import InputError
from tris_gym.plugins.records import changed_plugins, check_loaded
from tris_gym.utils.errors import counted

SHOWN_FAILURES = 5


def bench(
    flags: SetupFlags,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help=f"{POLICY_HELP} Repeat the option for several policies. Write LABEL=NAME to label "
            "a policy. Policies with the same label share one row, as runs of one method.",
        ),
    ] = None,
    episodes: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Evaluate on the first N episodes. By default, the protocol sets the number. "
            "Without --protocol 2, this option selects protocol 1.",
        ),
    ] = None,
    protocol: Annotated[
        int | None,
        Option(
            metavar="1|2",
            help="Protocol 2 uses thousands of episodes, and protocol 1 uses 100 long episodes. "
            "The default is 2, or 1 if you set --episodes or episode_blocks.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Output folder. By default, a folder under results/."),
    ] = None,
    reference: Annotated[
        str | None,
        Option(
            metavar="METHOD",
            help="The solver that defines a score of 100 %; oracle by default. With traffic, give "
            "hindsight, which adds an upper bound on the score, or none.",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        Option(
            metavar="FIELD=A,B,C",
            help="Also evaluate at each of these values of a setting. Repeat the option for "
            "separate sweeps of several settings.",
        ),
    ] = None,
    repeat: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Repeat the run that this results.json or summary.json records."
        ),
    ] = None,
    jobs: Jobs = -1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    resume: Annotated[
        bool,
        Option("--resume", help="Reuse the episodes in --out when you add policies or episodes."),
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Evaluate policies on the same seeded episodes, and write their scores and a report.

    To continue an interrupted run, repeat its command. Give --env several times to get a table for
    each task and a summary across the tasks. In a policy's path, {env} is replaced by each task's
    id.

    \b
    Example:
      tris bench --policy zf --policy fp-admm --protocol 2 --episodes 50 --out results/first
    """
    earlier: list[Results] = []
    if repeat is None:
        sweeps = {k: v if isinstance(v, list) else [v] for k, v in parse_settings(sweep).items()}
        chosen: dict[str, Any] = {
            "episodes": episodes,
            "reference": reference,
            "protocol": protocol,
        }
        plans = [
            make_plan(each.to_setup(sweeps), policy or [], sweeps=sweeps, **chosen)
            for each in flags.by_task()
        ]
        if protocol is None and plans[0].protocol_version == 1:
            note(
                "This run uses protocol 1, because --episodes or episode_blocks is set. For the "
                "default protocol with these settings, add --protocol 2."
            )
    elif policy or episodes or protocol or sweep or _sets_anything(flags, reference):
        raise InputError(
            "--repeat takes the policies and settings from its file. Leave out the flags that set "
            "them."
        )
    else:
        earlier = _load_earlier(repeat)
        plans = [each.plan for each in earlier]
    out, summary = out or _default_folder(plans, bool(repeat)), None
    with progress_bar("Chunks") as on_progress:
        how: dict[str, Any] = {"n_jobs": jobs, "scheduler": scheduler, "resume": resume}
        how |= {"overwrite": overwrite, "on_progress": on_progress, "on_note": note}
        if len(plans) == 1:
            suite = [run_benchmark(plans[0], out, **how)]
        else:
            suite, summary = run_suite(plans, out, **how)
    for results in suite:
        _print(results)
    changed = [name for pair in zip(earlier, suite, strict=False) for name in _changed(*pair)]
    for name in dict.fromkeys(changed):
        note(f"Warning: {name} has changed since {repeat}, so the scores may differ.")
    _finish(suite, summary, out)


def _finish(suite: list[Results], summary: Summary | None, out: Path) -> None:
    if summary:
        show(summary_grid(summary), TITLE)
        note("\n".join(summary_notes(summary)))
        note(
            f"\nWrote {out / SUMMARY_FILE}. The same folder has {MATRIX_FILE} and a subfolder for "
            "each task."
        )
    else:
        note(
            f"\nWrote {out / 'report.html'}. The same folder has results.json, results.csv and "
            "table.tex."
        )
    if n_failed := sum(len(each.failures) for each in suite):
        raise InputError(
            f"{counted(n_failed, 'episode')} failed. The other results were written. Fix the "
            "policy, then pass --overwrite."
        )


def _load_earlier(path: Path) -> list[Results]:
    suite = load_suite(path)
    for results in suite:
        check_loaded(results.plugins, str(path))
        for line in results.plan.setup.describe_channels():
            note(line)
    return suite


def _default_folder(plans: list[Plan], is_repeated: bool) -> Path:
    first, *others = plans
    name = "suite" if others else first.setup.env
    digest = sum(int(plan.digest()[:8], 16) for plan in plans) % 16**8
    return Path("results", f"{name}-{digest:08x}{'-again' * is_repeated}")


def _changed(earlier: Results, now: Results) -> list[str]:
    """Return the code, weights and plug-ins that are not as they were."""
    names = [
        name for name, then in earlier.fingerprints.items() if now.fingerprints.get(name) != then
    ]
    return names + changed_plugins(earlier.plugins)


def _sets_anything(flags: SetupFlags, reference: str | None) -> bool:
    unset = SetupFlags(max_bytes=flags.max_bytes, plugins=flags.plugins)
    is_plain = flags in (unset, dataclasses.replace(unset, envs=[unset.env]))
    return not is_plain or reference not in (None, "oracle")


def _print(results: Results) -> None:
    for table in results.tables:
        show(text.scores(results, table), text.title(results, table))
        note("\n".join(text.notes(results, table)))
        if table.differences and not table.changes:
            show(text.differences(table, neighbours_only=True), "Paired differences")
    for failure in results.failures[:SHOWN_FAILURES]:
        note(failure.describe())
