import csv
import json

import gymnasium as gym
import minari
import numpy as np
import pytest

from support import bench, refusal, tris
from tris_baselines import make_policy
from tris_baselines.evaluation.references import Reference
from tris_bench import load_results, make_setup
from tris_bench.scoring import statistics
from tris_gym import benchmark_seeds

pytestmark = pytest.mark.usefixtures("in_tmp", "brief_tuning")
ID = "TRIS-ISAC-Traffic-v0"
SHORT = ["--env", ID, "--set", "episode_blocks=12", "--jobs", 1]
OWN_POLICIES = """
import copy
import numpy as np
from tris_baselines import solve

def blind(problem):
    return solve(problem, "rzf")

def quitter(env):
    blocks = iter(range(99))
    return lambda observation: [1, 1, 1, 1, -1 if next(blocks) < 3 else np.nan]

def spy(env):
    def act(observation):
        assert np.array_equal(env.unwrapped.simulation.observe()[0], observation)
        twin = copy.deepcopy(env)
        print("AHEAD", [twin.step([1] * 5)[4]["arrived"].tolist() for _ in range(4)])
        return [1, 1, 1, 1, 0]
    return act
"""


def by_hand(name, n_episodes):
    env, infos = gym.make(ID), []
    for seed in benchmark_seeds(n_episodes):
        policy, observation = make_policy(name, env), env.reset(seed=seed)[0]
        for _ in range(12):
            observation, _, _, _, info = env.step(policy.predict(observation)[0])
            infos.append(info)
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


@pytest.mark.slow
def test_the_table_has_the_shares_the_delay_and_the_ceiling(in_tmp):
    results, printed = bench(*SHORT, "--episodes", 3, policies=["max-weight", "oracle"])
    table, sums = results.tables[0], {k: v.sum(axis=0) for k, v in by_hand("max-weight", 3).items()}
    row, settled = table.row("max-weight"), sums["delivered"] + sums["dropped"]
    assert row.score.value == pytest.approx(sums["delivered"].sum() / settled.sum())
    assert [each.value for each in row.user_shares] == pytest.approx(sums["delivered"] / settled)
    assert row.delay.value == pytest.approx(sums["waited"].sum() / sums["delivered"].sum())
    blind = table.row("oracle").score.value
    assert table.lead("max-weight", "oracle").value == pytest.approx(row.score.value - blind)
    assert blind < row.score.value < table.ceiling.value <= 1
    assert "fixed-priorities" in printed and "The ceiling is not a policy" in printed
    with (in_tmp / "out" / "results.csv").open() as file:
        assert float(next(csv.DictReader(file))["delay"]) == row.delay.value
    assert "ceiling, in hindsight" in (in_tmp / "out" / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_users_policy_sees_no_arrival_ahead_and_a_failure_drops_the_rest(in_tmp):
    (in_tmp / "mine.py").write_text(OWN_POLICIES)
    names = [word for name in ("blind", "quitter", "spy") for word in ("--policy", f"mine:{name}")]
    run = tris("bench", *SHORT, "--episodes", 1, "--reference", "none", "--out", "o", *names)
    results, truth = load_results("o"), by_hand("max-weight", 1)["arrived"].tolist()
    assert [each.policy for each in results.failures] == ["mine:quitter"]
    row = results.tables[0].row("mine:quitter")
    assert row.score.value == pytest.approx(12 * row.objective.value / np.sum(truth))
    assert results.tables[0].ceiling.value is None
    ahead = [json.loads(line[6:]) for line in run.out.splitlines() if line.startswith("AHEAD")]
    ahead = ahead[: len(truth)]  # The rest are from the pass that takes the times.
    assert [each[0] for each in ahead] == truth
    assert not any(each[1:] == truth[at + 1 : at + 4] for at, each in enumerate(ahead))


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_an_overload_and_an_empty_network_both_get_a_table():
    sweep = ["--sweep", "traffic_load=0,80", "--episodes", 1]
    results, printed = bench(*SHORT, *sweep, policies=["oracle"])
    _, empty, full = results.tables
    assert empty.row("oracle").score.value is None
    assert full.row("oracle").score.value < full.ceiling.value < 0.7
    assert printed.count("No policy can carry traffic_load=80") == 1


def test_what_makes_no_sense_with_or_without_traffic_is_refused():
    assert "cannot be the reference" in refusal("bench", *SHORT, "--reference", "zf")
    assert "are not comparable" in refusal(
        "bench", "--policy", "zf", "--sweep", "traffic_load=5,10"
    )
    assert "traffic_load is unset" in refusal("bench", "--policy", "max-weight")
    assert "single blocks" in refusal("train", "--algo", "reinforce", "--env", ID)
    assert "needs a traffic_load" in refusal("train", "--algo", "td", "--validation-blocks", 2)


def test_a_paired_interval_holds_when_the_two_have_totals_of_their_own():
    rng = np.random.default_rng(0)
    bases = rng.uniform(500, 1500, 5000) + rng.uniform(0, 300, (2, 5000))
    totals = bases * (rng.uniform(0.8, 0.98, 5000) + rng.normal([[0.01], [0]], 0.01, (2, 5000)))
    true = np.subtract(*(totals.sum(axis=1) / bases.sum(axis=1)))
    found = statistics.ratio_difference(totals[:1, :1000], totals[1:, :1000], *bases[:, :1000])
    assert 0 < found.low < true < found.high < 0.02


def test_datasets_hold_the_queues_and_replay():
    words = ["dataset", *SHORT[:4], "--policy", "deadline-greedy", "--episodes", 1]
    assert tris(*words, "--out", "sets").code == tris(*words, "--out", "t.npz").code == 0
    dataset = minari.MinariDataset("sets/tris/deadline-greedy-v0/data")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    delivered = [env.step(action)[4]["delivered"] for action in episode.actions]
    np.testing.assert_array_equal(delivered, episode.infos["delivered"][1:])
    with np.load("t.npz") as arrays:
        np.testing.assert_array_equal(delivered, arrays["delivered"])


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_what_stays_queued_is_warned_of_and_the_ceiling_gets_no_free_gain():
    sweeps = ["--sweep", "deadlines=1,40", "--sweep", "n_targets=2", "--episodes", 1]
    _, prompt, patient, blocked = bench(*SHORT, *sweeps, policies=["oracle"])[0].tables
    assert not prompt.warnings and "in its queues at the end of the episodes" in patient.warnings[0]
    assert blocked.ceiling.value == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_the_ceiling_survives_an_episode_on_which_the_simplex_method_fails():
    best = Reference(make_setup(ID).task, "hindsight").compute([benchmark_seeds(444)[-1]])
    assert 0.8 * best["earned"].sum() < best["delivered"].sum() <= best["earned"].sum()
