"""What programs and stored files rely on. A failure here is a break: add an id or a migration.

Nothing under fixtures/ is ever rewritten. A new id or format version adds files beside them.
"""

import inspect
import json
import lzma
import pickle
import pkgutil
import shlex
import shutil
import subprocess
import sys
import tomllib
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import typer

from support import python, tris
from tris_agents import load, shipped_names
from tris_agents.storage.card import read_card
from tris_bench import load_results
from tris_bench.cli import app
from tris_bench.leaderboard.entries import read_description
from tris_bench.run.folder import read_records
from tris_gym import TASKS, Scenario, load_channels, load_scenario

FIXTURES = Path(__file__).resolve().parent / "fixtures"


def pinned(name):
    return json.loads((FIXTURES / name).read_text())


def pinned_in_all(pattern):
    """Return the entries of the first release's file, and of those added beside it."""
    return [pinned(path) for path in sorted(FIXTURES.glob(pattern))]


def parameters(path):
    found = pkgutil.resolve_name(path)
    return list(inspect.signature(found).parameters) if callable(found) else []


def flags(command):
    found = typer.main.get_command(app)
    for word in command.split():
        found = found.commands[word]
    return [flag for each in found.params for flag in each.opts]


def seeded_episode(env_id, action):
    """Return the spaces, and a sample of one episode under fixed actions."""
    env = gym.make(env_id, action=action)
    first, size = env.reset(seed=7)[0], env.action_space.shape[0]
    blocks = range(12 if action == "probing" else 100)  # Its loop amplifies rounding errors.
    steps = [env.step(np.sin(np.arange(size) + block).astype(np.float32)) for block in blocks]
    return {
        "spaces": [repr(env.action_space), repr(env.observation_space), sorted(steps[0][4])],
        "observations": [*first[:: len(first) // 8].tolist(), *steps[-1][0][-16:].tolist()],
        "rewards": [step[1] for step in steps[::11]],
        "sum_rates": [step[4]["sum_rate"] for step in steps[::11]],
    }


@pytest.mark.parametrize("names", pinned_in_all("names*.json"))
def test_public_names_keep_their_parameters_and_commands_their_flags(names):
    for path, known in names["python"].items():
        assert [name for name in parameters(path) if name in known] == known, path
    for command, known in names["commands"].items():
        assert set(known) <= set(flags(command)), command
    for path, known in names.get("registered", {}).items():
        assert set(known) <= set(pkgutil.resolve_name(path)), path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "action"),
    [
        *product(TASKS, ["beamformers", "aim", "priorities"]),
        ("TRIS-ISAC-v0", "aim-power"),
        ("TRIS-ISAC-Feedback-v0", "probing"),
    ],
)
def test_spaces_and_a_seeded_episode_are_as_released(env_id, action):
    pins = [each.get(env_id, {}) for each in pinned_in_all("episodes*.json")]
    (then,) = [each[action] for each in pins if action in each]
    now = seeded_episode(env_id, action)
    assert now.pop("spaces") == then.pop("spaces")
    for name, values in then.items():
        np.testing.assert_allclose(now[name], values, rtol=1e-5, atol=1e-6)


def test_a_stored_scenario_opens_and_the_defaults_have_not_moved():
    assert dict(load_scenario(FIXTURES / "scenario-1.toml")) == dict(Scenario())


def test_a_stored_agent_opens_and_acts_as_it_did():
    agent = load(FIXTURES / "agent-1", gym.make("TRIS-ISAC-v0", action="aim"))
    action = agent.predict(np.linspace(-1, 1, agent.observation_size))[0]
    np.testing.assert_allclose(action, pinned("agent-1/action.json"), atol=1e-5)


@pytest.mark.slow
def test_stored_results_open_whole_and_repeat(in_tmp):
    stored = load_results(FIXTURES / "results-1.json")
    assert stored.model_dump(mode="json") == pinned("results-1.json")
    assert (
        tris("bench", "--repeat", FIXTURES / "results-1.json", "--jobs", 1, "--out", "o").code == 0
    )
    for now, then in zip(load_results("o").tables, stored.tables, strict=True):
        assert now.row("zf").score.value == pytest.approx(then.row("zf").score.value, rel=1e-4)


def test_what_was_stored_with_traffic_opens_whole():
    scenario = load_scenario(FIXTURES / "scenario-1-traffic.toml")
    assert (scenario.deadlines, scenario.vary) == ((2, 5), {"unit_power_dbm": (0, 10)})
    results = load_results(FIXTURES / "results-1-traffic.json")
    assert results.model_dump(mode="json") == pinned("results-1-traffic.json")
    env = gym.make("TRIS-ISAC-Traffic-v0")
    agent, observation = load(FIXTURES / "agent-1-td", env), env.reset(seed=7)[0]
    for action in pinned("agent-1-td/actions.json"):
        np.testing.assert_allclose(agent.predict(observation)[0], action, atol=1e-5)
        observation = env.step([1, 1, 1, 1, 0])[0]


OWN_PROBLEM = {
    "objective": "energy_efficiency",
    "at_most": {"power": 0.14},
    "circuit_power_dbm": 15,
}


