import csv
from pathlib import Path

import numpy as np
import pytest

from support import bench, complex_normal, refusal, tris
from tris_bench import load_results, make_plan, make_setup
from tris_bench.planning.protocols import has_memory
from tris_gym import Recording, benchmark_seeds, register_task

pytestmark = pytest.mark.usefixtures("in_tmp", "no_figures")
TWO = ["--protocol", 2, "--jobs", 1]
OWN = """
from pathlib import Path
import numpy as np

with open("log.txt", "a") as log:
    log.write("import ")

def single(observation, path=None):
    lean = float(Path(path).read_text()) if path else 0.6
    return np.full(7, lean)

def several(observations):
    with open("log.txt", "a") as log:
        log.write(f"{len(observations)} ")
    return np.full((len(observations), 7), 0.6)

def picky(observations):
    return np.full((len(observations), 7), 0.6) / int((observations[:, 0] < 0.5).all())

def made(env):
    return lambda observations: np.full((env.num_envs, 7), 0.6)

def any_options(observation, **options):
    return np.full(7, options["batch"] + options["training_steps"])

def own_options(observation, batch, training_steps):
    return np.full(7, batch * training_steps)
"""


def size(env="TRIS-ISAC-v0", settings=None, **options):
    plan = make_plan(make_setup(env, settings), ["zf"], **options)
    assert plan.seeds == benchmark_seeds(len(plan.seeds))
    return plan.protocol_version, len(plan.seeds), plan.setup.scenario.episode_blocks


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("", 100, (10_000, 1)),
        ("Gain-", 100, (10_000, 1)),
        ("MultiTarget-", 100, (10_000, 1)),
        ("Delayed-", 100, (10_000, 1)),
        ("Varied-", 100, (10_000, 1)),
        ("Crowded-", 25, (2500, 1)),
        ("Fair-", 10, (2500, 1)),
        ("Tracking-", 100, (1000, 100)),
        ("Traffic-", 50, (2000, 50)),
    ],
)
def test_the_sizes_of_both_protocols_are_fixed(name, first, second):
    assert size(f"TRIS-ISAC-{name}v0") == (2, *second)
    assert size(f"TRIS-ISAC-{name}v0", protocol=1) == (1, 100, first)


def test_episodes_or_their_length_without_a_protocol_mean_protocol_1():
    assert size(episodes=7) == (1, 7, 100)
    assert size(settings={"episode_blocks": 3}) == (1, 100, 3)
    assert size(sweeps={"episode_blocks": [2]}) == (1, 100, 100)
    assert size(episodes=7, protocol=2) == (2, 7, 1)
    assert size(settings={"episode_blocks": 4}, protocol=2) == (2, 2500, 4)
    assert size(sweeps={"episode_blocks": [50]}, protocol=2) == (2, 200, 1)
    assert "Give 1 or 2" in refusal("bench", "--protocol", 3)


