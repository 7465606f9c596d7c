import shutil

import gymnasium as gym
import pytest

from support import bench, python
from tris_agents import load, recommended
from tris_agents.loading import SHIPPED_FOLDER
from tris_gym import InputError, Scenario
from tris_gym.tasks import TASKS, task_settings

# The least score on the first three episodes of the benchmark.
FLOORS = {
    ("ppo-aim", "TRIS-ISAC-v0"): 0.95,
    ("ppo-aim", "TRIS-ISAC-Gain-v0"): 0.94,
    ("ppo-aim", "TRIS-ISAC-MultiTarget-v0"): 0.88,
    ("ppo-aim", "TRIS-ISAC-Delayed-v0"): 0.48,
    ("ppo-aim", "TRIS-ISAC-Tracking-v0"): 0.92,
    ("ppo-aim", "TRIS-ISAC-Fair-v0"): 0.65,
    ("sac-aim", "TRIS-ISAC-v0"): 0.94,
    ("sac-aim", "TRIS-ISAC-Gain-v0"): 0.92,
    ("neural", "TRIS-ISAC-v0"): 0.97,
    ("neural", "TRIS-ISAC-Gain-v0"): 0.97,
    ("neural", "TRIS-ISAC-Crowded-v0"): 0.88,
    ("scheduler", "TRIS-ISAC-Crowded-v0"): 0.96,
    ("lookahead", "TRIS-ISAC-Traffic-v0"): 0.93,
    ("ppo-priorities", "TRIS-ISAC-Traffic-v0"): 0.88,
    ("ppo-probing", "TRIS-ISAC-Feedback-v0"): 0.7,
    ("unfolded", "TRIS-ISAC-Varied-v0"): 0.99,
    ("unfolded", "TRIS-ISAC-Gain-v0"): 0.99,
    ("unfolded", "TRIS-ISAC-MultiTarget-v0"): 0.985,
    ("unfolded", "TRIS-ISAC-Fair-v0"): 0.97,
    ("unfolded", "TRIS-ISAC-CRB-v0"): 0.92,
    ("ppo-aim", "TRIS-ISAC-CRB-v0"): 0.6,
    ("recurrent", "TRIS-ISAC-Feedback-v0"): 0.72,
    ("ppo-general", "TRIS-ISAC-Varied-v0"): 0.92,
    ("ppo-general", "TRIS-ISAC-Gain-v0"): 0.92,
    ("ppo-symmetric", "TRIS-ISAC-v0"): 0.96,
    ("ppo-beamformers", "TRIS-ISAC-v0"): 0.15,
}
UNSCORED = ("ppo-beamformers", "TRIS-ISAC-Gain-v0")


@pytest.mark.slow
@pytest.mark.usefixtures("in_tmp", "no_figures", "brief_tuning")
@pytest.mark.parametrize("env_id", sorted({env_id for _, env_id in FLOORS}))
def test_each_agent_scores(env_id):
    floors = {name: floor for (name, each), floor in FLOORS.items() if each == env_id}
    size = ["--episodes", 3] if "CRB" not in env_id else ["--protocol", 2, "--episodes", 30]
    table = bench("--env", env_id, "--jobs", 1, *size, policies=floors)[0].tables[0]
    for name, floor in floors.items():
        assert floor <= table.row(name).score.value <= 1, name


@pytest.mark.slow
def test_every_kind_of_network_acts_in_a_fresh_process_without_torch():
    program = """
import sys, gymnasium as gym, tris_agents
for name, action in [
    ("ppo-general", "aim"),
    ("neural", "beamformers"),
    ("unfolded", "beamformers"),
    ("ppo-symmetric", "beamformers"),
    ("scheduler", "priorities"),
]:
    env = gym.make("TRIS-ISAC-v0", action=action, n_users=8 if name == "scheduler" else 2)
    print(env.step(tris_agents.load(name, env).predict(env.reset(seed=0)[0])[0])[1] > 20)
print("torch" not in sys.modules)
"""
    assert python("-c", program).out.split() == ["True"] * 6


def test_the_raw_gain_agent_aims_at_each_copys_own_target():
    env = gym.make_vec(UNSCORED[1], 100)
    actions = load(UNSCORED[0], env).predict(env.reset(seed=0)[0])[0]
    own = env.step(actions)[4]["gain_fraction"]
    env.reset(seed=0)
    swapped = env.step(actions[::-1].copy())[4]["gain_fraction"]
    assert own.mean() > 0.99 and swapped.mean() < 0.5


