"""Plug-ins on the command line, in workers, and in what is stored."""

import json
import runpy
import shutil
import sys

import gymnasium as gym
import numpy as np
import pytest

import tris_agents
from support import ROOT, SMALL, bench, python, refusal, scores_of, tris
from tris_bench import load_results
from tris_gym import Scenario, steering_vector

MINE = ["--plugin", "mine.py", "--env", "Mine-v0"]


@pytest.fixture(autouse=True)
def plugin(in_tmp, no_figures):
    return shutil.copy(ROOT / "tests/tris_bench/plugin_of_everything.py", in_tmp / "mine.py")


def scores(folder):
    return [row.score.value for row in load_results(folder).tables[0].rows]


@pytest.mark.slow
def test_the_benchmark_records_plugins_and_a_repeat_asks_for_them(plugin, in_tmp):
    results, printed = bench(*MINE, *SMALL, policies=["ride", "loud", "oracle"])
    ride, loud, oracle = scores("out")
    assert 0 < ride == pytest.approx(loud, rel=1e-5) and ride < oracle
    used = {use["name"] for use in results.plugins}
    assert used == {"Mine-v0", "rayleigh", "volume", "nothing", "quarter", "ride", "loud"}
    assert "on channels from rayleigh" in (in_tmp / "out/report.html").read_text()
    assert "the method ride" in printed and f"from the plug-in {plugin}" in printed

    repeat = ["-m", "tris_bench", "bench", "--repeat", "out", "--out", "again", "--jobs", 2]
    code, _, error = python(*repeat)
    assert code == 1 and error.count("\n") == 1
    assert "channel source rayleigh" in error and f"pass --plugin {plugin}." in error
    again = python(*repeat, "--plugin", "mine")
    assert scores("again") == scores("out") and "has changed" not in again.out


@pytest.mark.slow
def test_an_edit_of_a_plugin_replays_its_episodes(plugin):
    command = ["-m", "tris_bench", "bench", *MINE, *SMALL, "--policy", "ride", "--out", "out"]
    python(*command)
    assert scores("out")[0] > 0 and "4 of 4 jobs are reused" in python(*command).out
    plugin.write_text(plugin.read_text().replace("SHARE = 1.0", "SHARE = 0.25"))
    assert python(*command).code == 0 and scores("out") == [0.0]


@pytest.mark.slow
def test_a_script_that_registers_reaches_the_workers(plugin):
    expected = bench(*MINE, *SMALL, policies=["ride", "loud"])[0].tables[0].rows
    plugin.write_text(
        plugin.read_text()
        + "from tris_bench import *\n"
        + 'setup = make_setup("Mine-v0", {"episode_blocks": 4})\n'
        + 'plan = make_plan(setup, ["ride", "loud"], episodes=3)\n'
        + 'run_benchmark(plan, "script", n_jobs=2)\n'
    )
    assert python(plugin).code == 0
    assert scores("script") == [row.score.value for row in expected]


@pytest.mark.slow
def test_a_helpers_values_reach_the_workers_and_the_records(plugin, in_tmp):
    (in_tmp / "helper.py").write_text("SHARE = 1.0")
    plugin.write_text("import helper\n" + plugin.read_text().replace("(SHARE *", "(helper.SHARE *"))
    (in_tmp / "script.py").write_text(
        "import helper, mine, tris_bench as b\n"
        'plan = b.make_plan(b.make_setup("Mine-v0", {"episode_blocks": 2}), ["ride"], episodes=2)\n'
        "for helper.SHARE in (1.0, 0.25):\n"
        '    print(b.run_benchmark(plan, "out", n_jobs=2).tables[0].rows[0].feasible.value)\n'
    )
    assert python("script.py").out.split() == ["1.0", "0.0"]
    (in_tmp / "helper.py").write_text("SHARE = 0.95")
    again = tris("bench", "--plugin", "mine.py", "--repeat", "out", "--jobs", 1)
    assert again.out.count("has changed since") == 1
    del sys.modules["helper"]


@pytest.mark.slow
def test_a_solver_is_left_out_where_it_cannot_solve():
    results, _ = bench(
        *MINE, *SMALL, "--sweep", "objective=gain", "--set", "min_rate=1", policies=["ride", "zf"]
    )
    assert "objective=gain" in results.tables[1].not_played["ride"]


