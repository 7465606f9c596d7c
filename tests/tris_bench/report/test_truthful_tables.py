"""A table and its figures describe what was scored, and nothing else."""

from pathlib import Path

import numpy as np
import pytest

import tris_gym
from support import SMALL, bench
from tris_bench import make_plan
from tris_bench.report import text
from tris_bench.report.figures import draw_figures
from tris_bench.scoring.results import Estimate

pytestmark = pytest.mark.usefixtures("in_tmp", "no_figures")


class OneBit:
    def __init__(self, scenario):
        self.size = scenario.n_units * scenario.n_beams

    def decode(self, actions, links):
        return 0.05 * np.sign(actions).reshape(len(actions), 16, -1)


@pytest.mark.slow
def test_a_setting_with_no_effect_leaves_the_title_and_is_named_in_every_output():
    results = bench(*SMALL, "--set", "min_rate=13")[0]
    assert text.title(results, results.tables[0]) == "TRIS-ISAC-v0 with episode_blocks = 4"
    bench("--repeat", "out/results.json", "--jobs", 1, policies=[], out="again")
    for folder in ("out", "again"):
        for name in ("results.json", "report.html", "table.tex"):
            assert "min_rate has no effect" in Path(folder, name).read_text().replace("\\_", "_")


@pytest.mark.slow
def test_each_row_names_its_action_and_no_reward_is_claimed():
    tris_gym.register_action("one-bit", OneBit)
    tris_gym.register_reward("qos", lambda metrics: metrics.rates.min())
    tris_gym.register_task("OneBit-v0", action="one-bit", reward="qos")
    Path("own.py").write_text("def ones(observation):\n    return [1.0] * 48\n")
    results, printed = bench(*SMALL, "--env", "OneBit-v0", policies=["zf", "own.py:ones"])
    grid = text.scores(results, results.tables[0])
    assert [row[grid.header.index("action")].text for row in grid.rows] == [
        "beamformers",
        "one-bit",
    ]
    assert "It does not restrict the reference or zf." in printed
    assert "the reward qos" not in printed and "qos, does not affect these scores" in printed
    assert "the action one-bit" not in bench(*SMALL, "--env", "OneBit-v0", out="alone")[1]


@pytest.mark.parametrize("env_id", ["TRIS-ISAC-v0", "TRIS-ISAC-Fair-v0", "TRIS-ISAC-Traffic-v0"])
def test_only_the_protocol_is_called_the_protocol(env_id):
    plan = make_plan(env_id, ["zf"])
    assert plan.departure() is None and plan.departure({"episode_blocks": 7}) == "settings"
    assert make_plan(env_id, ["zf"], episodes=99).departure() == "episodes"


@pytest.mark.slow
def test_a_changed_run_is_not_called_the_protocol():
    table = bench(*SMALL)[1].partition("TRIS-ISAC-v0 with")[2]
    assert "on the seeds of the benchmark" in table and "protocol" not in table


@pytest.mark.slow
def test_a_sweep_plots_the_same_blocks_at_each_point_and_marks_an_untrained_agent():
    words = ["--episodes", 12, "--set", "episode_blocks=1", "--jobs", 1]
    sweep = ["--sweep", "min_gain_dbm=-30,-29,-28.5,-28"]
    results, printed = bench(*words, *sweep, policies=["oracle", "ppo-aim"])
    counts = [table.blocks - table.infeasible_blocks for table in results.tables[1:]]
    assert counts[0] > counts[-1] and "exclude different blocks" in printed
    scores, objectives = draw_figures(results)[-1].figure.axes
    assert [int(each.get_text()) for each in scores.child_axes[0].get_xticklabels()] == counts
    oracle, agent, rings = (line.get_ydata() for line in objectives.lines)
    assert (np.diff(oracle) < 0).all()
    np.testing.assert_array_equal(rings, agent)
    first = results.tables[1].row("oracle").objective.value
    assert oracle[0] == pytest.approx(first * counts[0] / 12)


@pytest.mark.slow
def test_a_policy_above_a_ceiling_is_named():
    results = bench(*SMALL)[0]
    table = results.tables[0]
    for offset, is_named in ((-0.05, True), (0.05, False)):
        ceiling = Estimate(value=table.row("zf").score.value + offset)
        notes = " ".join(text.notes(results, table.model_copy(update={"ceiling": ceiling})))
        assert ("zf exceeds the ceiling by 5.00 points" in notes) == is_named
