"""Results as rows of text, the same in the terminal, in HTML and in LaTeX."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from tris_bench.results import Estimate, Results, Table


class Cell(NamedTuple):
    text: str
    interval: str = ""


class Grid(NamedTuple):
    header: list[str]
    rows: list[list[Cell]]


def scores(results: Results, table: Table) -> Grid:
    scenario = results.plan.setup.changed(**table.changes).scenario
    gain, weighted = scenario.objective == "gain", (scenario.rules().weights != 1).any()
    objective = "gain fraction" if gain else f"{'weighted ' * bool(weighted)}sum rate [bit/s/Hz]"
    header = ["policy", "score [%]", objective, "feasible [%]", "median [ms]", "p99 [ms]"]
    rows = [
        [
            Cell(row.policy, f"({n} runs)" if (n := len(row.run_scores)) > 1 else ""),
            _cell(row.score, _percent),
            _cell(row.objective, "{:.4f}".format if gain else "{:.2f}".format),
            _cell(row.feasible, _percent),
            _cell(row.median_ms, figures),
            _cell(row.p99_ms, figures),
        ]
        for row in table.rows
    ]
    return Grid(header, rows)


def differences(table: Table, neighbours_only: bool = False) -> Grid:
    """Return the lead of each policy over those below it in score, or only over the next one."""
    ranked = [row.policy for row in sorted(table.rows, key=lambda row: -(row.score.value or 0))]
    rows = []
    for place, ahead in enumerate(ranked):
        for behind in ranked[place + 1 : place + 2 if neighbours_only else None]:
            lead = table.lead(ahead, behind)
            rows.append([Cell(ahead), Cell(behind), _cell(lead, _percent), Cell(_verdict(lead))])
    return Grid(["policy", "ahead of", "by [points of score]", "clear of zero"], rows)


def title(results: Results, table: Table) -> str:
    changes = departures(results, table)
    return f"{results.plan.setup.env} with {changes}" if changes else results.plan.setup.env


def departures(results: Results, table: Table) -> str:
    """Return every setting that differs from the id's, so that no table passes for another."""
    changes = results.plan.setup.changed(**table.changes).departures() | table.changes
    return ", ".join(f"{name} = {setting(value)}" for name, value in changes.items())


def notes(results: Results, table: Table) -> list[str]:
    """Return what a reader must know to read `table`."""
    plan = results.plan
    lines = [
        f"{len(plan.seeds)} episodes, {table.blocks} blocks, protocol {plan.protocol_version}. "
        f"Scores are against {plan.reference.label}, and an infeasible block counts as zero. "
        + (
            "Brackets are 95 % intervals."
            if len(plan.seeds) > 1
            else "One episode has no interval."
        )
    ]
    if table.infeasible_blocks:
        lines.append(f"Blocks proved infeasible, and left out: {table.infeasible_blocks}.")
    if table.reference_is_ceiling:
        tracked = plan.setup.changed(**table.changes).scenario.tracks_targets
        lines.append(
            "100 % is an unreachable ceiling: the reference sees the true block"
            + (", and spends nothing on the track." if tracked else ", and no policy does.")
        )
    lines += [
        f"{row.policy} failed in {row.failed_episodes} episodes, whose later blocks count as zero."
        for row in table.rows
        if row.failed_episodes
    ]
    for name in table.changes:
        swept = [each for each in results.tables if name in each.changes]
        if len(swept) > 1 and len({repr([row.objective for row in t.rows]) for t in swept}) == 1:
            lines.append(f"Warning: {name} has no effect on these results.")
    return lines + [f"{label} was not played. {why}" for label, why in table.not_played.items()]


def grid_of(rows: list[dict[str, Any]]) -> Grid:
    """Return measurements, which are rows with the same keys, as text."""

    def write(value: Any) -> str:
        return figures(value) if isinstance(value, float) else "" if value is None else str(value)

    return Grid(list(rows[0]), [[Cell(write(value)) for value in row.values()] for row in rows])


def setting(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def figures(value: float) -> str:
    """Return three significant figures, with no exponent."""
    return f"{value:.{max(0, 2 - math.floor(math.log10(abs(value) or 1)))}f}"


def _verdict(lead: Estimate) -> str:
    if lead.low is None or lead.value is None:
        return "n/a"
    return "no" if lead.low <= 0 else "yes" if lead.value >= 5e-5 else "yes, by under 0.01"


def _percent(share: float) -> str:
    return f"{round(100 * share, 2) + 0.0:.2f}"


def _cell(estimate: Estimate, write: Callable[[float], str]) -> Cell:
    if estimate.value is None:
        return Cell("n/a")
    if estimate.low is None or estimate.high is None:
        return Cell(write(estimate.value))
    return Cell(write(estimate.value), f"[{write(estimate.low)}, {write(estimate.high)}]")
