"""Reading one quantity from the rows of a benchmark's tables."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tris_bench.plots.words import measure_label, policy_label
from tris_bench.scoring.results import Estimate, Results, Row, Table, load_results
from tris_gym import InputError, Scenario
from tris_gym.measures.base import MEASURES
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.errors import suggest

ResultsOrPath = Results | str | os.PathLike[str]


class Series(NamedTuple):
    """One policy over several tables. A row is None where the policy did not play."""

    label: str
    place: int  # in the plan, which gives a policy the same style in all figures
    rows: list[Row | None]


class Quantity(NamedTuple):
    label: str
    read: Callable[[Table, Row], Estimate]
    scale: float = 1.0
    is_objective: bool = False

    def of(self, tables: list[Table], series: Series) -> FloatArray:
        """Return values, lows and highs (3, tables), with NaN where there is none."""
        pairs = zip(tables, series.rows, strict=True)
        found = [self.read(table, row) if row else Estimate() for table, row in pairs]
        return self.scale * np.array([(each.value, each.low, each.high) for each in found], float).T


def as_results(given: Any) -> Results:
    if isinstance(given, str | os.PathLike):
        return load_results(given)
    if not isinstance(given, Results):
        raise InputError(
            f"results is of type {type(given).__name__}. Give the result of run_benchmark or "
            "load_results, or the folder that `tris bench` wrote."
        )
    return given


def swept_tables(results: Results, setting: str) -> list[Table]:
    if not isinstance(setting, str) or setting not in results.plan.sweeps:
        swept = results.plan.sweeps
        hint = suggest(str(setting), swept) + " " if swept else ""
        raise InputError(
            f"These results have no sweep of {setting!r}. {hint}"
            "To add a sweep, run `tris bench` with --sweep NAME=VALUE,VALUE."
        )
    return [table for table in results.tables if setting in table.changes]


def choose_policies(known: list[str], policies: Sequence[str] | None) -> list[str]:
    if policies is None:
        return known
    chosen = [policies] if isinstance(policies, str) else list(policies)
    if not chosen:
        raise InputError("policies is empty. Give at least one name, or leave it out.")
    for name in (name for name in chosen if name not in known):
        raise InputError(f"These results have no policy {name!r}. {suggest(str(name), known)}")
    return chosen


def series_of(
    results: Results, tables: list[Table], policies: Sequence[str] | None = None
) -> list[Series]:
    known = list(dict.fromkeys(entry.label for entry in results.plan.policies))
    found = []
    for name in choose_policies(known, policies):
        rows = [next((row for row in each.rows if row.policy == name), None) for each in tables]
        if labels := [policy_label(row) for row in rows if row]:
            found.append(Series(max(labels, key=len), known.index(name), rows))
    return found


def scenario_at(results: Results, table: Table) -> Scenario:
    return results.plan.setup.changed(**table.changes).scenario


def find_quantity(results: Results, tables: list[Table], name: str) -> Quantity:
    has_traffic = any(row.user_shares for table in tables for row in table.rows)
    score = "delivered on time [%]" if has_traffic else "score [%]"
    known = {
        "score": Quantity(score, lambda _, row: row.score, 100),
        "feasible": Quantity("feasible blocks [%]", lambda _, row: row.feasible, 100),
        "time": Quantity("median time [ms]", lambda _, row: row.median_ms),
    }
    if has_traffic:
        known["delay"] = Quantity("mean delay [blocks]", lambda _, row: row.delay)
        known["objective"] = Quantity(
            "throughput [bit/s/Hz]", Table.objective_of_all, is_objective=True
        )
    known |= {key: _reported(key, unit) for table in tables for key, unit in table.units.items()}
    if isinstance(name, str) and name in known:  # This needs no plug-in to be loaded.
        return known[name]
    scenarios = [scenario_at(results, table) for table in tables]
    criteria = {scenario.criterion for scenario in scenarios}
    names, label = ["objective"], "objective"
    if len(criteria) == 1 and not has_traffic:
        (criterion,) = criteria
        names.append(criterion.measure)
        label = "weighted " * scenarios[0].weighs_objective
        label += measure_label(criterion.measure, criterion.unit)
    if name not in names:
        wanted = [*(scenarios[0].report or ()), name if str(name) in MEASURES else "NAME"]
        raise InputError(
            f"These results have no measure {name!r}. {suggest(str(name), [*names, *known])} "
            f"To record a measure, run `tris bench` again with --set report={','.join(wanted)}. "
            f'In Python, add "report": {wanted} to the settings of make_setup.'
        )
    return Quantity(label, Table.objective_of_all, is_objective=True)


def _reported(name: str, unit: str) -> Quantity:
    return Quantity(measure_label(name, unit), lambda _, row: row.measures.get(name, Estimate()))
