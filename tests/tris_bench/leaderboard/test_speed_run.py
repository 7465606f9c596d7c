"""The stored run of `tris speed`, and the markers that show it. No test depends on a time."""

import json
import re

import pytest

from support import ROOT, refusal, tris
from tris_bench.leaderboard.speed_run import SKIPPED, STORED_RUN, load_speed_run, speed_grid
from tris_bench.speed import PARTS, evaluating
from tris_gym.utils import extras

# The layout that version 0.2 wrote. It has neither `general` nor `evaluate`.
RUN = {
    "format_version": 1,
    "machine": {"system": "Linux x86_64", "processor": "Some <CPU>", "cores": 2},
    "versions": {"tris-gym": "0.2.0", "python": "3.11.2", "numpy": "2.4.6"},
    "memory": [
        {"copies": 16, "blocks per episode": 100, "peak [MB]": 9.996},
        {"copies": 16, "blocks per episode": 100000, "peak [MB]": "not measured on this system"},
        {"copies": 4096, "blocks per episode": 100, "peak [MB]": 39812.5},
    ],
    "solvers": [{"objective": "sum_rate", "N": 64, "zf": 0.57549, "fp-socp": None}],
}
RELEASED_KEYS = {
    "stepping": "action|copies|steps per second|times Pendulum",
    "scaling": "action|N|K|per step [us]|over N K (K + M) [ns]",
    "memory": "copies|blocks per episode|peak [MB]",
    "startup": "action|median [s]",
    "compiling": "first use of|since the start [s]",
    "solvers": "objective|N|K|zf|oracle|fp-admm|fp-socp|cvxpy relaxation|last over oracle",
    "oracle": "N|K|solve [ms]|solve_batch, times faster|VectorOracleReward, times faster",
    "steps": "objective|N|SOCP [ms]|ADMM [ms]|SOCP over ADMM|worst gap [ppm]",
    "loading": "format|blocks|time [s]|peak [MB]|time ratio|memory ratio",
}


@pytest.fixture
def page(in_tmp):
    (in_tmp / "leaderboard/entries").mkdir(parents=True)
    STORED_RUN.write_text(json.dumps(RUN))
    return in_tmp / "README.md"


def filled(page, marker):
    page.write_text(f"<!--{marker}--><!--/-->")
    run = tris("leaderboard", "build")
    assert run.code == 0, run.err
    return page.read_text().removeprefix(f"<!--{marker}-->").removesuffix("<!--/-->").strip()


@pytest.mark.parametrize(
    ("marker", "text"),
    [
        (
            "speed solvers",
            "| objective | N | zf | fp-socp |\n| --- | --- | --- | --- |\n"
            "| sum\\_rate | 64 | 0.575 |  |",
        ),
        (
            'speed memory "blocks per episode=100" "peak [MB]" copies',
            "| peak memory \\[MB\\] | copies |\n| --- | --- |\n| 10.0 | 16 |\n| 39,800 | 4,096 |",
        ),
        ('speed memory copies=4096 "peak [MB]"', "39,800"),
        (
            "speed-machine",
            "Some \\<CPU\\> (2 cores, Linux x86\\_64), with python 3.11.2, numpy 2.4.6",
        ),
    ],
)
def test_a_marker_shows_a_table_a_selection_or_one_value(page, marker, text):
    assert filled(page, marker) == text


def test_the_check_fails_when_the_stored_run_has_changed(page):
    filled(page, "speed solvers zf")
    assert tris("leaderboard", "build", "--check").code == 0
    STORED_RUN.write_text(json.dumps(RUN | {"solvers": [{"zf": 2.0}]}))
    assert "README.md" in refusal("leaderboard", "build", "--check")


@pytest.mark.parametrize(
    ("marker", "changes", "words"),
    [
        ("speed general", {}, "did not measure 'general'"),
        ("speed general", {"general": SKIPPED}, "did not measure 'general'"),
        ("speed memory copys", {}, "Did you mean 'copies'"),
        ("speed memory copys=16", {}, "Did you mean 'copies'"),
        ("speed memory copies=17", {}, "No row"),
        ("speed memory", {"memory": 3}, "damaged at memory"),
        ("speed memory", {"format_version": 2}, "Upgrade"),
    ],
)
def test_a_marker_that_the_run_cannot_fill_is_refused(page, marker, changes, words):
    page.write_text(f"<!--{marker}--><!--/-->")
    STORED_RUN.write_text(json.dumps(RUN | changes))
    assert words in refusal("leaderboard", "build")


def test_only_a_speed_marker_needs_the_stored_run(page):
    STORED_RUN.unlink()
    page.write_text("<!--entries entries--><!--/-->")
    assert tris("leaderboard", "build").code == 0
    page.write_text("<!--speed-machine--><!--/-->")
    assert "speed.json does not exist" in refusal("leaderboard", "build")


@pytest.mark.slow
def test_the_command_writes_a_run_that_fills_a_page(page):
    run = tris("speed", "--quick", "--only", "loading", "--out", STORED_RUN, "--overwrite")
    assert "peak memory [MB]" in run.out
    assert filled(page, "speed loading format=npy blocks") == "20,000"
    assert "cores" in filled(page, "speed-machine")


@pytest.mark.parametrize("part", PARTS)
def test_each_part_is_in_the_help_the_stored_run_and_the_page(part):
    assert re.search(rf"\b{part}\b", tris("speed", "--help").out.partition("Options")[2])
    rows = load_speed_run(ROOT / STORED_RUN).select(part, [])
    assert len(set(speed_grid(rows).header)) == len(rows[0])
    assert re.search(rf"<!--speed {part}\b", (ROOT / "docs/speed.md").read_text("utf-8"))


@pytest.mark.parametrize("part", RELEASED_KEYS)
def test_the_released_keys_are_still_written(part):
    assert load_speed_run(ROOT / STORED_RUN).select(part, RELEASED_KEYS[part].split("|"))


def test_evaluate_is_skipped_without_the_agents_extra(monkeypatch):
    monkeypatch.setitem(extras.EXTRAS, "agents", ("absent_package",))
    assert evaluating.measure_evaluate(quick=True) == SKIPPED