def test_the_size_follows_the_problem():
    assert size(settings={"n_users": 5}) == (2, 2500, 1)
    assert size(settings={"at_least": {"rate": 2}}) == (2, 1000, 1)
    assert size(sweeps={"gain_memory": [0, 0.9]}) == (2, 1000, 100)
    register_task("Mine-v0", benchmark_episodes=4000)
    assert size("Mine-v0") == size("Mine-v0", {"noise_dbm": -80}) == (2, 4000, 1)
    assert size("Mine-v0", {"n_users": 5}) == (2, 2500, 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_file_is_played_block_by_block_only_if_its_blocks_are_independent(seed):
    rng = np.random.default_rng(seed)
    drops = complex_normal(rng, 400, 16, 2)
    shadowed = drops * np.exp(rng.normal(0, 1, (20, 1, 2))).repeat(20, axis=0)
    fading = drops + 0.7 * np.roll(drops, 1, axis=0)
    found = [has_memory(Recording(each)) for each in (drops, shadowed, fading)]
    assert found == [False, True, True]
    for channels, episodes in ((drops, 400), (fading, 10)):
        np.savez(
            name := f"{episodes}.npz", H=channels, H_axes="block,unit,user", convention="plain"
        )
        assert len(make_plan(make_setup(channels=name), ["zf"]).seeds) == episodes


@pytest.mark.slow
def test_tables_are_sorted_and_the_reference_has_no_interval():
    results, printed = bench(*TWO, "--episodes", 30, policies=["mrt", "oracle", "rzf"])
    table = results.tables[0]
    assert table.row("oracle").score.low is None and table.row("rzf").score.low
    lead, score = table.lead("oracle", "mrt"), table.row("mrt").score
    assert (lead.low, lead.high) == pytest.approx((1 - score.high, 1 - score.low), abs=1e-5)
    for text in (printed, Path("out/table.tex").read_text(), Path("out/results.csv").read_text()):
        assert text.index("\noracle") < text.index("\nrzf") < text.index("\nmrt")
    assert "median episode" not in printed and "episode_blocks" not in printed
    assert "Pass --protocol 2" in refusal(
        "bench", "--episodes", 30, "--policy", "mrt", "--out", "out"
    )


@pytest.mark.slow
def test_users_code_is_loaded_once_for_each_chunk_and_gets_a_batch_if_it_asks():
    Path("own.py").write_text(OWN)
    names = ["single[", "several[batch=true,", "made[batch=true,"]
    names += ["own_options[batch=0.3,training_steps=2,", "any_options[batch=0.6,training_steps=0,"]
    policies = [f"own.py:{name}action=aim]" for name in names]
    table = bench(*TWO, "--episodes", 600, "--reference", "mrt", policies=policies)[0].tables[0]
    assert len({row.score for row in table.rows}) == 1 and table.timed_blocks == 50
    log = Path("log.txt").read_text().split()
    assert log.count("import") < 40 and {*log} == {"import", "500", "100", "1"}
    assert len(list(Path("out/episodes").iterdir())) == 12


@pytest.mark.slow
def test_a_failure_in_a_batch_is_traced_to_its_episodes():
    Path("own.py").write_text("import numpy; numpy.seterr(divide='ignore')" + OWN)
    batch = "own.py:picky[action=aim,batch=true]"

    env = make_setup(settings={"episode_blocks": 1}).make_env(action="aim")
    bad = [seed for seed in benchmark_seeds(40) if env.reset(seed=seed)[0][0] >= 0.5]
    assert tris("bench", *TWO, "--episodes", 40, "--policy", batch, "--out", "o").code == 1
    assert [each.seed for each in load_results("o").failures] == bad and 0 < len(bad) < 40


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leans", "episodes", "verdict"),
    [
        ((0.6, 0.6, 0.6), 20, "needs more episodes"),
        ((0.2, 0.6, 0.95), 500, "needs more seeds"),
    ],
)
def test_a_pattern_in_an_option_pools_runs(leans, episodes, verdict):
    Path("own.py").write_text(OWN)
    for run, lean in enumerate(leans):
        Path(f"runs/{run}").mkdir(parents=True)
        Path(f"runs/{run}/lean.txt").write_text(str(lean))
    policies = ["mine=own.py:single[action=aim,path=runs/*/lean.txt,training_steps=2e6]"]
    policies += ["one=own.py:single[action=aim]"]
    results, printed = bench(*TWO, "--episodes", episodes, policies=policies)
    table = results.tables[0]
    assert table.row("mine").run_scores[1] == table.row("one").score.value
    assert table.difference("one", "mine").verdict() == f"not clear: {verdict}"
    assert (
        table.row("mine").training_steps == 2_000_000
        and "pools several runs, whose scores are" in printed
    )
    assert "in order, path=runs/0/lean.txt, path=runs/1/lean.txt" in printed
    with Path("out/results.csv").open() as file:
        line = next(each for each in csv.DictReader(file) if each["policy"] == "mine")
    assert [*map(float, line["run_scores"].split())] == table.row("mine").run_scores


def test_a_quoted_or_unmatched_pattern_stays_as_typed():
    Path("own.py").write_text(OWN)
    for typed, value in (("'*.py'", "*.py"), ("a*b", "a*b"), ("*.py", "own.py")):
        (entry,) = make_plan(policies=[f"own.py:single[path={typed}]"]).policies
        assert entry.options == {"path": value}
    assert "one file from each pattern" in refusal(
        "bench", "--policy", "own.py:single[a=*.py,b=*.pt]"
    )
    assert "whole number" in refusal("bench", "--policy", "own.py:single[training_steps=many]")
    assert "true or false" in refusal("bench", "--policy", "own.py:single[batch=3]")
    assert "no option" in refusal("bench", "--policy", "zf[batch=true]")
    assert "Did you mean 'batch'" in refusal("bench", "--policy", "own.py:single[bach=true]")
