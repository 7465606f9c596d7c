import csv
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

from support import DATA, SMALL, bench, complex_normal, needs_data, refusal, tris
from tris_agents.loading import SHIPPED_FOLDER
from tris_baselines import make_policy, solve
from tris_bench import load_results, make_plan, make_setup
from tris_gym import Scenario, save_scenario
from tris_gym.utils.seeds import benchmark_seeds, training_seeds, validation_seeds

pytestmark = pytest.mark.usefixtures("in_tmp")
OWN_POLICIES = """
import itertools
import numpy as np
from tris_baselines import make_policy, solve

def from_problem(problem, method="zf"):
    return solve(problem, method)

def from_env(env):
    return make_policy("zf", env)

def from_observation(observation, level=0.0):
    return np.full(7, level)

def fails(env, how):
    blocks, policy = itertools.count(), make_policy("zf", env)
    def act(observation):
        if env.unwrapped.np_random_seed % 100 == 84 and next(blocks) == 2:  # the second episode
            return 1 / 0 if how == "raises" else np.full(96, np.nan)
        return policy.predict(observation)[0]
    return act
"""


@pytest.mark.slow
def test_the_table_matches_a_literal_evaluation(in_tmp):
    flags = ["--env", "TRIS-ISAC-Gain-v0", "--set", "min_rate=12.6", *SMALL]
    results, printed = bench(*flags, policies=["zf", "mrt"])
    env, earned, best = gym.make("TRIS-ISAC-Gain-v0", min_rate=12.6), [], []
    for seed in benchmark_seeds(3):
        observation = env.reset(seed=seed)[0]
        for _ in range(4):
            solution = solve(env.unwrapped.problem)
            observation, reward, *_ = env.step(make_policy("zf", env).predict(observation)[0])
            if solution.status != "infeasible":
                earned.append(max(reward, 0))
                best.append(solution.metrics.gain_fraction)
    table = results.tables[0]
    assert 0 < table.infeasible_blocks == 12 - len(best) < 12
    row = table.row("zf")
    assert row.score.value == pytest.approx(sum(earned) / sum(best), rel=1e-12)
    assert row.objective.value == pytest.approx(np.mean(earned), rel=1e-12)
    assert row.feasible.value == np.mean(np.array(earned) > 0)
    assert table.lead("mrt", "zf").value == pytest.approx(
        table.row("mrt").score.value - row.score.value
    )
    assert f"{100 * row.score.value:.2f}" in printed
    with (in_tmp / "out" / "results.csv").open() as file:
        assert float(next(csv.DictReader(file))["score"]) == row.score.value


def test_the_seed_ranges_never_meet():
    assert benchmark_seeds()[::99] == [1_000_000_000, 1_000_000_099]
    assert max(benchmark_seeds(10**6)) < min(validation_seeds(1)) < min(training_seeds(1000, 0))
    assert not set(training_seeds(1000, 0)) & set(training_seeds(1000, 1))


@pytest.mark.slow
def test_another_reference_and_options():
    results, _ = bench(
        *SMALL, "--reference", "zf", policies=["zf", "start=fp-admm[max_iterations=0]"]
    )
    assert results.tables[0].row("zf").score.value == pytest.approx(1, abs=1e-4)
    assert results.tables[0].row("start").score.value > 1


@pytest.mark.slow
@pytest.mark.parametrize("module", ["own_policies", "own_policies.py"])
def test_a_users_function_takes_a_problem_an_env_or_an_observation(in_tmp, module):
    (in_tmp / "own_policies.py").write_text(OWN_POLICIES)
    own = ["from_problem", "from_env", "from_observation[action=aim,level=0.6]"]
    policies = ["zf", *(f"{module}:{name}" for name in own), f"fixed-aim[action={[0.6] * 7}]"]
    scores = [row.score.value for row in bench(*SMALL, policies=policies)[0].tables[0].rows]
    assert scores[1:] == pytest.approx([scores[0], scores[0], scores[4], scores[3]], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("how", "words"), [("raises", "ZeroDivisionError"), ("nan", "NaN")])
def test_a_failing_policy_is_reported_and_the_rest_survives(in_tmp, how, words):
    (in_tmp / "own.py").write_text(OWN_POLICIES)
    run = tris(
        "bench", *SMALL, "--policy", "zf", "--policy", f"own.py:fails[how={how}]", "--out", "o"
    )
    assert run.code == 1 and "seed 1000000001, block 2" in run.out and words in run.out
    sound, failed = load_results("o").tables[0].rows
    assert (sound.feasible.value, failed.feasible.value, failed.failed_episodes) == (1, 10 / 12, 1)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["PPO", "SAC", "TD3", "A2C"])
