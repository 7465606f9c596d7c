import re
import runpy
import shlex
import sys

import numpy as np
import pytest
from scipy.io import savemat

from support import ROOT, complex_normal, tris
from tris_bench import load_results

pytestmark = pytest.mark.usefixtures("in_tmp")
LEARNERS = {"plain_sb3": 6000, "oracle_reward": 4000, "clone_oracle": 200, "torch_twin": 150}
TESTED_BELOW = ("all_pairs", "check_unfolded", "model_free", "ppo_lagrangian")
OTHERS = {
    "check_crb": ((2,), r"general are 0.00\d+% to 0.00"),
    "check_filter": ((20,), r"Block 99: .* stated one is (0\.[789]|1\.[0123])"),
    "check_general": ((1,), r"mean (100|99\.9)"),
    "check_intervals": ((40, 1, 5), r"zf less ppo-aim: (100|80).0%"),
    "check_oracle": ((2,), r"within 0.1 % in 100.0%"),
    "compare_checkouts": ((ROOT, 1), r"Values are 100.000% to 100.000%"),
    "estimate_angles": ((30,), r"-40: .* ratio of (0\.[89]|1\.[012])"),
    "first_steps": ((), "The environment agrees: reward 23.96, gain fraction 0.800"),
    "own_policy": ((1,), r"mine: score [345]\d\.\d%, feasible 100.0%"),
    "time_modulation": ((), "SINR by the formula"),
    "total_power": ((2,), r"max_min_rate: the TRIS keeps 9\d\.\d% with no threshold"),
    "tune_baselines": ((1, 2), "Best: hold-track"),
    "tune_schedulers": ((1, 4), "Best: drift-plus-penalty"),
}


@pytest.fixture
def run_example(monkeypatch, capsys):
    def run(name, *arguments):
        path = str(ROOT / "examples" / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [path, *map(str, arguments)])
        runpy.run_path(path, run_name="__main__")
        return capsys.readouterr().out

    return run


def test_every_example_is_listed():
    assert {path.stem for path in ROOT.glob("examples/*.py")} == {*LEARNERS, *OTHERS, *TESTED_BELOW}


@pytest.mark.slow
@pytest.mark.parametrize("name", LEARNERS)
def test_an_example_learns(name, run_example):
    printed = run_example(name, LEARNERS[name])
    before, after = map(float, re.search(r"from (-?[\d.]+\d) to (-?[\d.]+\d)", printed).groups())
    assert after > max(1.5 * before, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_an_example_prints_its_result(name, run_example):
    arguments, expected = OTHERS[name]
    assert re.search(expected, run_example(name, *arguments))


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures", "brief_tuning")
def test_the_single_file_learner_prints_a_command_that_pools_its_runs(run_example):
    printed = [run_example("ppo_lagrangian", 30_000, seed) for seed in range(2)]
    before, after = map(float, re.search(r"from ([\d.]+) to ([\d.]+\d)", printed[0]).groups())
    assert after > max(1.5 * before, 0.5)
    words = shlex.split(printed[1].splitlines()[-1])[1:]
    assert tris(*words, "--protocol", 2, "--episodes", 300, "--jobs", 1, "--out", "o").code == 0
    row = load_results("o").tables[0].row("mine")
    assert row.training_steps == 30_720 and row.run_scores[0] == pytest.approx(after, abs=0.08)
    assert len(set(row.run_scores)) == 2


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("name", ["ppo", "recurrent-ppo"])
def test_a_model_free_learner_saves_a_model_that_the_benchmark_plays(run_example, name):
    words = shlex.split(run_example("model_free", name, 0, 1))[2:]
    small = ["--episodes", 2, "--set", "episode_blocks=10", "--jobs", 1, "--out", "o"]
    assert tris(*words, *small).code == 0
    row = load_results("o").tables[0].rows[0]
    assert (row.action, row.observation) == ("probing", "reports") and row.score.value > 0.3


def test_all_pairs_keeps_each_drops_pairs_together(run_example):
    channels = complex_normal(np.random.default_rng(0), 5, 3, 2)
    savemat("h.mat", {"H": channels})
    run_example("all_pairs", "h.mat", "pairs.npy")
    wanted = [channels[:, pair, drop] for drop in (0, 1) for pair in ([0, 1], [0, 2], [1, 2])]
    np.testing.assert_array_equal(np.load("pairs.npy"), wanted)


@pytest.mark.slow
def test_unfolded_is_checked_on_a_measure_of_the_example(capsys):
    check = runpy.run_path(str(ROOT / "examples" / "check_unfolded.py"))["check"]
    check("airtime", 10, {"steps": 512, "depth": 2}, validation_blocks=2)
    assert float(re.match(r"airtime: ([\d.]+)%", capsys.readouterr().out)[1]) > 30
