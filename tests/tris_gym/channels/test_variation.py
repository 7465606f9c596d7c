"""An episode under `vary` is the episode that its drawn settings give without it."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from support import complex_normal, tris
from tris_baselines import OracleReward, make_policy, solve
from tris_gym import InputError, Scenario, load_scenario, save_scenario
from tris_gym.io import parse_setting
from tris_gym.utils.errors import InputWarning

ID = "TRIS-ISAC-Varied-v0"
LEVELS = {"unit_power_dbm": [0, 20], "noise_dbm": [-95, -80]}
GEOMETRY = {"rician_factor": [0, 9], "user_path_loss_exponent": [2, 4], "target_height": [1, 20]}
GEOMETRY |= {"reference_loss_db": [20, 40], "target_path_loss_exponent": [2, 3]}
CASES = [
    {"vary": LEVELS | GEOMETRY | {"min_gain_fraction": [0.3, 0.9], "user_height": [0, 9]}},
    {"vary": LEVELS | {"min_rate": [1, 9]}, "objective": "gain"},
    {"vary": LEVELS | {"min_gain_dbm": [-50, -30]}, "power_limit": "total"},
    {"vary": LEVELS, "min_gain_dbm": -40, "csi_delay": 1, "csi_error_db": -20, "history": 2},
    {"vary": LEVELS, "max_track_error_deg": 0.5, "min_gain_fraction": 0},
    {"vary": LEVELS, "channels": 1e-5 * complex_normal(np.random.default_rng(0), 9, 16, 2)},
]


def varied_and_fixed(case, seed, **modes):
    varied = gym.make("TRIS-ISAC-v0", **case, **modes).unwrapped
    first = varied.reset(seed=seed)[0]
    keywords = {"scenario": varied.episode_scenario, "channels": case.get("channels")}
    fixed = gym.make("TRIS-ISAC-v0", **keywords, **modes).unwrapped
    second = fixed.reset(seed=seed)[0]
    np.testing.assert_allclose(first[: len(second)], second, atol=1e-5)
    return varied, fixed


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("action", ["beamformers", "aim", "priorities"])
def test_an_episode_equals_that_of_its_drawn_settings(case, action):
    (varied, fixed), rng = varied_and_fixed(case, 3, action=action), np.random.default_rng(0)
    for _ in range(60):  # That is past the first stretch of channels.
        played = rng.uniform(-0.4, 0.7, fixed.action_space.shape)
        np.testing.assert_allclose(varied.decode(played), fixed.decode(played), atol=1e-6)
        problems = varied.problem, fixed.problem
        for name in ("channels", "targets", "power", "noise_power", "min_gain", "min_rate"):
            one, other = (getattr(problem, name) for problem in problems)
            np.testing.assert_allclose(one, other, rtol=1e-6)
        one, other = varied.step(played), fixed.step(played)
        np.testing.assert_allclose(one[0][: len(other[0])], other[0], atol=1e-4)
        for name, value in other[4].items():
            np.testing.assert_allclose(one[4][name], value, rtol=1e-4, atol=1e-9 * (name != "gain"))


@pytest.mark.parametrize("case", CASES[:3])
def test_solvers_and_policies_meet_the_drawn_problem(case):
    for seed in range(3):
        env = OracleReward(gym.make("TRIS-ISAC-v0", **case))
        observation = env.reset(seed=seed)[0]
        best = solve(env.unwrapped.problem)
        by_policy = make_policy("oracle", env).predict(observation)[0]
        for action in (by_policy, env.unwrapped.encode(best.beamformers)):
            env.reset(seed=seed)
            _, reward, _, _, info = env.step(action)
            assert reward == pytest.approx(float(best.feasible), abs=1e-3)
            assert info["oracle_value"] == pytest.approx(best.value * best.feasible, rel=1e-4)


def test_the_draws_are_uniform_independent_and_new_in_each_episode():
    env = gym.make_vec(ID, 500, episode_blocks=1, autoreset_mode="same_step")
    env.reset(seed=0)
    episodes = env.episode_scenarios
    azimuths = [np.angle(each.targets[4, 0] / each.targets[0, 0]) for each in env.problems]
    env.step(env.action_space.sample())
    columns = [azimuths]
    for name, (lowest, highest) in env.scenario.vary.items():
        for scenarios in (episodes, env.episode_scenarios):
            columns.append([getattr(each, name) for each in scenarios])
            assert stats.kstest(columns[-1], "uniform", (lowest, highest - lowest)).pvalue > 1e-3
    assert np.abs(np.corrcoef(columns) - np.eye(len(columns))).max() < 0.16


def test_a_setting_that_is_given_later_stops_varying_and_leaves_the_other_draws():
    free, pinned = gym.make(ID), gym.make(ID, unit_power_dbm=3, min_gain_dbm=-50)
    for env in (free, pinned):
        env.reset(seed=1)
    one, other = (env.unwrapped.episode_scenario for env in (free, pinned))
    assert (other.unit_power_dbm, other.min_gain_dbm) == (3, -50)
    assert one.rician_factor == other.rician_factor != 2
    free.reset(options={"rician_factor": 5})
    assert free.unwrapped.episode_scenario.rician_factor == 5
    free.reset(options={"vary": None})
    assert free.unwrapped.episode_scenario.unit_power_dbm == 10


def test_a_users_source_is_given_the_drawn_scenario():
    def source(scenario, rng):
        while True:
            yield np.full((16, 2), 1e-5 * scenario.rician_factor), None

    env = gym.make(ID, channel_source=source).unwrapped
    env.reset(seed=0)
    np.testing.assert_allclose(env.problem.channels, 1e-5 * env.episode_scenario.rician_factor)


def test_a_picture_is_that_of_the_drawn_settings():
    varied, fixed = varied_and_fixed(CASES[1], 2, render_mode="rgb_array")
    frames = [(env.step(np.ones(96)), env.render())[1].astype(int) for env in (varied, fixed)]
    assert np.abs(frames[0] - frames[1]).max() <= 2


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"vary": {"n_users": [2, 4]}}, "n_users cannot vary"),
        ({"vary": {"unit_power": [0, 1]}}, "Did you mean 'unit_power_dbm'"),
        ({"vary": {"min_rate": 3}}, r"give \[lowest, highest\] for min_rate"),
        ({"vary": {"min_rate": [3, 1]}}, "lower end of min_rate first"),
        ({"vary": {"min_rate": [0, np.nan]}}, "finite"),
        ({"vary": ["min_rate"]}, "a range for each name"),
        ({"vary": {"min_gain_fraction": [0.5, 1.5]}}, "In vary: min_gain_fraction cannot be 1.5"),
        ({"vary": {"min_gain_fraction": [0, 1], "min_gain_dbm": [0, 1]}}, "exactly one"),
        ({"vary": {"min_gain_fraction": [0, 1]}, "n_targets": 0}, "needs a target"),
        ({"vary": LEVELS, "noise_dbm": [-90, -80]}, "one noise_dbm for all users"),
    ],
)
def test_a_bad_range_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        gym.make("TRIS-ISAC-v0", **settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"vary": {"min_rate": [1, 2]}}, "min_rate in vary has no effect with objective=sum_rate"),
        ({"vary": LEVELS, "noise_dbm": -70}, "noise_dbm has no effect with vary"),
    ],
)
def test_what_has_no_effect_is_warned_of(settings, words):
    with pytest.warns(InputWarning, match=words):
        gym.make("TRIS-ISAC-v0", **settings)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_ranges_are_frozen_and_stored(suffix, tmp_path):
    scenario = Scenario(vary=LEVELS)
    save_scenario(scenario, tmp_path / f"s.{suffix}")
    for copy in (load_scenario(tmp_path / f"s.{suffix}"), pickle.loads(pickle.dumps(scenario))):
        assert dict(copy) == dict(scenario) and hash(copy) == hash(scenario)
    with pytest.raises(InputError, match="reset"):
        scenario.vary["min_rate"] = (1, 2)


@pytest.mark.parametrize(
    "text",
    [
        "unit_power_dbm=[0,20],noise_dbm=[-95,-80]",
        '{"unit_power_dbm": [0, 20], "noise_dbm": [-95, -8e1]}',
        "{'noise_dbm': (-95.0, -80.0), 'unit_power_dbm': (0, 20)}",
        "Unit-Power-dBm: 0 20; noise_dbm: -95,-80",
    ],
)
def test_ranges_are_read_as_people_type_them(text):
    assert Scenario(vary=parse_setting(f"vary={text}")[1]) == Scenario(vary=LEVELS)


def test_a_dataset_holds_each_blocks_settings_in_si(in_tmp):
    words = "--policy", "zf", "--episodes", 2, "--set", "episode_blocks=2", "--out", "d.npz"
    assert tris("dataset", "--env", ID, *words).code == 0
    with np.load("d.npz") as arrays:
        watts = 1e-3 * 10 ** (arrays["drawn_unit_power_dbm"] / 10)
        hottest = np.sum(np.abs(arrays["beamformers"]) ** 2, axis=2).max(axis=1)
        np.testing.assert_allclose(hottest, watts, rtol=1e-2)
        powers = np.abs(arrays["channels"].conj().mT @ arrays["beamformers"]) ** 2
        signals = powers.diagonal(axis1=1, axis2=2)
        rates = np.log2(1 + signals / (powers.sum(axis=2) - signals + 1e-12))
        np.testing.assert_allclose(rates.sum(axis=1), arrays["objective"], rtol=1e-6)