def test_what_was_stored_with_measures_and_protocol_2_opens_whole():
    own = {"report": ["scnr_db"], "phase_bits": 3, "vary": {"at_least.rate": [1, 4]}}
    scenario = load_scenario(FIXTURES / "scenario-1-measures.toml")
    assert dict(scenario) == dict(Scenario(**OWN_PROBLEM, **own))
    results = load_results(FIXTURES / "results-1-protocol-2.json")
    assert results.model_dump(mode="json") == pinned("results-1-protocol-2.json")
    (record,) = read_records(FIXTURES / "chunk-2.jsonl")
    assert record.model_dump(mode="json") == pinned("chunk-2.jsonl")
    env = gym.make("TRIS-ISAC-v0", **OWN_PROBLEM)
    action = load(FIXTURES / "run-1-unfolded", env).predict(env.reset(seed=7)[0])[0]
    np.testing.assert_allclose(action, pinned("run-1-unfolded/action.json"), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run-1-neural", "run-1-unfolded"])
def test_a_stored_run_resumes_by_its_stored_command(name, in_tmp):
    card = read_card(shutil.copytree(FIXTURES / name, in_tmp / "run"))
    steps, before = card.recipe["steps"] + 16, (in_tmp / "run/curve.csv").read_text().split()
    run = tris(*shlex.split(card.command)[1:], "--steps", steps, "--resume", "--out", "run")
    *kept, last = (in_tmp / "run/curve.csv").read_text().split()
    assert run.code == 0 and kept == before and last.startswith(f"{steps},")


def test_agents_that_version_0_2_pickled_act_as_they_did():
    with lzma.open(FIXTURES / "pickled-agents-1.xz") as file:
        for agent, observation, action in pickle.load(file):
            np.testing.assert_allclose(agent.predict(observation)[0], action, atol=1e-5)


def test_every_shipped_name_stays_and_scheduler_still_finds_the_agent_for_traffic():
    names = "lookahead neural ppo-aim ppo-beamformers ppo-general ppo-priorities ppo-probing"
    names += " ppo-symmetric recurrent sac-aim scheduler unfolded"
    assert set(names.split()) <= set(shipped_names())
    env = gym.make("TRIS-ISAC-Traffic-v0")
    np.testing.assert_equal(load("scheduler", env).weights, load("lookahead", env).weights)


def test_a_stored_entry_opens_whole():
    stored = tomllib.loads((FIXTURES / "entry-1" / "entry.toml").read_text())
    assert dict(read_description(FIXTURES / "entry-1")) == stored


def test_a_stored_episode_opens_whole():
    (record,) = read_records(FIXTURES / "episode-1.json")
    stored = {name: [values] for name, values in pinned("episode-1.json")["columns"].items()}
    assert stored and {name: each.tolist() for name, each in record.columns.items()} == stored


def test_a_stored_dataset_opens():
    assert load_channels(FIXTURES / "dataset-1.npz", "channels").shape == (2, 16, 2)


@pytest.mark.slow
def test_importing_the_environment_loads_no_heavy_library():
    program = "import sys, tris_gym; print({'cvxpy', 'torch', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


# Every path that the first release's docs and examples show, beside those in names.json.
@pytest.mark.parametrize(
    "path",
    [
        "tris_agents.training.recipes:Recipe",
        "tris_baselines.methods:METHODS",
        "tris_baselines.policies:POLICIES",
        "tris_baselines.policies.fixed_aim:best_aim",
        "tris_baselines.relaxation:relaxed_gain_fraction",
        "tris_baselines.solution:Answer",
        "tris_gym._support.errors:InputError",
        "tris_gym.actions:ACTIONS",
        "tris_gym.files:rescale",
        "tris_gym.observations:OBSERVATIONS",
        "tris_gym.observations.features:FeatureObservation",
        "tris_gym.seeds:training_seeds",
        "tris_gym.tasks:TASKS",
        "tris_gym:rewards.REWARDS",
    ],
)
def test_a_documented_path_still_leads_to_its_object(path):
    assert pkgutil.resolve_name(path)


@pytest.mark.slow
def test_a_moved_module_is_one_module_and_still_runs():
    assert pkgutil.resolve_name("tris_gym.scenario:Scenario") is Scenario
    assert python("-m", "tris_bench.settings_page").out.startswith("# Settings")


@pytest.mark.parametrize("name", ["pickles-2.xz", "pickles-3.xz", "pickles-4.xz"])
def test_what_later_releases_pickled_goes_on_as_it_did(name):
    with lzma.open(FIXTURES / name) as file:
        stored = pickle.load(file)
    for env, action, log in stored["environments"]:
        now = [env.step(action)[:2] for _ in range(3)]
        now += [(env.reset()[0], 0.0), env.step(action)[:2]]
        for one, other in zip(now, log, strict=True):
            np.testing.assert_allclose(one[0], other[0], rtol=1e-4, atol=1e-4)
            np.testing.assert_allclose(one[1], other[1], rtol=1e-6)
    for policy, observation, action in stored["policies"]:
        np.testing.assert_allclose(policy.predict(observation)[0], action, atol=1e-5)
    problem, beams, metrics = stored["evaluated"]
    assert problem.evaluate(beams).value == pytest.approx(metrics.value)
    assert problem.evaluate(beams).cost == pytest.approx(metrics.cost)


def test_what_the_first_release_pickled_goes_on_as_it_did():
    with lzma.open(FIXTURES / "pickles-1.xz") as file:
        stored = pickle.load(file)
    for env, action, rewards in stored["environments"]:
        np.testing.assert_allclose([env.step(action)[1] for _ in rewards], rewards, rtol=1e-6)
    for policy, observation, action in stored["policies"]:
        np.testing.assert_allclose(policy.predict(observation)[0], action, atol=1e-5)
    problem, solution = stored["solved"]
    assert problem.evaluate(solution.beamformers).value == pytest.approx(solution.value)
