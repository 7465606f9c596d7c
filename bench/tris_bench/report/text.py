"""Results as rows of text, the same in the terminal, in HTML and in LaTeX."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tris_bench.policies.entries import MODES
from tris_bench.scoring.results import BEATEN, TIE, Estimate, Results, Row, Table
from tris_bench.setups import Setup
from tris_gym.actions import full_power_warning
from tris_gym.model.constraints import SIDES
from tris_gym.model.objectives import with_unit
from tris_gym.model.scenario import SIMULATOR, Scenario, field_of
from tris_gym.plugins.records import describe_plugins
from tris_gym.utils.errors import counted

CEILING = "ceiling, in hindsight"


class Cell(NamedTuple):
    text: str
    interval: str = ""


class Grid(NamedTuple):
    header: list[str]
    rows: list[list[Cell]]


def scores(results: Results, table: Table) -> Grid:
    scenario = results.plan.setup.changed(**table.changes).scenario
    criterion = scenario.criterion
    objective = "weighted " * scenario.weighs_objective + criterion.quantity
    objective += ", when feasible" * (criterion.sign < 0)
    form = "#.4g" if criterion.decimals is None else f".{criterion.decimals}f"
    header = ["policy", "score [%]", objective, "feasible [%]", "median [ms]", "p99 [ms]", "runs"]
    ranked = table.ranked()
    rows = [
        [
            Cell(marked(row)),
            estimate_cell(row.score, _percent),
            estimate_cell(row.objective, lambda value: format(value, form)),
            estimate_cell(row.feasible, _percent),
            estimate_cell(row.median_ms, figures),
            estimate_cell(row.p99_ms, figures),
            Cell(str(len(row.run_scores))),
        ]
        for row in ranked
    ]
    if scenario.has_traffic:
        header[1:3] = "on time [%]", "delay [blocks]"
        header.append("on time by user [%]")
        for cells, row in zip(rows, ranked, strict=True):
            cells[2] = estimate_cell(row.delay, lambda value: f"{value:.2f}")
            cells.append(Cell(user_shares(row)))
    header[4:4] = [with_unit(name, unit) for name, unit in table.units.items()]
    for cells, row in zip(rows, ranked, strict=True):
        cells[4:4] = [estimate_cell(row.measures[name], "{:#.4g}".format) for name in table.units]
    if any(row.training_steps for row in table.rows):
        header.append("training steps")
        for cells, row in zip(rows, ranked, strict=True):
            cells.append(Cell(f"{row.training_steps:,}" if row.training_steps else ""))
    if any(row.action for row in table.rows):
        header.append("action")
        for cells, row in zip(rows, ranked, strict=True):
            cells.append(Cell(row.action))
    if table.ceiling.value is not None:
        rows.append(
            [Cell(CEILING), estimate_cell(table.ceiling, _percent), *[Cell("")] * (len(header) - 2)]
        )
    return Grid(header, rows)


def user_shares(row: Row) -> str:
    return ", ".join(
        estimate_cell(each, lambda share: f"{100 * share:.1f}").text for each in row.user_shares
    )


def marked(row: Row) -> str:
    """Return the policy's name, marked if it has seen these blocks or solved another problem."""
    return row.policy + " (seen)" * bool(row.seen_blocks) + " (nearest)" * bool(row.nearest)


def differences(table: Table, neighbours_only: bool = False) -> Grid:
    """Return the lead of each policy over those below it in score, or only over the next one."""
    ranked, rows = table.ranked(), []
    has_median = all(each.margin is None for each in table.differences)
    for place, first in enumerate(ranked):
        for second in ranked[place + 1 : place + 2 if neighbours_only else None]:
            pair = table.difference(first.policy, second.policy)
            leads = [estimate_cell(each, _percent) for each in (pair.score, pair.median)]
            leads = leads[: 1 + has_median]
            rows.append([Cell(marked(first)), Cell(marked(second)), *leads, Cell(pair.verdict())])
    median = ["in the median episode"] * has_median
    return Grid(["policy", "against", "lead [points]", *median, "verdict"], rows)


def title(results: Results, table: Table) -> str:
    setup, changes = results.plan.setup, departures(results, table)
    name = f"{setup.env} with {changes}" if changes else setup.env
    return f"{name}, on {source(setup)}" if setup.channels else name


def source(setup: Setup) -> str:
    if setup.channels is None:
        name = setup.scenario.channel_source
        return "simulated channels" if name == SIMULATOR else f"channels from {name}"
    part = "" if setup.split == "all" else f"the {setup.split} "
    return f"{part}blocks of {setup.channels.path}"


def departures(results: Results, table: Table) -> str:
    """Return the active settings that differ from the id's, for the table's title."""
    found = results.plan.setup.changed(**table.changes).departures()
    for side in SIDES.keys() & found.keys():
        found |= {f"{side}.{name}": each for name, each in (found[side] or {}).items()}
    found |= found.pop("measure_settings", None) or {}
    hidden = {*table.ignored, "report", *(side for side in SIDES if found.get(side))}
    if results.plan.protocol_version > 1 and found.get("episode_blocks") == 1:
        hidden.add("episode_blocks")  # The protocol sets it, and the notes say so.
    changes = {name: each for name, each in sorted(found.items(), key=_place) if name not in hidden}
    changes |= table.changes
    return ", ".join(f"{name} = {setting(value)}" for name, value in changes.items())


