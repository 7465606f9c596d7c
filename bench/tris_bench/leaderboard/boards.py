"""Each task's board: its table, its plot, and the list that says where each row came from."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from tris_agents import recommended, shipped_names
from tris_agents.coverage import departures
from tris_agents.loading import SHIPPED_FOLDER, find_agent
from tris_agents.storage.card import CARD_FILE, read_card
from tris_bench.leaderboard import markdown as md
from tris_bench.leaderboard.entries import Submission, is_ours
from tris_bench.report.text import CEILING, user_shares
from tris_bench.scoring.results import Row, Table, best_first
from tris_bench.setups import make_setup

OWN_AUTHORS = "The tris-gym developers"
ENTRIES_PAGE = "entries.md"  # beside the pages that hold tables
_SHIPPED_IN_CLONE = Path("agents", "tris_agents", "shipped")


class Placed(NamedTuple):
    row: Row
    submission: Submission
    table: Table


def board_rows(submissions: Iterable[Submission], env_id: str) -> list[Placed]:
    """Return the rows of all entries on `env_id`. A built-in policy has only one row.

    Of the shipped agents, a board shows only those that are recommended for its task.
    """
    entries = [s for s in submissions if s.is_on_board and s.results.plan.setup.env == env_id]
    rows: dict[object, Placed] = {}
    hidden = set(shipped_names()) - set(recommended(make_setup(env_id).scenario))
    for submission in sorted(entries, key=lambda each: each.description.authors != OWN_AUTHORS):
        for row in (table := submission.results.tables[0]).rows:
            source = submission.source_of(row.policy)
            key = (source.source, repr(source.options)) if is_ours(source) else len(rows)
            if source.source not in hidden:
                rows.setdefault(key, Placed(row, submission, table))
    return list(rows.values())


def score_table(placed: list[Placed]) -> str:
    """Return the rows, best first, under any ceiling in the table of the first."""
    ranked = sorted(placed, key=lambda each: best_first(each.row))
    has_traffic = bool(ranked[0].row.user_shares)
    middle = ["on time [%]", "by user [%]", "delay [blocks]"]
    middle = middle if has_traffic else ["score [%]", "feasible [%]"]
    header = ["policy", *middle, "ms", "runs", "training steps [millions]", "entry"]
    lines = [_line(each) for each in ranked]
    if (best := placed[0].table.ceiling).value is not None:
        ceiling = [f"*{CEILING}*", md.with_interval(best, 2)]
        lines.insert(0, ceiling + [""] * (len(header) - 3) + _line(placed[0])[-1:])
    return md.table(header, lines)


def is_outside_training(placed: Placed) -> bool:
    """Whether the row is a shipped agent's, used outside its training conditions."""
    row, submission, table = placed
    source, setup = submission.source_of(row.policy).source, submission.results.plan.setup
    if source not in shipped_names():
        return False
    if setup.channels:  # They all learnt on simulated ones.
        return True
    scenario = setup.changed(**table.changes).scenario
    return any(departures(find_agent(source, scenario)[1], scenario, None))


def _line(placed: Placed) -> list[str]:
    row, submission = placed.row, placed.submission
    is_older = submission.is_on_board and submission.results.plan.protocol_version == 1
    marks = " †" * is_outside_training(placed) + " (nearest)" * bool(row.nearest)
    middle = [md.percent(row.feasible.value)]
    if row.user_shares:
        middle = [user_shares(row), f"{row.delay.value or 0.0:.2f}"]
    return [
        md.code(row.policy) + marks + " (protocol 1)" * is_older,
        md.with_interval(row.score, 1 if submission.results.plan.protocol_version == 1 else 2),
        *middle,
        md.two_figures(row.median_ms.value),
        str(len(row.run_scores)),
        md.millions(submission.training_steps(row.policy)),
        f"[{submission.name}]({ENTRIES_PAGE}#{submission.name})",
    ]


def draw_board(placed: list[Placed], path: Path) -> None:
    from tris_bench.report.figures import gap_figure  # matplotlib is slow to load.
    from tris_bench.report.plotting import house_style, save_figure

    with house_style():
        save_figure(gap_figure(sorted((each.row for each in placed), key=best_first)), path)


def describe(suite: list[Submission], root: Path, page: Path) -> str:
    """Return the section of one entry, for the `page` of a clone at `root`."""
    submission = suite[0]
    links = [f"[{each.file}]({md.link(each.folder / each.file, page)})" for each in suite]
    description, results = submission.description, submission.results
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    machine = "{processor}, {cores} cores".format_map(
        {"processor": "?", "cores": "?"} | results.machine
    )
    facts = [
        f"By: {md.plain(description.authors)}, on {md.plain(results.created[:10])}",
        *[f"About: {md.plain(description.about)}"] * bool(description.about),
        f"Command: {md.code(description.command)}",
        f"Results: {', '.join(links)}, under protocol {results.plan.protocol_version}",
        *(
            f"Training of {md.code(label)}: {steps:,} steps, "
            + (
                f"by the command in [its card]({md.link(root / how, page)})"
                if isinstance(how, Path)
                else how
            )
            for label, steps, how in dict.fromkeys(
                fact for each in suite for fact in _training(each)
            )
        ),
        f"Versions: {md.plain(versions)}",
        f"Machine: {md.plain(machine)}",
    ]
    return f"### {submission.name}\n\n" + "\n".join(f"- {fact}" for fact in facts)


def _training(submission: Submission) -> Iterator[tuple[str, int, Path | str]]:
    """Yield each learner's name and steps, with its card in the clone or else its command."""
    for label in (row.policy for row in submission.results.tables[0].rows):
        source, command = (
            submission.source_of(label).source,
            submission.description.training_command,
        )
        if not (steps := submission.training_steps(label)):
            continue
        if source in shipped_names():
            folder = find_agent(source, submission.results.plan.setup.scenario)[0]
            yield label, steps, _SHIPPED_IN_CLONE / folder.relative_to(SHIPPED_FOLDER) / CARD_FILE
            continue
        if not command and (submission.folder / source / CARD_FILE).is_file():
            command = read_card(submission.folder / source).command
        yield label, steps, f"by {md.code(command)}" if command else "by no stated command"
