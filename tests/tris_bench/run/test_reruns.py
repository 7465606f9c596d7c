"""A repeated command keeps an episode only while nothing that it depends on has changed."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT, SMALL, bench, scores_of
from tris_agents.loading import SHIPPED_FOLDER
from tris_bench import load_results

pytestmark = pytest.mark.usefixtures("in_tmp", "no_figures")
POLICY = """
import pathlib
import numpy as np

def act(observation, source):
    if source == "file":
        return np.full(7, float(pathlib.Path("lean.txt").read_text()))
    return np.full(7, __import__(source).LEAN)
"""


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(
    ("source", "path"),
    [("beside", "beside.py"), ("afar", "../library/afar.py"), ("file", "lean.txt")],
)
def test_what_a_policy_loads_late_is_noticed(in_tmp, monkeypatch, source, path, jobs):
    for folder in ("work", "library"):
        (in_tmp / folder).mkdir()
    monkeypatch.chdir(in_tmp / "work")
    search = f"import sys; sys.path.insert(0, {str(in_tmp / 'library')!r})"
    (in_tmp / "work" / "own.py").write_text(search + POLICY)
    words, policies = [*SMALL, "--jobs", jobs], [f"own.py:act[action=aim,source={source}]"]

    def write(lean):
        (in_tmp / "work" / path).write_text(lean if source == "file" else f"LEAN = {lean}")

    write("0.6")
    first = scores_of(*words, policies=policies)
    assert "4 of 4 jobs are reused" in bench(*words, policies=policies)[1]
    write("0.95")
    again, printed = bench(*words, policies=policies)
    expected = scores_of(*SMALL, policies=[f"fixed-aim[action={[0.95] * 7}]"], out="fixed")
    assert again.tables[0].rows[0].score.value == pytest.approx(expected[0], rel=1e-5)
    assert "2 of 4 jobs are reused" in printed and first != pytest.approx(expected, rel=1e-2)
    (earlier,) = (in_tmp / "work" / "out").glob("results-*.json")
    assert [load_results(earlier).tables[0].rows[0].score.value] == first


@pytest.mark.slow
@pytest.mark.parametrize("role", ["policy", "timing", "reference", "frontier"])
def test_a_record_that_was_cut_short_is_played_again(in_tmp, role):
    first = bench(*SMALL)[0]
    path = next(in_tmp.glob(f"out/episodes/{role}-*"))
    record = json.loads(path.read_text())
    for values in (record["curves"], *record["columns"].values()):
        del values[:1]
    path.write_text(json.dumps(record))
    again, printed = bench(*SMALL)
    assert "3 of 4 jobs are reused" in printed and again.frontier == first.frontier
    assert again.tables[0].rows[0].score == first.tables[0].rows[0].score


@pytest.mark.slow
def test_a_line_that_a_kill_cut_short_loses_only_its_own_chunk(in_tmp):
    words = ["--episodes", 15, "--set", "episode_blocks=100", "--jobs", 1]
    words, policies = [*words, "--reference", "mrt"], [f"fixed-aim[action={[0.6] * 7}]"]
    first = scores_of(*words, policies=policies)
    (path,) = in_tmp.glob("out/episodes/policy-*")
    path.write_bytes(path.read_bytes()[:-500])
    assert "7 of 8 jobs are reused" in bench(*words, policies=policies)[1]
    again, printed = bench(*words, policies=policies)
    assert "8 of 8 jobs are reused" in printed and [again.tables[0].rows[0].score.value] == first


@pytest.mark.slow
def test_an_edited_card_is_noticed(in_tmp):
    card = shutil.copytree(SHIPPED_FOLDER / "ppo-aim" / "TRIS-ISAC-v0", in_tmp / "a") / "agent.json"
    first = scores_of(*SMALL, policies=["a"])
    card.write_text(card.read_text().replace('"algo": "ppo"', '"algo": "sac"'))
    assert scores_of(*SMALL, policies=["a"]) != first


def run_python(*words, path):
    variables = os.environ | {"PYTHONPATH": str(path)}
    done = subprocess.run([sys.executable, *map(str, words)], env=variables, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


@pytest.mark.slow
def test_an_edited_solver_is_noticed(in_tmp):
    scores_of(*SMALL, policies=["zf", "mrt"], out="compiled")  # The copy takes the cache along.
    package = shutil.copytree(
        ROOT / "baselines" / "tris_baselines", in_tmp / "c" / "tris_baselines"
    )
    command = ["-m", "tris_bench", "bench", *SMALL, "--policy", "zf", "--out", "out"]
    run_python(*command, path=package.parent)
    with (package / "linear" / "solvers.py").open("a") as file:
        file.write("solve_zf = solve_mrt")
    run_python(*command, path=package.parent)
    mrt = load_results("compiled").tables[0].row("mrt")
    assert load_results("out").tables[0].row("zf").score == mrt.score


@pytest.mark.slow
def test_compiled_code_follows_an_edit_of_what_it_calls(in_tmp):
    header = "from tris_gym.utils.compiling import compiled, kernel\n"
    (in_tmp / "caller.py").write_text(
        f"{header}from callee import inner\n@compiled\ndef outer():\n    return inner()\n"
        "print(outer(), len(outer.stats.cache_hits))"
    )
    printed = []
    for value in (1, 1, 22):
        (in_tmp / "callee.py").write_text(f"{header}@kernel\ndef inner():\n    return {value}")
        printed += [run_python("-c", "import caller", path=in_tmp).split()]
    assert printed == [["1", "0"], ["1", "1"], ["22", "0"]]