def _place(setting: tuple[str, Any]) -> int:
    return list(Scenario.model_fields).index(field_of(setting[0]))


def notes(results: Results, table: Table) -> list[str]:
    """Return the notes that explain `table`."""
    plan = results.plan
    protocol = f"protocol {plan.protocol_version}"
    lines = [
        f"{counted(len(plan.seeds), 'episode')}, {counted(table.blocks, 'block')}, "
        f"{'on the seeds of the benchmark' if plan.departure(table.changes) else protocol}. "
        f"{_meaning(results, table)} "
        + (
            f"There are no intervals: {table.no_intervals}."
            if table.no_intervals
            else "Brackets are 95 % intervals."
        ),
        *_statistics_notes(plan.protocol_version, table),
        *_problem_notes(plan.setup.changed(**table.changes).scenario, table),
        *_file_notes(plan.setup.changed(**table.changes)),
        *_seen_notes(plan.setup, table),
        *(f"Warning: {warning}" for warning in table.warnings),
        *table.notes,
        *_plugin_notes(results, table),
        *_ceiling_notes(table),
    ]
    if table.units:
        lines.append(
            "Each reported measure is its worst entry in a block, averaged over both feasible and "
            "infeasible blocks."
        )
    if table.unsolved_blocks:
        lines.append(
            "The reference has no positive feasible value in "
            f"{counted(table.unsolved_blocks, 'block')}, although infeasibility was not proved "
            "there. These blocks add nothing to the reference's total."
        )
    if table.infeasible_blocks:
        lines.append(
            "Blocks that were proved infeasible, and are excluded from the scores: "
            f"{table.infeasible_blocks}."
        )
    lines += [
        f"{row.policy} beat the reference by more than {100 * BEATEN:g} % in "
        f"{row.blocks_above_reference} of the {table.blocks} blocks."
        for row in table.rows
        if row.blocks_above_reference
    ]
    lines += _advantage_notes(plan.setup.changed(**table.changes).scenario, table)
    lines += [
        f"{row.policy} failed in {counted(row.failed_episodes, 'episode')}. The blocks from a "
        "failure onward count as zero."
        for row in table.rows
        if row.failed_episodes
    ]
    for name in table.changes:
        swept = [each for each in results.tables if name in each.changes]
        outcomes = {
            repr([each.reference_objective, *((row.objective, row.measures) for row in each.rows)])
            for each in swept
        }
        if len(swept) > 1 and len(outcomes) == 1 and table.rows:
            lines.append(f"Warning: {name} has no effect on these results.")
        if len({each.infeasible_blocks for each in swept}) > 1:
            lines.append(
                "Warning: the points of this sweep exclude different blocks, so their mean "
                "objectives cannot be compared. The figure and objective_of_all count all blocks."
            )
    return lines + [f"{label} was not evaluated. {why}" for label, why in table.not_played.items()]


def _advantage_notes(scenario: Scenario, table: Table) -> Iterator[str]:
    """Yield notes on the advantages that the reference has over every policy."""
    if table.reference_is_ceiling and not scenario.knows_truth:
        yield "100 % is an unreachable ceiling: the reference knows the true channels" + (
            ", and needs no gain for tracking."
            if scenario.tracks_targets
            else ", and the policies do not."
        )
    if hardware := scenario.impairments:
        yield (
            f"Every policy's beams are subject to {hardware.describe()}. The "
            f"{'ceiling' if scenario.has_traffic else 'reference'} has ideal hardware."
        )


def _meaning(results: Results, table: Table) -> str:
    scenario = results.plan.setup.changed(**table.changes).scenario
    if scenario.has_traffic:
        return (
            "The score is the delivered data divided by the sum of delivered and dropped data."
            + (
                " The ceiling is not a policy. It comes from a linear program that knows the whole "
                "episode in advance, and can time-share a block among several priorities actions."
                * (table.ceiling.value is not None)
            )
        )
    reference = results.plan.reference.label + " with ideal hardware" * bool(scenario.impairments)
    return (
        f"Scores are relative to {reference}, and an infeasible block counts as zero."
        + " A score is the mean over blocks of the policy's reward divided by the reference's "
        "reward."
        * (scenario.criterion.code is None)
        + " The reference does not plan for later blocks, so a policy that plans can exceed it."
        * scenario.averages_gain
    )


def _statistics_notes(protocol: int, table: Table) -> Iterator[str]:
    if table.timed_blocks:
        yield f"Times are from {counted(table.timed_blocks, 'decision')}, each timed separately."
    for row in table.rows:
        if len(row.run_scores) > 1 and None not in row.run_scores:
            scores = ", ".join(_percent(each or 0.0) for each in row.run_scores)
            yield f"{row.policy} pools several runs, whose scores are {scores} %."
    is_pooled = any(len(row.run_scores) > 1 for row in table.rows)
    if protocol == 1 and is_pooled and table.differences:
        yield "With pooled runs, the lead in the median episode has no interval. Use --protocol 2."


