import csv
from pathlib import Path

import pytest

from support import SMALL, bench, refusal, tris
from tris_baselines import solve
from tris_bench import make_plan
from tris_bench.audit import findings
from tris_bench.audit.grid import GRID, draw_case
from tris_bench.setups import make_setup

pytestmark = pytest.mark.usefixtures("in_tmp")


def test_the_cases_reach_every_level_of_the_grid():
    cases = [draw_case(number) for number in range(100)]
    for name, row in GRID.items():
        assert {case.levels[name] for case in cases} == set(row)
    for levels, problem, _ in cases:
        first, last = problem.channels[:, 0], problem.channels[:, -1]
        assert first.any() == (levels["oddity"] != "a zero user")
        assert (first == last).all() == (levels["oddity"] == "twin users" or levels["users"] == 1)


@pytest.mark.slow
def test_the_audit_clears_the_oracle_and_catches_a_weaker_one(monkeypatch):
    def counts(out):
        run = tris("audit", "--cases", 4, "--jobs", 1, "--out", out)
        assert run.code == 0, run.err
        assert len(list(csv.DictReader(Path(out).read_text().splitlines()))) == 4
        return next(line.split()[1] for line in run.out.splitlines() if line.startswith("neighb"))

    assert counts("real.csv") == "0"
    monkeypatch.setattr(findings, "solve", lambda problem: solve(problem, "mrt"))
    assert int(counts("weak.csv")) >= 2
    assert "--cases is 0" in refusal("audit", "--cases", 0)


@pytest.mark.slow
def test_blocks_that_beat_the_reference_are_counted_in_every_output():
    results, printed = bench(*SMALL, "--reference", "mrt", policies=("oracle", "mrt"))
    assert [row.blocks_above_reference for row in results.tables[0].rows] == [12, 0]
    for text in (
        printed,
        *(Path("out", name).read_text() for name in ("report.html", "table.tex")),
    ):
        assert "in 12 of the 12 blocks" in " ".join(text.split())
    rows = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert [row["blocks_above_reference"] for row in rows] == ["12", "0"]


def test_the_crowded_task_plays_short_episodes_unless_told_otherwise():
    for settings, length in (({}, 25), ({"episode_blocks": 100}, 100)):
        plan = make_plan(make_setup("TRIS-ISAC-Crowded-v0", settings), ["oracle"], protocol=1)
        assert (plan.setup.scenario.n_users, len(plan.seeds)) == (8, 100)
        assert plan.setup.scenario.episode_blocks == length


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "number"), [(0, 104), (0, 169), (0, 440), (0, 514), (1, 21), (1, 156), (1, 220)]
)
def test_cases_in_which_a_weaker_search_was_beaten(seed, number):
    assert findings.audit_case(number, seed).worst_shortfall < 1e-3