def test_a_users_stable_baselines_model(algo):
    import stable_baselines3

    small = {"buffer_size": 10} if algo in ("SAC", "TD3") else {}
    env = gym.make("TRIS-ISAC-v0", action="aim", min_gain_fraction=0)
    model = getattr(stable_baselines3, algo)("MlpPolicy", env, seed=0, **small)
    model.save("model.zip")
    flags = [
        "--episodes",
        1,
        "--set",
        "episode_blocks=1",
        "--set",
        "min_gain_fraction=0",
        "--jobs",
        1,
    ]
    row = bench(*flags, policies=["model.zip"])[0].tables[0].rows[0]
    action = model.predict(env.reset(seed=benchmark_seeds(1)[0])[0], deterministic=True)[0]
    assert row.objective.value == pytest.approx(env.step(action)[1])
    assert "action has shape (7,)" in refusal(
        "bench", "--policy", "model.zip", "--set", "n_users=3"
    )


@pytest.mark.slow
def test_training_seeds_are_pooled(in_tmp):
    for seed in range(2):
        folder = shutil.copytree(
            SHIPPED_FOLDER / "ppo-aim" / "TRIS-ISAC-v0", in_tmp / f"run={seed}"
        )
        card = json.loads((folder / "agent.json").read_text())
        (folder / "agent.json").write_text(json.dumps(card | {"seed": seed}))
    rows = bench(*SMALL, policies=["run=0", "run=1", "all=run=0", "all=sac-aim"])[0].tables[0].rows
    assert [(row.policy, len(row.run_scores)) for row in rows] == [
        ("run=0 and 1 more", 2),
        ("all", 2),
    ]
    assert rows[1].score.value == pytest.approx(np.mean(rows[1].run_scores))


@pytest.mark.slow
def test_a_sweep_equals_separate_runs_and_skips_what_does_not_fit():
    sweeps = ["--sweep", "n_users=2,3", "--sweep", "array=2x2,4x4"]
    swept, printed = bench(*SMALL, *sweeps, policies=["zf", "ppo-aim"])
    alone, _ = bench(*SMALL, "--set", "n_users=3", out="alone")
    assert [table.changes for table in swept.tables[2:4]] == [{"n_users": 3}, {"array": "2x2"}]
    assert swept.tables[2].row("zf").score == alone.tables[0].row("zf").score
    assert "ppo-aim was not evaluated" in printed and "n_users=2, not 3" in printed


@pytest.mark.slow
@pytest.mark.usefixtures("brief_tuning")
@pytest.mark.parametrize(
    ("policy", "sweep", "cause"),
    [
        ("line-search-aim", "csi_delay=0,1", "needs the true channels"),
        ("fixed-gain", "n_targets=1,0", "needs a target"),
        ("hold-track", "n_targets=1,0", "needs a target"),
    ],
)
def test_a_baseline_that_does_not_fit_gets_no_row(policy, sweep, cause):
    results, _ = bench(*SMALL, "--sweep", sweep, policies=[policy, "zf"])
    fitting, other = results.tables[-2:]
    assert policy in [row.policy for row in fitting.rows] and not results.failures
    assert cause in other.not_played[policy] and [row.policy for row in other.rows] == ["zf"]


@pytest.mark.slow
def test_a_gain_that_is_tuned_for_another_task_is_remarked_on():
    results, printed = bench(*SMALL, policies=["fixed-gain", "own=fixed-gain[fraction=0.9]"])
    assert printed.count("ignores this task's threshold") == 1
    assert results.tables[0].row("own").feasible.value == 1


@pytest.mark.slow
def test_no_file_is_blamed_for_what_follows_from_a_flag():
    printed = bench(*SMALL, "--env", "TRIS-ISAC-MultiTarget-v0", "--set", "n_targets=0")[1]
    assert "A file sets" not in printed


@pytest.mark.slow
def test_results_json_is_enough_to_run_it_again():
    np.save("h.npy", complex_normal(np.random.default_rng(0), 12, 16, 2))
    file = [
        "--channels",
        "h.npy",
        "--axes",
        "block,unit,user",
        "--convention",
        "plain",
        "--snr-db",
        30,
    ]
    first, printed = bench(*file, *SMALL, "--sweep", "unit_power_dbm=20")
    again, _ = bench("--repeat", "out/results.json", "--jobs", 1, policies=[], out="again")
    assert [t.rows[0].score for t in first.tables] == [t.rows[0].score for t in again.tables]
    assert (
        "30.0 dB" in printed
        and first.tables[1].reference_objective > first.tables[0].reference_objective + 4
    )
    np.save("h.npy", np.ones((12, 16, 2), complex))
    assert "has changed" in refusal("bench", "--repeat", "out/results.json")


