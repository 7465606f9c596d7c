"""One number across tasks, as in Agarwal et al. (NeurIPS 2021).

With x = (score - low) / (high - low) for each run on each task:

    interquartile mean = the mean of the middle half of all x
    optimality gap     = the mean of max(1 - x, 0)

Their intervals are from a percentile bootstrap that resamples the runs of each task separately.
"""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tris_baselines.policies.margins import tuned_margin
from tris_bench._support.stored import Stored, StoredFile, load_file
from tris_bench.planning.plan import Plan, parse_reference
from tris_bench.scoring.results import Results, Row, load_results
from tris_bench.scoring.statistics import DRAWS, TAIL, Estimate
from tris_gym.utils.arrays import FloatArray

SUMMARY_FILE = "summary.json"


class Anchors(Stored):
    """The scores that a task's normalised score maps to 0 and to 1, and whose scores they are."""

    low: float = 0.0
    high: float = 1.0
    low_policy: str = ""
    high_policy: str = ""


def _anchors(low_policy: str, low: float, high_policy: str, high: float) -> Anchors:
    return Anchors(low=low, high=high, low_policy=low_policy, high_policy=high_policy)


# Scores under protocol 2, of a naive rule and of the best optimiser that sees what an agent sees.
# They never change, so that the summaries of different papers can be compared.
ANCHORS = {
    "TRIS-ISAC-v0": _anchors("mrt", 0.364, "oracle", 1.0),
    "TRIS-ISAC-Gain-v0": _anchors("mrt", 0.001, "oracle", 1.0),
    "TRIS-ISAC-MultiTarget-v0": _anchors("mrt", 0.33, "oracle", 1.0),
    "TRIS-ISAC-Delayed-v0": _anchors("mrt", 0.266, "robust", 0.558),
    "TRIS-ISAC-Tracking-v0": _anchors("mrt", 0.337, "hold-track", 0.961),
    "TRIS-ISAC-Crowded-v0": _anchors("mrt", 0.196, "oracle", 1.0),
    "TRIS-ISAC-Fair-v0": _anchors("mrt", 0.255, "oracle", 1.0),
    "TRIS-ISAC-Varied-v0": _anchors("mrt", 0.449, "oracle", 1.0),
    "TRIS-ISAC-Traffic-v0": _anchors("fixed-priorities", 0.786, "drift-plus-penalty", 0.972),
    "TRIS-ISAC-CRB-v0": _anchors("mrt", 0.005, "oracle", 1.0),
    "TRIS-ISAC-Feedback-v0": _anchors("mrt", 0.308, "kalman", 0.797),
    "TRIS-ISAC-FewBit-v0": _anchors("mrt", 0.291, "phase-search", 0.945),
}


class SummaryRow(Stored):
    policy: str
    interquartile_mean: Estimate
    optimality_gap: Estimate
    scores: list[list[float]]  # normalised, as (runs, tasks)


class Summary(StoredFile):
    """A summary across several tasks: the contents of summary.json."""

    envs: list[str]  # in the order of the columns of each row's scores
    anchors: dict[str, Anchors]
    rows: list[SummaryRow]  # by falling interquartile mean
    left_out: dict[str, str]  # why a policy has no row

    def row(self, policy: str) -> SummaryRow:
        """Return the row of the policy with this label."""
        return {row.policy: row for row in self.rows}[policy]


def load_summary(path: str | os.PathLike[str]) -> Summary:
    """Return the summary in a summary.json, or in the folder of a suite."""
    return load_file(Summary, Path(path) / SUMMARY_FILE if Path(path).is_dir() else Path(path))


def load_suite(path: Path) -> list[Results]:
    """Return the results of each task, from a suite's or a single task's folder or file."""
    folder = path.parent if path.name == SUMMARY_FILE else path
    if not (folder / SUMMARY_FILE).is_file():
        return [load_results(path)]
    return [load_results(task_folder(folder, env)) for env in load_summary(folder).envs]


def task_folder(suite: Path, env: str) -> Path:
    return suite / env.replace("/", ".")


def anchors_of(plan: Plan) -> Anchors:
    """Return the published anchors, or 0 and 100 % if the task is not the one that they are for."""
    setup, scenario = plan.setup, plan.setup.scenario
    changed = setup.departures().keys() - setup.ignored().keys() - {"report"}
    if not scenario.is_sequential:
        changed -= {"episode_blocks"}
    is_rescaled = not scenario.has_traffic and plan.reference != parse_reference(None, scenario)
    return (
        Anchors() if changed or setup.channels or is_rescaled else ANCHORS.get(setup.env, Anchors())
    )


def summarise(suite: Sequence[Results]) -> Summary:
    """Return the summary of the policies that played every task of `suite`."""
    anchors = {each.plan.setup.env: anchors_of(each.plan) for each in suite}
    low, high = np.transpose([(each.low, each.high) for each in anchors.values()])
    by_task, rows, left_out = [_rows_by_name(each, suite) for each in suite], [], {}
    for name in dict.fromkeys(name for named in by_task for name in named):
        scores = [named[name].run_scores if name in named else [None] for named in by_task]
        if missing := [env for env, own in zip(anchors, scores, strict=True) if None in own]:
            left_out[name] = f"it has no score on {', '.join(missing)}"
        elif len({len(own) for own in scores}) > 1:
            left_out[name] = "its number of runs differs between the tasks"
        else:
            rows.append(_summary_row(name, (np.array(scores, float).T - low) / (high - low)))
    rows.sort(key=lambda row: -(row.interquartile_mean.value or 0.0))
    return Summary(envs=list(anchors), anchors=anchors, rows=rows, left_out=left_out)


def _rows_by_name(results: Results, suite: Sequence[Results]) -> dict[str, Row]:
    """A solver with the margin that is tuned for this task goes by its plain name."""
    named, scenario = (
        {row.policy: row for row in results.tables[0].rows},
        results.plan.setup.scenario,
    )
    shared = set.intersection(*({row.policy for row in each.tables[0].rows} for each in suite))
    for entry in results.plan.policies:
        if entry.label in named.keys() - shared and entry.source not in named:
            is_default = entry.label.startswith(f"{entry.source}[") and "margin" in entry.options
            if is_default and entry.options == {"margin": tuned_margin(entry.source, scenario)}:
                named[entry.source] = named.pop(entry.label)
    return named


def _summary_row(policy: str, scores: FloatArray) -> SummaryRow:
    from scipy.stats import trim_mean  # slow to load

    n_runs, n_tasks = scores.shape
    picks = np.random.default_rng(0).integers(n_runs, size=(DRAWS, n_runs, n_tasks))
    samples = np.vstack([scores.ravel(), scores[picks, range(n_tasks)].reshape(DRAWS, -1)])

    def estimate(values: FloatArray) -> Estimate:
        low, high = np.quantile(values[1:], [TAIL, 1 - TAIL]) if n_runs > 1 else (None, None)
        return Estimate(value=values[0], low=low, high=high)

    return SummaryRow(
        policy=policy,
        interquartile_mean=estimate(trim_mean(samples, 0.25, axis=1)),
        optimality_gap=estimate(np.maximum(1.0 - samples, 0.0).mean(axis=1)),
        scores=scores.tolist(),
    )
