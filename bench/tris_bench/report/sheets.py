"""results.csv, differences.csv and table.tex."""

from pathlib import Path
from typing import Any

from tris_bench.report import text
from tris_bench.report.writers import latex_table, write_csv, write_text
from tris_bench.scoring.results import Difference, Estimate, Results, Row, Table

_ESTIMATES = ("score", "objective", "feasible", "median_ms", "p99_ms")


def write_sheets(results: Results, folder: Path) -> None:
    tables = results.tables
    is_ranked = results.plan.protocol_version > 1  # Programs read protocol 1's rows by position.
    rows = [_line(results, t, row) for t in tables for row in (t.ranked() if is_ranked else t.rows)]
    write_csv(folder / "results.csv", rows)
    pairs = [_pair(table, pair) for table in tables for pair in table.differences]
    write_csv(folder / "differences.csv", pairs, header=("first", "second", "lead"))
    latex = [
        latex_table(
            text.scores(results, table),
            " ".join([f"{text.title(results, table)}.", *text.notes(results, table)]),
        )
        for table in tables
    ]
    write_text(folder / "table.tex", "\n".join(["% Needs \\usepackage{booktabs}.", *latex]))


def _line(results: Results, table: Table, row: Row) -> dict[str, Any]:
    line = {"policy": row.policy, "env": results.plan.setup.env, **_sweep(table)}
    for name in _ESTIMATES:
        line |= spread(name, getattr(row, name))
    return line | {
        "settings": text.departures(results, table),
        "runs": len(row.run_scores),
        "episodes": len(results.plan.seeds),
        "blocks": table.blocks,
        "infeasible_blocks": table.infeasible_blocks,
        "failed_episodes": row.failed_episodes,
        "format_version": results.format_version,
        "split": results.plan.setup.split if results.plan.setup.channels else "",
        "seen_blocks": row.seen_blocks,
        "training_steps": row.training_steps,
        "blocks_above_reference": row.blocks_above_reference,
        "action": row.action,
        "outside_training": row.outside_training,
        **spread("objective_of_all", table.objective_of_all(row)),
        "nearest": row.nearest,
        "protocol": results.plan.protocol_version,
        "run_scores": " ".join(map(str, row.run_scores)),
        **{k: v for name, each in row.measures.items() for k, v in _measure(table, name, each)},
        **(_traffic(table, row) if row.user_shares else {}),
    }


def _measure(table: Table, name: str, mean: Estimate) -> list[tuple[str, Any]]:
    return [*spread(f"mean_{name}", mean).items(), (f"mean_{name}_unit", table.units[name])]


def _traffic(table: Table, row: Row) -> dict[str, Any]:
    shares = " ".join(str(each.value) for each in row.user_shares)
    return spread("delay", row.delay) | spread("ceiling", table.ceiling) | {"user_shares": shares}


def _pair(table: Table, pair: Difference) -> dict[str, Any]:
    return {
        "first": pair.first,
        "second": pair.second,
        **_sweep(table),
        **spread("lead", pair.score),
        **spread("median_lead", pair.median),
        "verdict": pair.verdict(),
        "first_seen_blocks": table.row(pair.first).seen_blocks,
        "second_seen_blocks": table.row(pair.second).seen_blocks,
    }


def _sweep(table: Table) -> dict[str, Any]:
    name, value = next(iter(table.changes.items()), ("", ""))
    return {"sweep_field": name, "sweep_value": value}


def spread(name: str, estimate: Estimate) -> dict[str, float | None]:
    return {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