@pytest.mark.slow
def test_a_folder_with_other_results_is_not_overwritten_silently(in_tmp):
    bench(*SMALL)
    before = (in_tmp / "out" / "results.json").read_bytes()
    same = ["bench", *SMALL, "--out", "out", "--policy", "zf"]
    assert "differ in n_users" in refusal(*same, "--set", "n_users=3")
    assert "--resume" in refusal(*same, "--policy", "mrt")
    assert (in_tmp / "out" / "results.json").read_bytes() == before
    assert "4 of 6 jobs are reused" in bench(*SMALL, "--resume", policies=["zf", "mrt"])[1]
    assert len(bench(*SMALL, "--overwrite", policies=["mrt"])[0].tables[0].rows) == 1
    assert "already holds files" in refusal(
        "bench", *SMALL, "--policy", "zf", "--out", "out/figures"
    )


@pytest.mark.slow
def test_a_changed_policy_is_not_served_from_earlier_episodes(in_tmp):
    (in_tmp / "own.py").write_text(OWN_POLICIES)
    bench(*SMALL, policies=["own.py:from_problem"])
    (in_tmp / "own.py").write_text(OWN_POLICIES.replace('"zf"', '"mrt"'))
    assert "code or weights" in refusal(
        "bench", *SMALL, "--policy", "own.py:from_problem", "--out", "out"
    )


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["TRIS-ISAC-Delayed-v0", "TRIS-ISAC-Tracking-v0"])
def test_a_hidden_truth_makes_the_reference_a_ceiling(env_id):
    results, printed = bench("--env", env_id, *SMALL)
    env, best = gym.make(env_id).unwrapped, []
    for seed in benchmark_seeds(3):
        env.reset(seed=seed)
        for _ in range(4):
            best.append(solve(env.reference_problem).value)
            env.step(env.action_space.sample())
    assert results.tables[0].reference_objective == pytest.approx(np.mean(best))
    assert "unreachable ceiling" in printed
    assert env.reference_problem.min_gain.any() == ("Delayed" in env_id)


@pytest.mark.slow
def test_no_policy_lies_above_the_frontier():
    results, _ = bench(*SMALL, policies=["oracle", "zf"])
    gains, rates = np.transpose(results.frontier)
    assert (np.diff(rates) < 0).all() and gains[-1] > 0.999
    for row, nearness in zip(results.tables[0].rows, (0.98, 0.8), strict=True):
        gain, rate = row.frontier_point
        assert nearness < rate / np.interp(gain, gains, rates) < 1.0001


PUBLISHED = {
    "eth_insite_B16_U16.mat": "H unit,user,block plain --users 0,1 --set array=16x1",
    "wxy_isac_channel.mat": "H_total{1} unit,user hermitian --snr-db 30",
    "lin_pcsi.mat": "pcsi block,user,unit plain --set array=64x1 --snr-db 30",
    "rlsolver_HallN16K16.npy": "array block,user,unit plain --users 0-2 --snr-db 30",
}


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_files_run_through_solve_and_bench(name):
    variable, axes, convention, *more = PUBLISHED[name].split()
    flags = ["--channels", DATA / name, "--variable", variable, "--axes", axes, *more]
    flags += ["--convention", convention, "--jobs", 1]
    assert 0.5 < bench(*flags)[0].tables[0].rows[0].score.value <= 1.0001
    assert tris("solve", *flags).code == 0
    with np.load("solutions.npz") as solved:
        assert solved["feasible"].all()


@pytest.mark.slow
def test_policies_share_no_helper_module_and_keep_no_state(in_tmp):
    policy = """
import numpy as np
from config import LEAN
rng = np.random.default_rng(0)
def act(observation):
    return LEAN + rng.uniform(0, 0.1, 7)
"""
    for name, lean in (("a", 0.6), ("b", -1.0)):
        (in_tmp / name).mkdir()
        (in_tmp / name / "policy.py").write_text(policy)
        (in_tmp / name / "config.py").write_text(f"LEAN = {lean}")
    names = [f"{name}/policy.py:act[action=aim]" for name in "ab"]
    together = bench(*SMALL, "--sweep", "noise_dbm=-80", policies=names)[0].tables[0].rows
    alone = bench(*SMALL, policies=names[:1], out="alone")[0].tables[0].rows
    assert (
        together[0].score == alone[0].score and together[1].score.value == 0 < alone[0].score.value
    )
    (in_tmp / "a" / "config.py").write_text("LEAN = 0.75")
    assert (
        "has changed since" in bench("--repeat", "alone", "--jobs", 1, policies=[], out="again")[1]
    )


