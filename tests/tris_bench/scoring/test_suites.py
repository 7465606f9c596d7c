import shutil
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, refusal, tris
from tris_agents.loading import SHIPPED_FOLDER
from tris_bench import load_results, load_summary
from tris_bench.scoring.suites import ANCHORS, Anchors, summarise
from tris_gym import TASKS

pytestmark = pytest.mark.usefixtures("in_tmp", "no_figures")
ENVS = ["TRIS-ISAC-v0", "TRIS-ISAC-Gain-v0"]
SUITE = [
    "bench",
    "--env",
    ENVS[0],
    "--env",
    ENVS[1],
    "--protocol",
    2,
    "--episodes",
    12,
    "--jobs",
    1,
]
ENTRIES = map(load_results, ROOT.glob("leaderboard/entries/*"))
BOARDS = {  # The fullest entry on each task comes last, and so is kept.
    each.plan.setup.env: each for each in sorted(ENTRIES, key=lambda one: len(one.tables[0].rows))
}


@pytest.mark.slow
def test_a_suite_has_a_table_for_each_task_and_the_matrix_of_rliable():
    for env in ENVS:
        for name in ("ppo-aim", "sac-aim"):
            shutil.copytree(SHIPPED_FOLDER / name / env, f"runs/{env}/{name}")
    policies = ["--policy", "zf", "--policy", "file=runs/{env}/*", "--policy", "ppo-symmetric"]
    run = tris(*SUITE, *policies, "--out", "o")
    assert run.code == 0, run.err
    scores = np.transpose(
        [load_results(f"o/{env}").tables[0].row("file").run_scores for env in ENVS]
    )
    lows = np.array([ANCHORS[env].low for env in ENVS])
    with np.load("o/rliable.npz") as matrices:
        assert {name: each.shape for name, each in matrices.items()} == {
            "zf": (1, 2),
            "file": (2, 2),
        }
        np.testing.assert_allclose(matrices["file"], (scores - lows) / (1 - lows))
    summary = load_summary("o")
    assert summary.row("zf").interquartile_mean.low is None and "optimality gap" in run.out
    assert summary.left_out == {"ppo-symmetric": "it has no score on TRIS-ISAC-Gain-v0"}
    assert tris("bench", "--repeat", "o/summary.json", "--jobs", 1, "--out", "again").code == 0
    assert load_summary("again") == summary
    other = [*SUITE, "--env", "TRIS-ISAC-Varied-v0", "--policy", "zf", "--out", "o"]
    assert "suite of other tasks" in refusal(*other)
    assert "holds a suite" in refusal("bench", "--policy", "zf", "--out", "o", "--overwrite")


@pytest.mark.slow
def test_changed_settings_have_no_published_anchors():
    run = tris(*SUITE, "--policy", "zf", "--set", "noise_dbm=-95", "--out", "o")
    assert "no published anchors" in run.out and {*load_summary("o").anchors.values()} == {
        Anchors()
    }


def test_what_a_suite_cannot_do_is_refused_before_any_work():
    assert "traffic_load" in refusal(
        *SUITE, "--policy", "zf", "--policy", "max-weight", "--out", "o"
    )
    assert "Only tris bench" in refusal("solve", *SUITE[1:5])
    assert not Path("o").exists()


def with_runs(results, scores):
    row = (
        results.tables[0].rows[0].model_copy(update={"policy": "mine", "run_scores": list(scores)})
    )
    return results.model_copy(
        update={"tables": [results.tables[0].model_copy(update={"rows": [row]})]}
    )


def test_the_summary_matches_its_definition():
    envs = [*ENVS, "TRIS-ISAC-Delayed-v0"]
    low, high = np.transpose([(ANCHORS[env].low, ANCHORS[env].high) for env in envs])
    x = np.random.default_rng(0).normal([0.9, 0.5, 1.0], 0.1, (8, 3))
    suite = [
        with_runs(BOARDS[env], each)
        for env, each in zip(envs, (low + x * (high - low)).T, strict=True)
    ]
    (row,) = summarise(suite).rows
    assert row.interquartile_mean.value == pytest.approx(np.sort(x.ravel())[6:18].mean())
    assert row.optimality_gap.value == pytest.approx(1 - np.minimum(x, 1).mean())
    # Stratified resampling of a mean has this standard error, whatever separates the tasks.
    error = np.sqrt(np.minimum(x, 1).var(axis=0).sum() / 8) / 3
    assert row.optimality_gap.high - row.optimality_gap.low == pytest.approx(3.92 * error, rel=0.06)
    suite[0] = with_runs(suite[0], [0.5])
    assert "number of runs" in summarise(suite).left_out["mine"]


@pytest.mark.parametrize("env", TASKS)
def test_the_anchors_are_scores_on_the_leaderboard(env):
    anchors, results = ANCHORS[env], BOARDS[env]
    scores = {row.policy.partition("[")[0]: row.score.value for row in results.tables[0].rows[::-1]}
    found = scores[anchors.low_policy], scores[anchors.high_policy]
    assert found == pytest.approx((anchors.low, anchors.high), abs=1e-3)


def test_a_solver_with_its_tuned_margin_is_one_policy_across_tasks():
    summary = summarise([BOARDS["TRIS-ISAC-v0"], BOARDS["TRIS-ISAC-Delayed-v0"]])
    assert summary.row("mrt").scores == [pytest.approx([0, 0], abs=0.005)]