@pytest.mark.slow
def test_training_follows_the_plugins_reward(plugin):
    recipe = [
        "--recipe",
        "n_envs=64",
        "--recipe",
        "batch_size=64",
        "--recipe",
        "learning_rate=0.01",
    ]
    more = ["--steps", 6000, "--validation-blocks", 10, "--out", "run"]
    run = tris("train", *MINE, *recipe, *more)
    assert run.code == 0, run.err
    env = gym.make("Mine-v0")
    action = tris_agents.load("run", env).predict(env.reset(seed=0)[0])[0]
    assert env.step(action)[4]["gain_fraction"] == pytest.approx(0.25, abs=0.1)
    assert "--plugin" in run.out.splitlines()[-1]
    assert scores_of(*MINE, *SMALL, policies=["run"]) == [0.0]

    plugin.write_text(plugin.read_text() + "# edited")
    resumed = python("-m", "tris_bench", "train", *MINE, *recipe, *more, "--resume")
    assert resumed.code == 1 and "trained with the code of its" in resumed.err
    assert (
        "mine.py"
        in python("-m", "tris_bench", "bench", "--set", "array=2x2", "--policy", "run").err
    )


@pytest.mark.slow
def test_datasets_and_solutions_name_their_plugins(monkeypatch):
    import minari

    short = [*MINE, "--set", "episode_blocks=3"]
    assert tris("dataset", *short, "--policy", "loud", "--episodes", 1, "--out", "d.npz").code == 0
    assert tris("solve", *short, "--method", "ride", "--jobs", 2, "--out", "s.npz").code == 0
    with np.load("d.npz") as played, np.load("s.npz") as solved:
        np.testing.assert_allclose(played["rewards"], [-0.75] * 3)
        np.testing.assert_allclose(solved["gain_fractions"], 1.0)
        assert "loud" in {use["name"] for use in json.loads(str(played["plugins"]))}
        assert "ride" in {use["name"] for use in json.loads(str(solved["plugins"]))}
    assert tris("dataset", *short, "--policy", "loud", "--episodes", 1, "--out", "minari").code == 0
    monkeypatch.setenv("MINARI_DATASETS_PATH", "minari")
    dataset = minari.load_dataset("tris/loud-v0")
    env, seed = dataset.recover_environment(), dataset.storage.get_episode_metadata([0])
    env.reset(seed=int(next(iter(seed))["seed"]))
    assert env.step(dataset[0].actions[0])[4]["sum_rate"] == dataset[0].infos["sum_rate"][1]


@pytest.mark.slow
def test_the_other_commands_take_a_plugin(in_tmp):
    assert (
        tris(
            "render", *MINE, "--policy", "loud", "--set", "episode_blocks=1", "--out", "a.png"
        ).code
        == 0
    )
    assert "ride" in tris("audit", "--plugin", "mine.py", "--cases", 1, "--jobs", 1).out
    assert "ride" in tris("speed", "--plugin", "mine.py", "--quick", "--only", "solvers").out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 / 0", "Cannot load the plug-in bad.py: ZeroDivisionError"),
        ("import sys; sys.exit(3)", "Cannot load the plug-in bad.py"),
        ("", "registers nothing"),
        ("import tris_baselines as b; b.register_solver('zf', print)", "bad.py cannot register"),
    ],
)
def test_a_plugin_that_fails_gets_one_line(text, words, in_tmp):
    (in_tmp / "bad.py").write_text(text)
    assert words in refusal("bench", "--plugin", "bad.py")
    assert "absent" in refusal("solve", "--plugin", "absent")
    assert "Check the path" in refusal("paper", "--plugin", "absent.py")


@pytest.mark.slow
def test_the_example_package_installs_and_is_found(in_tmp):
    install = ["-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"]
    assert python(*install, "--target", "site", ROOT / "examples" / "near_field").code == 0
    command = ["-m", "tris_bench", "bench", "--env", "TRIS-NearField-v0", *SMALL[:4], "--jobs", 2]
    run = python(*command, "--policy", "rzf", "--out", "out", PYTHONPATH=in_tmp / "site")
    assert run.code == 0 and scores("out")[0] > 0.8, run.err
    assert "tris-near-field 1.0" in refusal("bench", "--repeat", "out")


def test_the_examples_far_limit_is_our_steering_vector():
    example = runpy.run_path(str(ROOT / "examples/near_field/tris_near_field.py"))
    direction = np.array([np.sin(1.2) * np.cos(0.7), np.sin(1.2) * np.sin(0.7), np.cos(1.2)])
    far = example["spherical_waves"](Scenario(tris_height=0), 1e5 * direction[None], 2)[:, 0]
    np.testing.assert_allclose(far / far[0], steering_vector((4, 4), 1.2, 0.7), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("first", ["tris_gym", "tris_baselines", "tris_bench", "mine"])
def test_entry_points_load_whatever_is_imported_first(first, in_tmp):
    (in_tmp / "x-1.dist-info").mkdir()
    (in_tmp / "x-1.dist-info/METADATA").write_text("Name: x\nVersion: 1\n")
    (in_tmp / "x-1.dist-info/entry_points.txt").write_text("[tris_gym.plugins]\na=broken\nb=mine")
    run = python("-c", f"import {first}, gymnasium; gymnasium.make('Mine-v0')", PYTHONPATH=in_tmp)
    assert run.code == 0 and run.err.count("Cannot load the installed plug-in broken") == 1, run.err