def test_a_misfit_is_told_of_the_agent_with_its_objective():
    with pytest.raises(InputError, match="trained with n_users=4, not 2"):
        load("ppo-aim", gym.make("TRIS-ISAC-Fair-v0", n_users=2))


RECOMMENDED = {
    "TRIS-ISAC-Crowded-v0": ["scheduler"],
    "TRIS-ISAC-Traffic-v0": ["lookahead", "ppo-priorities"],
    "TRIS-ISAC-Feedback-v0": ["recurrent", "ppo-probing"],
    "TRIS-ISAC-Tracking-v0": ["ppo-aim"],
    "TRIS-ISAC-FewBit-v0": ["ppo-aim"],
    "TRIS-ISAC-Delayed-v0": ["ppo-aim"],
    "TRIS-ISAC-Varied-v0": ["unfolded", "ppo-general"],
}


@pytest.mark.slow
@pytest.mark.parametrize("env_id", TASKS)
def test_each_task_has_its_recommended_agents(env_id):
    expected = RECOMMENDED.get(env_id, ["unfolded", "ppo-aim"])
    assert recommended(Scenario(**task_settings(env_id))) == expected


def test_a_recommendation_follows_the_settings():
    assert recommended(Scenario(n_users=3)) == ["unfolded"]
    assert recommended(Scenario(n_users=16)) == ["scheduler"]
    assert recommended(Scenario(objective="secrecy_rate")) == []


def test_the_shipped_folder_holds_just_these_small_agents():
    assert {(path.parent.name, path.name) for path in SHIPPED_FOLDER.glob("*/*")} == {
        *FLOORS,
        UNSCORED,
    }
    files = list(SHIPPED_FOLDER.glob("*/*/*"))
    assert {path.name for path in files} == {"agent.json", "weights.safetensors"}
    assert sum(path.stat().st_size for path in files) < 10e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "env_id", "settings"),
    [
        *(
            ("neural", env_id, settings)
            for env_id in ("TRIS-ISAC-v0", "TRIS-ISAC-Gain-v0")
            for settings in ({"array": (8, 8)}, {"n_users": 3}, {"n_users": 4})
        ),
        ("unfolded", "TRIS-ISAC-Fair-v0", {"array": (8, 8)}),
        ("unfolded", "TRIS-ISAC-Fair-v0", {"n_users": 6}),
        ("unfolded", "TRIS-ISAC-v0", {"n_users": 4}),
        *(("scheduler", "TRIS-ISAC-v0", {"n_users": n, "action": "priorities"}) for n in (4, 12)),
    ],
    ids=str,
)
def test_the_weights_carry_over_to_other_sizes(name, env_id, settings):
    from tris_baselines import solve_batch

    env = gym.make_vec(env_id, 40, **settings)
    observations = env.reset(seed=0)[0]
    best = sum(
        each.metrics.objective * each.feasible for each in solve_batch(env.problems, n_jobs=1)
    )
    assert env.step(load(name, env).predict(observations)[0])[1].clip(0).sum() > 0.9 * best


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("ppo-aim", {}, "Make it with action='aim'"),
        ("ppo-aim", {"action": "aim", "n_users": 3}, "n_users=2, not 3"),
        ("ppo-beamformers", {"array": (2, 2)}, "n_units=16, not 4"),
        ("neural", {"n_targets": 2}, "n_targets=1, not 2"),
        ("scheduler", {"action": "priorities", "csi_delay": 1}, "estimates_users=False"),
        ("nueral", {}, "Did you mean 'neural'"),
    ],
)
def test_an_agent_that_does_not_fit_names_the_mismatch(name, options, words):
    with pytest.raises(InputError, match=words):
        load(name, gym.make("TRIS-ISAC-v0", **options))


@pytest.mark.parametrize(
    ("file", "damage", "words"),
    [
        ("agent.json", lambda data: data[:200], "truncated"),
        ("agent.json", lambda data: data.replace(b'version": 1', b'version": 2'), "Upgrade"),
        ("weights.safetensors", lambda data: data[:-9], "Cannot read"),
    ],
)
def test_a_damaged_or_newer_agent_is_refused(file, damage, words, tmp_path):
    folder = shutil.copytree(SHIPPED_FOLDER / "ppo-aim" / "TRIS-ISAC-v0", tmp_path / "agent")
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(InputError, match=words):
        load(folder, gym.make("TRIS-ISAC-v0", action="aim"))
