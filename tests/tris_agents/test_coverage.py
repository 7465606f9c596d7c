"""A shipped agent says when it is used outside its training conditions, and only then."""

import gymnasium as gym
import numpy as np
import pytest

from support import SMALL, bench
from tris_agents import UntrainedWarning, load
from tris_agents.loading import SHIPPED_FOLDER, find_agent
from tris_agents.storage.card import read_card
from tris_gym import Scenario


def load_on(name, env_id="TRIS-ISAC-v0", channels=None, **settings):
    card = find_agent(name, gym.make(env_id, **settings).unwrapped.scenario)[1]
    modes = {"action": card.action, "observation": card.observation}
    return load(name, gym.make(env_id, channels=channels, **modes, **settings))


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(SHIPPED_FOLDER.glob("*/*")), ids=lambda each: each.name)
def test_it_is_silent_on_its_own_id(folder):
    assert load_on(folder.parent.name, folder.name, episode_blocks=7)
    assert read_card(folder).env == folder.name


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ppo-aim", {"user_speed": 20, "user_distance": [35, 40]}),
        ("ppo-general", {}),
        ("ppo-general", {"objective": "gain", "min_rate": 3, "unit_power_dbm": -5}),
        ("ppo-general", {"env_id": "TRIS-ISAC-Varied-v0", "objective": "gain"}),
        ("scheduler", {"n_users": 12, "min_gain_fraction": 0.6}),
        ("neural", {"n_users": 4, "array": (8, 8), "user_weights": [1, 2, 2, 1]}),
    ],
)
def test_it_is_silent_within_its_ranges(name, settings):
    assert load_on(name, **settings)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("ppo-aim", {"unit_power_dbm": 0}, r"unit_power_dbm 0 \(trained on 10\)"),
        ("ppo-aim", {"env_id": "TRIS-ISAC-Varied-v0"}, "unit_power_dbm -20 to 20"),
        ("ppo-aim", {"min_gain_dbm": -40}, r"min_gain_dbm -40 \(not set in training\)"),
        ("ppo-aim", {"user_weights": [1, 2]}, "user_weights 0.5 to 1"),
        ("sac-aim", {"array": (8, 8)}, r"array 8x8 \(trained on 4x4\)"),
        ("ppo-general", {"unit_power_dbm": 30}, "trained on -20 to 20"),
        ("ppo-general", {"channels": np.full((3, 16, 2), 1e-5)}, "recorded channels"),
        ("scheduler", {"n_users": 16}, r"n_users 16 \(trained on 4 to 12\)"),
        ("neural", {"n_users": 12}, r"n_users 12 \(trained on 4 to 8\)"),
        ("neural", {"env_id": "TRIS-ISAC-Delayed-v0"}, "csi_delay 1"),
    ],
)
def test_it_names_what_is_new_to_it(name, settings, words):
    with pytest.warns(UntrainedWarning, match=f"^{name} is used outside.*{words}"):
        load_on(name, **settings)


def test_it_speaks_up_when_a_reset_takes_it_outside():
    env = gym.make("TRIS-ISAC-v0", action="aim")
    agent = load("ppo-aim", env)
    with pytest.warns(UntrainedWarning, match="noise_dbm -70"):
        agent.predict(env.reset(options={"noise_dbm": -70})[0])


@pytest.mark.slow
def test_the_warning_stays_with_the_table_that_it_concerns(in_tmp, no_figures):
    results, printed = bench("--sweep", "rician_factor=9", *SMALL, policies=["ppo-aim"])
    assert [len(table.warnings) for table in results.tables] == [0, 1]
    assert "outside its" in results.tables[1].warnings[0] and "outside" in printed


@pytest.mark.parametrize(("n_users", "folder"), [(4, "TRIS-ISAC-v0"), (5, "TRIS-ISAC-Crowded-v0")])
def test_neural_takes_the_weights_for_that_many_users(n_users, folder):
    assert find_agent("neural", Scenario(n_users=n_users))[0].name == folder
