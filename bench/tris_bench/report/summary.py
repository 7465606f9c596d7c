"""A suite's summary as text, and the files beside its summary.json."""

import zipfile
from pathlib import Path

import numpy as np

from tris_bench.report.sheets import spread
from tris_bench.report.text import Cell, Grid, estimate_cell
from tris_bench.report.writers import latex_table, write_csv, write_text
from tris_bench.scoring.suites import Summary
from tris_gym.io import atomic_write

MATRIX_FILE = "rliable.npz"
TITLE = "Summary across tasks"


def summary_grid(summary: Summary) -> Grid:
    rows = [
        [
            Cell(row.policy),
            estimate_cell(row.interquartile_mean, "{:.3f}".format),
            estimate_cell(row.optimality_gap, "{:.3f}".format),
            Cell(str(len(row.scores))),
        ]
        for row in summary.rows
    ]
    return Grid(["policy", "interquartile mean", "optimality gap", "runs per task"], rows)


def summary_notes(summary: Summary) -> list[str]:
    lines = [
        "Each task's score is normalised so that a low anchor score maps to 0 and a high one to 1."
    ]
    for env, each in summary.anchors.items():
        lines.append(
            f"On {env}, 0 is the score of {each.low_policy} ({100 * each.low:g} %), and 1 is the "
            f"score of {each.high_policy} ({100 * each.high:g} %)."
            if each.low_policy
            else f"{env} has no published anchors with these settings, so 0 means a score of 0 % "
            "and 1 means 100 %."
        )
    lines.append(
        "Brackets are 95 % intervals from a bootstrap over runs, stratified by task. They do not "
        "include the sampling error of the episodes. A policy with only one run has no interval."
    )
    if any(1 < len(row.scores) < 10 for row in summary.rows):
        lines.append("With fewer than 10 runs per task, these intervals are too narrow.")
    return lines + [f"{name} is left out: {why}." for name, why in summary.left_out.items()]


def write_summary(summary: Summary, folder: Path) -> None:
    lines = [
        {
            "policy": row.policy,
            **spread("interquartile_mean", row.interquartile_mean),
            **spread("optimality_gap", row.optimality_gap),
            "runs": len(row.scores),
            "envs": " ".join(summary.envs),
            "format_version": summary.format_version,
        }
        for row in summary.rows
    ]
    write_csv(folder / "summary.csv", lines, header=("policy", "interquartile_mean"))
    caption = " ".join([f"{TITLE}.", *summary_notes(summary)])
    latex = latex_table(summary_grid(summary), caption)
    write_text(folder / "summary.tex", f"% Needs \\usepackage{{booktabs}}.\n{latex}")
    with atomic_write(folder / MATRIX_FILE) as path, zipfile.ZipFile(path, "w") as archive:
        # rliable treats every array as a policy, so the version is stored in the archive's comment.
        archive.comment = f"format_version {summary.format_version}".encode()
        for row in summary.rows:
            with archive.open(f"{row.policy}.npy", "w") as file:
                np.save(file, row.scores)