def test_agents_of_other_channels_or_of_one_seed_are_not_pooled(in_tmp):
    for name, changes in {"a": {}, "b": {}, "c": {"seed": 1, "channels_digest": "f00"}}.items():
        folder = shutil.copytree(SHIPPED_FOLDER / "ppo-aim" / "TRIS-ISAC-v0", in_tmp / name)
        card = json.loads((folder / "agent.json").read_text())
        (folder / "agent.json").write_text(json.dumps(card | changes))
    assert [entry.label for entry in make_plan(policies=["a", "a/", "b", "c"]).policies] == list(
        "abc"
    )


@pytest.mark.slow
def test_a_table_says_how_it_departs_from_its_id():
    save_scenario(Scenario(user_weights=[1, 5]), "all.json")
    flags = ["--env", "TRIS-ISAC-Gain-v0", "--scenario", "all.json", "--sweep", "min_rate=5,30"]
    printed = bench(*SMALL, *flags)[1]
    assert (
        "differs from TRIS-ISAC-Gain-v0" in printed
        and "Gain-v0 with objective = sum_rate" in printed
    )
    assert "weighted sum rate" in printed and "min_rate has no effect" in printed


@pytest.mark.slow
def test_the_reference_does_not_decide_which_blocks_count():
    flags = ["--env", "TRIS-ISAC-Gain-v0", "--set", "min_rate=12.6", *SMALL]
    tables = [
        bench(*flags, "--reference", name, out=name)[0].tables[0] for name in ("oracle", "zf")
    ]
    assert (
        tables[0].infeasible_blocks > 0
        and tables[0].rows[0].objective == tables[1].rows[0].objective
    )


def test_a_short_file_is_cut_into_episodes_unless_their_length_is_given():
    np.savez("h.npz", H=np.ones((20, 16, 2), complex), H_axes="block,unit,user", convention="plain")
    cut, whole = (
        make_plan(make_setup(settings=each, channels="h.npz"), protocol=1)
        for each in ({}, {"episode_blocks": 100})
    )
    assert (len(cut.seeds), cut.setup.scenario.episode_blocks) == (10, 2)
    assert (len(whole.seeds), whole.setup.scenario.episode_blocks) == (1, 100)


@pytest.mark.parametrize("protocol", [1, 2])
@pytest.mark.parametrize("n_blocks", [3, 10, 19, 25, 105, 997, 1050])
def test_by_default_no_block_of_a_file_is_played_twice(n_blocks, protocol):
    channels = np.ones((n_blocks, 16, 2), complex)
    np.savez("h.npz", H=channels, H_axes="block,unit,user", convention="plain")
    plan = make_plan(make_setup(channels="h.npz"), ["zf"], protocol=protocol)
    assert 0.95 * n_blocks <= len(plan.seeds) * plan.setup.scenario.episode_blocks <= n_blocks
    assert len(plan.seeds) >= min(n_blocks, 10)


@pytest.mark.slow
def test_few_episodes_get_no_interval_and_identical_methods_tie(in_tmp):
    for episodes in (9, 10):
        words = ["--episodes", episodes, "--set", "episode_blocks=1", "--jobs", 1, "--overwrite"]
        results, printed = bench(*words, policies=["fp-start", "fp-admm[max_iterations=0]"])
        table = results.tables[0]
        estimates = [table.rows[0].score, table.rows[0].feasible, table.differences[0].score]
        assert [each.low is None for each in estimates] == [episodes < 10] * 3
        latex = (in_tmp / "out" / "table.tex").read_text()
        assert ("too few episodes" in printed) == ("too few episodes" in latex) == (episodes < 10)
        assert table.differences[0].verdict() == "tie" and " tie" in printed


def test_the_default_policies_have_margins_where_the_truth_is_hidden():
    for env_id in ("TRIS-ISAC-v0", "TRIS-ISAC-Delayed-v0", "TRIS-ISAC-Tracking-v0"):
        options = {entry.source: entry.options for entry in make_plan(env_id).policies}
        for name in ("zf", "zf-select", "rzf", "fp-start", "fp-admm"):
            assert (options[name].get("margin", 0) > 0) == (env_id != "TRIS-ISAC-v0")


@pytest.mark.slow
def test_an_agents_row_has_its_training_steps():
    results, printed = bench(*SMALL, policies=["zf", "ppo-aim"])
    assert [row.training_steps for row in results.tables[0].rows] == [None, 26_001_408]
    assert "26,001,408" in printed