def _problem_notes(scenario: Scenario, table: Table) -> Iterator[str]:
    """State a user's own problem in full, and what the reference achieves on it."""
    if scenario.is_compiled:
        return
    criterion, best = scenario.criterion, table.reference_objective
    settings = [each for group in scenario.constraints.values() for each in group.items()]
    limits = [f"{name} = {setting(value)}" for name, value in settings]
    yield f"The constraints are {', '.join([*limits, 'the power limit'])}."
    if best is not None and not scenario.has_traffic:
        yield f"The reference's mean {criterion.quantity} is {best:#.4g}."
    scores = [row.score.value or 0.0 for row in table.rows if row.feasible.value]
    if criterion.sign < 0 and 0.0 < max(scores, default=0.0) < 1e-6:
        yield (
            f"Warning: the reference brings {criterion.title} almost to zero, so the scores are "
            "almost zero too. Add a limit that prevents this, or add a constant to the measure."
        )
    for action in dict.fromkeys(row.action for row in table.rows):
        if line := full_power_warning(action, scenario):
            yield line


def _file_notes(setup: Setup) -> Iterator[str]:
    """Say what the run changes in a channel file, and what it adds."""
    if (options := setup.channels) is None:
        return
    if options.snr_db is not None:
        yield f"The file's channels are rescaled to a mean SNR of {options.snr_db:g} dB."
    has_targets = options.target_variable or options.target_angles_variable or options.target_angles
    if setup.scenario.n_targets and not has_targets:
        yield "The targets are simulated, and do not come from the file."
    if setup.scenario.vary:
        yield "The settings in vary are drawn for each episode, and do not come from the file."


def _plugin_notes(results: Results, table: Table) -> Iterator[str]:
    """Name the plug-ins behind these scores, and the parts of the task that a score leaves out."""
    played = {name: [getattr(row, name) for row in table.rows] for name in MODES}
    played["reward"] = []
    used = [use for use in results.plugins if use["name"] in played.get(use["kind"], [use["name"]])]
    yield from (f"This run uses {each}." for each in describe_plugins(used))
    for use in results.plugins:
        if use["kind"] == "reward":
            yield f"The task's reward, {use['name']}, does not affect these scores."
        others = [row.policy for row in table.rows if row.action != use["name"]]
        if use["kind"] == "action":
            yield (
                f"The action {use['name']} restricts only the policies that use it. It does not "
                f"restrict {' or '.join(['the reference', *others])}."
            )


def _ceiling_notes(table: Table) -> Iterator[str]:
    ceiling = 1.0 if table.reference_is_ceiling else table.ceiling.value
    for row in table.rows if ceiling is not None else ():
        if (excess := (row.score.value or 0.0) - (ceiling or 0.0)) > TIE:
            yield (
                f"Warning: {row.policy} exceeds the ceiling by {_percent(excess)} points. The "
                "ceiling comes from a search, and is not an upper bound in this scenario."
            )


def _seen_notes(setup: Setup, table: Table) -> Iterator[str]:
    for row in table.rows:
        if row.seen_blocks:
            yield (
                f"Warning: {row.policy} has seen {row.seen_blocks} of these blocks in training, "
                "wholly or in part, so its score is not held out. Train on the train split, and "
                "evaluate with --split test."
            )
        elif row.seen_blocks is None and setup.split != "test":
            yield (
                f"The training data of {row.policy} is unknown. If it was trained on this file, "
                "its score is not held out. In that case, train on the train split, and evaluate "
                "with --split test."
            )
        elif row.seen_blocks is None:
            yield (
                "It is not known whether these blocks were held out from the training of "
                f"{row.policy}."
            )


def grid_of(rows: list[dict[str, Any]]) -> Grid:
    """Return measurements, which are rows with the same keys, as text."""

    def write(value: Any) -> str:
        return figures(value) if isinstance(value, float) else "" if value is None else str(value)

    return Grid(list(rows[0]), [[Cell(write(value)) for value in row.values()] for row in rows])


def setting(value: Any) -> str:
    if isinstance(value, dict):  # of `vary`
        ranges = (
            f"{name} {' to '.join(map(setting, np.ravel(ends)))}" for name, ends in value.items()
        )
        return f"({', '.join(ranges)})"
    return f"{value:g}" if isinstance(value, float) else str(value)


def figures(value: float) -> str:
    """Return three significant figures, with no exponent."""
    return f"{value:.{max(0, 2 - math.floor(math.log10(abs(value) or 1)))}f}"


def _percent(share: float) -> str:
    return f"{round(100 * share, 2) + 0.0:.2f}"


def estimate_cell(estimate: Estimate, write: Callable[[float], str]) -> Cell:
    if estimate.value is None:
        return Cell("n/a")
    if estimate.low is None or estimate.high is None:
        return Cell(write(estimate.value))
    return Cell(write(estimate.value), f"[{write(estimate.low)}, {write(estimate.high)}]")
