"""Every command follows a problem that a plug-in poses."""

import csv
import shlex
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from support import SMALL, bench, refusal, tris
from tris_agents import load, train
from tris_baselines import make_policy, solve_batch
from tris_bench import plots
from tris_gym import (
    MEASURES,
    InputError,
    InputWarning,
    benchmark_seeds,
    load_plugin,
    register_measure,
)

pytestmark = pytest.mark.usefixtures("in_tmp", "no_figures")
PLUGIN = """
import tris_gym

def efficiency(block, beams):
    return block.measure("sum_rate", beams) / (block.measure("power", beams) + 0.01)

def energy(block, beams):
    return 1 / (block.measure("efficiency", beams) + 1e-9)

tris_gym.register_measure("efficiency", efficiency, unit="bit/J/Hz")
tris_gym.register_measure("energy", energy, unit="J Hz/bit", better="lower")
"""
POSED = {"min_gain_fraction": 0, "episode_blocks": 1}
FLAGS = ["--plugin", "mine.py", "--set", "min_gain_fraction=0", "--set", "episode_blocks=1"]


@pytest.fixture(autouse=True)
def plugin(in_tmp):
    (in_tmp / "mine.py").write_text(PLUGIN)


@pytest.mark.slow
def test_a_table_scores_the_posed_problem_and_reports_its_measures():
    words = ["--set", "objective=energy", "--set", "report=power,efficiency", "--episodes", 10]
    results, printed = bench(*FLAGS, *words, "--jobs", 2)
    table, row = results.tables[0], results.tables[0].row("zf")
    env, problems, infos = gym.make("TRIS-ISAC-v0", objective="energy", **POSED), [], []
    with pytest.warns(InputWarning, match="nearest"):
        policy = make_policy("zf", env)
    for seed in benchmark_seeds(10):
        observation = env.reset(seed=seed)[0]
        problems.append(env.unwrapped.problem)
        infos.append(env.step(policy.predict(observation)[0])[4])
    energy = np.array([info["energy"] for info in infos])
    best = np.array([each.value for each in solve_batch(problems, n_jobs=1)])
    assert row.score.value == pytest.approx(np.mean(best / energy), rel=1e-4)
    assert row.score.value < 0.4  # Full power is far from efficient.
    assert row.objective.value == pytest.approx(energy.mean())
    assert table.reference_objective == pytest.approx(best.mean(), rel=1e-4)
    mean = row.measures["efficiency"]
    assert mean.low < mean.value == pytest.approx(np.mean(1 / energy)) and mean.value < mean.high
    assert table.units == {"power": "W", "efficiency": "bit/J/Hz"} and not results.frontier
    for words in (
        "zf (nearest)",
        "efficiency [bit/J/Hz]",
        "the measure efficiency",
        "objective=energy",
    ):
        assert words in printed and words in Path("out/report.html").read_text()
    with Path("out/results.csv").open() as file:
        (line,) = csv.DictReader(file)
    assert float(line["mean_power"]) == row.measures["power"].value == pytest.approx(0.16, rel=0.05)


@pytest.mark.slow
def test_a_limit_is_swept_and_an_impossible_one_is_proved_so():
    words = ["--set", "episode_blocks=1", "--episodes", 3, "--jobs", 1]
    results, printed = bench(*words, "--sweep", "at_least.rate=1,30")
    plain, loose, impossible = results.tables
    assert loose.row("zf").objective.value == plain.row("zf").objective.value
    assert impossible.infeasible_blocks == 3 and "at_least.rate = 30" in printed
    assert "at_least.rate=30.0 cannot be met" in refusal("bench", "--set", "at_least.rate=30")


@pytest.mark.slow
def test_solve_and_dataset_write_the_measures():
    words = [*FLAGS, "--set", "objective=energy", "--set", "vary=at_least.rate=[1,3]"]
    assert tris("dataset", *words, "--episodes", 2, "--out", "d.npz").code == 0
    file = ["--channels", "d.npz", "--variable", "channels", "--target-variable", "targets"]
    run = tris("solve", "--plugin", "mine.py", *file, "--scenario", "d.npz", "--out", "s.npz")
    assert "J Hz/bit, over the 2 blocks" in run.out, run
    with np.load("d.npz") as played, np.load("s.npz") as solved:
        np.testing.assert_allclose(solved["values"], played["energy"], rtol=1e-3)
        np.testing.assert_array_equal(solved["drawn_at_least_rate"], played["drawn_at_least_rate"])
        assert (solved["rate"] >= solved["drawn_at_least_rate"][:, None] * (1 - 1e-5)).all()


@pytest.mark.slow
def test_training_validates_on_the_posed_problem_and_its_agent_needs_the_measure():
    load_plugin("mine.py")
    options = POSED | {"objective": "efficiency", "at_least": {"rate": 1}, "validation_blocks": 4}
    with pytest.warns(InputWarning, match="always radiates at full power"):
        card = train("ppo", "TRIS-ISAC-v0", "run", recipe={"steps": 4096}, action="aim", **options)
    assert 0 < card.validation_score < 0.4  # The action aim radiates full power.
    usual = train("ppo", "TRIS-ISAC-v0", "usual", recipe={"steps": 4096}, **options)
    assert usual.action == "aim-power" and usual.validation_score > card.validation_score
    again = [*shlex.split(card.command)[1:], "--out", "again"]
    assert tris(*again).code == 0
    with pytest.raises(InputError, match="neural supports only"):
        train("neural", "TRIS-ISAC-v0", "other", **options)
    MEASURES.remove("efficiency")
    assert "--plugin" in refusal("bench", "--policy", "run")


@pytest.mark.slow
def test_an_agent_that_learned_a_range_of_limits_is_scored_at_fixed_ones():
    ranges = {"at_least.rate": (1, 5)}
    train(
        "ppo",
        "TRIS-ISAC-v0",
        "run",
        recipe={"steps": 4096},
        vary=ranges,
        validation_blocks=2,
        **POSED,
    )
    words = ["--policy", "run", "--episodes", 2, "--jobs", 1, "--sweep", "at_least.rate=2,7"]
    results, printed = bench(*FLAGS, *words)
    plain, inside, outside = results.tables
    assert "it observes at_least.rate" in plain.not_played["run"]
    assert outside.row("run").outside_training
    assert (
        not inside.row("run").outside_training and "at_least.rate 7 (trained on 1 to 5)" in printed
    )

    def observe(**settings):
        env = gym.make("TRIS-ISAC-v0", action="aim", **POSED, **settings)
        return env, env.reset(seed=0)[0]

    varied, seen = observe(vary=ranges)
    fixed = {"at_least": varied.unwrapped.episode_scenario.at_least}
    np.testing.assert_array_equal(observe(**fixed, observed_ranges=ranges)[1], seen)
    with pytest.raises(InputError, match=r"observed_ranges=\{'at_least\.rate'"):
        load("run", observe(**fixed)[0])
    with pytest.raises(InputError, match="needs a value"):
        observe(at_most={"power": 1}, observed_ranges=ranges)


@pytest.mark.slow
def test_a_table_states_the_constraints_and_what_may_surprise():
    words = ["--set", "objective=power", "--set", "episode_blocks=1", "--episodes", 2, "--jobs", 1]
    printed = bench("--env", "TRIS-ISAC-Gain-v0", *words, "--policy", "fixed-aim")[1]
    assert (
        "this task's min_rate=10.0 does not" in printed
        and "always radiates at full power" in printed
    )
    assert "The constraints are min_gain_fraction = 0.8, the power limit." in printed
    assert "almost to zero" not in printed
    with pytest.warns(InputWarning, match=r"min_rate=10\.0 does not"):
        gym.make("TRIS-ISAC-Gain-v0", objective="power")
    sweep = ["--set", "min_gain_fraction=0", "--sweep", "at_least.rate=2,8", "--overwrite"]
    results, printed = bench(*words, *sweep)
    assert printed.count("almost to zero") == 1
    drawn = plots.sweep(results, "at_least.rate").lines[-1].get_ydata()
    assert list(drawn) == [each.reference_objective for each in results.tables[1:]]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"at_least": {"gain_fraction": 80}}, "not a percentage"),
        (
            {"at_least": {"rate": [3, 5]}, "at_most": {"rate": 4}},
            "at_least.rate exceeds at_most.rate",
        ),
        ({"objective": len}, "register_measure"),
        ({"report": ["slip"]}, "'slip'.*block has no attribute 'unit_power'.*block has channels"),
    ],
)
def test_common_slips_get_one_clear_message(settings, words):
    register_measure("slip", lambda block, beams: block.unit_power)
    with pytest.raises(InputError, match=words):
        gym.make("TRIS-ISAC-v0", **settings)
    with pytest.raises(InputError, match="only lower-case"):
        register_measure("CRB", len)


@pytest.mark.slow
def test_a_sweep_of_a_measures_setting_shows_in_its_column_and_in_the_title():
    words = ["--set", "report=energy_efficiency", "--set", "amplifier_efficiency=0.5"]
    results, printed = bench(*words, "--sweep", "circuit_power_dbm=10,30", *SMALL, policies=["rzf"])
    low, high = (each.rows[0].measures["energy_efficiency"].value for each in results.tables[1:])
    assert low / high == pytest.approx((0.32 + 1) / (0.32 + 0.01), rel=0.02)
    assert "no effect" not in printed
    assert "amplifier_efficiency = 0.5, circuit_power_dbm = 30" in printed
