"""Measures as objectives, limits and reported values, and the mistakes that people make in them."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import assert_same, complex_normal, python, random_problem, sharing, three_episodes
from tris_gym import (
    MEASURES,
    InputError,
    InputWarning,
    Problem,
    Scenario,
    load_scenario,
    register_measure,
    register_task,
    save_scenario,
)
from tris_gym.io import parse_setting
from tris_gym.observations.channels import ChannelObservation

ENV = "TRIS-ISAC-v0"


def leakage(block, beams):
    """The power that each user receives of the radar beams, plus a watt's billionth."""
    return block.xp.sum(block.received(block.channels, beams)[:, :, 2:], axis=2) + 1e-9


@pytest.fixture(autouse=True)
def own_measure():
    register_measure("leakage", leakage, unit="W", better="lower")


def some_beams(problem, seed=0):
    rng = np.random.default_rng(seed)
    return problem.power.project(0.04 * complex_normal(rng, problem.n_units, problem.n_beams))


def first_step(**options):
    env = gym.make(ENV, **options).unwrapped
    observation, action = env.reset(seed=0)[0], np.sin(np.arange(env.action_space.shape[0]))
    return env.problem, env.decode(action), observation, env.step(action)


@given(st.integers(0, 999), st.sampled_from(["sum_rate", "gain", "max_min_rate"]), st.booleans())
def test_the_measures_and_limits_of_a_compiled_problem_give_what_its_kernel_does(
    seed, objective, is_shared
):
    weights = None if objective == "gain" else [2, 0, 1]
    problem = random_problem(seed, objective, n_users=3, n_targets=2, n_clutter=1, weights=weights)
    problem = sharing(problem) if is_shared else problem
    beams, block = some_beams(problem, seed)[None], problem.block
    metrics = problem.evaluate(beams[0])
    assert block.measure(problem.criterion.measure, beams).min() == pytest.approx(metrics.objective)
    costs = [limit.shortfall(block.measure(limit.measure, beams)) for limit in problem.limits]
    assert np.max(costs) == pytest.approx(metrics.cost) and metrics.cost > 0
    for name, values in metrics.measures.items():
        np.testing.assert_allclose(block.measure(name, beams)[0], values)


def test_every_measure_gives_the_same_in_torch():
    import torch

    env = gym.make(ENV, n_clutter=1).unwrapped
    env.reset(seed=0)
    problem = env.problem
    beams, tensors = some_beams(problem)[None], problem.block.apply(torch.tensor)
    for name in [*MEASURES, "power_db"]:
        expected = problem.block.measure(name, beams)
        np.testing.assert_allclose(tensors.measure(name, torch.tensor(beams)), expected)


def test_the_cost_is_the_worst_relative_shortfall_on_any_entry():
    problem = random_problem(0, fraction=0)
    beams = some_beams(problem)
    rates, power = problem.evaluate(beams).rates, np.sum(np.abs(beams) ** 2)
    cases = [
        ({"at_least": {"rate": rates * [1, 4]}}, 0.75),
        ({"at_least": {"rate": rates.min()}, "at_most": {"power": power}}, 0.0),
        ({"at_most": {"power": power / 5}}, 0.8),
        ({"at_most": {"power_db": 10 * np.log10(power / 5)}}, 0.8),
        ({"at_least": {"power": 2 * power}, "at_most": {"rate": rates * [0.9, 1]}}, 0.5),
    ]
    for limits, cost in cases:
        metrics = problem.replace(**limits).evaluate(beams)
        assert (metrics.cost, metrics.feasible) == (pytest.approx(cost), not cost)


def test_a_rate_limit_adds_to_the_gain_threshold():
    problem = first_step(at_least={"rate": 4})[0]
    assert list(problem.constraints) == ["min_gain", "at_least.rate"]
    assert problem.objective == "sum_rate" and problem.min_gain == pytest.approx(
        0.8 * problem.max_gain
    )
    assert not Problem(problem.channels, problem.targets, 0.01, 1e-12, "leakage").constraints


def test_the_reward_is_the_worst_entry_or_its_reciprocal():
    problem, beams, _, (_, reward, _, _, info) = first_step(
        objective="leakage", min_gain_fraction=0
    )
    literal = [abs(np.vdot(channel, beams[:, 2])) ** 2 + 1e-9 for channel in problem.channels.T]
    np.testing.assert_allclose(info["leakage"], literal)
    assert reward == info["objective"] == pytest.approx(1 / max(literal))
    assert problem.evaluate(beams).value == pytest.approx(max(literal))
    _, reward, _, _, info = first_step(objective="rate", min_gain_fraction=0)[3]
    assert reward == pytest.approx(min(info["rates"]), rel=1e-12)
    assert first_step(objective="leakage")[3][1] < 0  # The gain threshold stays in force.


VARIED = {
    "objective": "leakage",
    "min_gain_fraction": 0,
    "report": ["power_db"],
    "vary": {"unit_power_dbm": [0, 20], "noise_dbm": [-95, -85], "at_most.power": [0.01, 0.02]},
}


def test_under_vary_measures_are_in_si_and_the_observation_shows_the_whole_problem():
    problem, beams, observation, (*_, info) = first_step(**VARIED)
    power = np.sum(np.abs(beams) ** 2)
    assert info["power_db"] == pytest.approx(10 * np.log10(power))
    assert info["cost"] == pytest.approx(1 - problem.at_most["power"] / power)
    shown = ChannelObservation(Scenario(**VARIED)).to_problem(observation).evaluate(beams)
    for name, values in problem.evaluate(beams).measures.items():
        np.testing.assert_allclose(shown.measures[name], values, rtol=1e-4)
    assert shown.cost == pytest.approx(info["cost"], rel=1e-5)


@pytest.mark.parametrize("observation", ["channels", "features", "pairs"])
def test_every_observation_shows_a_limit_that_varies(observation):
    env = gym.make(ENV, observation=observation, vary={"at_least.rate": [2, 6]}).unwrapped
    seen, plain = env.reset(seed=5)[0], gym.make(ENV, observation=observation).reset(seed=5)[0]
    share = (env.episode_scenario.at_least["rate"] - 2) / 4
    is_limit = np.isclose(seen, share, rtol=1e-6)
    np.testing.assert_array_equal(seen[~is_limit], plain)
    assert is_limit.any() and seen in env.observation_space


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_environment_equals_single_ones(mode):
    options = VARIED | {"episode_blocks": 4}
    native = gym.make_vec(ENV, 3, autoreset_mode=mode, **options)
    apart = gym.make_vec(ENV, 3, "sync", {"autoreset_mode": mode}, **options)
    assert_same(three_episodes(native), three_episodes(apart))


def test_a_reward_function_and_a_copy_see_the_measures():
    env = gym.make(ENV, report="power", reward=lambda metrics: metrics.measures["power"])
    env.reset(seed=0)
    _, reward, _, _, info = copy.deepcopy(env).step(env.action_space.sample())
    assert reward == info["power"] > 0


def test_limits_combine_with_traffic():
    options = {"traffic_load": 5, "min_gain_fraction": 0, "report": ["power"]}

    def delivered(**limits):
        env = gym.make(ENV, action="priorities", **options, **limits)
        env.reset(seed=0)
        infos = [env.step(np.zeros(env.action_space.shape, "f4"))[4] for _ in range(10)]
        assert all(info["power"] > 1e-3 for info in infos)
        return sum(info["delivered"].sum() for info in infos)

    assert delivered() > 0 == delivered(at_most={"power": 1e-3})


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_scenario_file_holds_the_problem(tmp_path, suffix):
    scenario = Scenario(**VARIED, at_least={"rate": [1, 2], "leakage_db": -100})
    save_scenario(scenario, tmp_path / f"s.{suffix}")
    assert dict(load_scenario(tmp_path / f"s.{suffix}")) == dict(scenario)


def test_limits_can_be_written_as_people_write_them(tmp_path):
    (tmp_path / "s.toml").write_text("at_least.rate = 4\nvary.at_most.power = [0.1, 0.2]\n")
    scenario = load_scenario(tmp_path / "s.toml")
    assert (scenario.at_least, scenario.vary) == ({"rate": 4}, {"at_most.power": (0.1, 0.2)})
    for text in ("at_least.rate=4", "at_least=rate=4", 'At-Least={"Rate": 4}'):
        assert Scenario(**dict([parse_setting(text)])).at_least == {"rate": 4}


def test_one_limit_changes_alone_and_stops_varying():
    register_task("Mine-v0", at_least={"rate": 4, "power": 0.1}, vary={"at_most.power": [1, 2]})
    env = gym.make("Mine-v0", **{"at_least.rate": 5, "at_most.power": 3}).unwrapped
    assert env.scenario.limits == {"at_least.power": 0.1, "at_least.rate": 5, "at_most.power": 3}
    env.reset(options={"at_least.power": None})
    assert gym.make(env.spec).unwrapped.scenario.at_least == env.problem.at_least == {"rate": 5}
    assert env.scenario.replace(at_least={"power": 1}).at_least == {"power": 1}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": "gain", "at_least": {"rate": 4}}, "min_rate=10.0, which is stricter"),
        ({"objective": "rate", "user_weights": [1, 2]}, "user_weights has no effect"),
        ({"at_most": {"power": 1}, "vary": {"at_most.power": [1, 2]}}, "which draws at_most.power"),
    ],
)
def test_a_setting_that_the_problem_does_not_read_is_warned_of(options, words):
    with pytest.warns(InputWarning, match=words):
        gym.make(ENV, **options)


def rates(block, beams):
    return block.measure("rate", beams)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda block, beams: rates(block, beams)[0], "shape"),
        (lambda block, beams: rates(block, beams).T, "shape"),
        (lambda block, beams: block.received(block.channels, beams), "shape"),
        (lambda block, beams: rates(block, beams).sum(), "shape"),
        (lambda block, beams: 1.0, "returned a float"),
        (lambda block, beams: beams[:, 0, 0], "real numbers"),
        (lambda block, beams: rates(block, beams) / rates(block, beams).max(), "mix the blocks"),
        (lambda block, beams: np.log(-rates(block, beams)), "NaN"),
        (lambda block, beams: -rates(block, beams), "Add a constant"),
        (lambda block, beams: block.measure("clutter_fraction", beams), "no entries"),
    ],
)
def test_a_mistake_in_a_measure_names_it(function, words):
    register_measure("mine", function)
    with pytest.raises(InputError, match=rf"'mine'.*{words}"):
        first_step(objective="mine")


def test_a_measure_cannot_change_the_block():
    def overwrite(block, beams):
        beams *= 2

    register_measure("mine", overwrite)
    with pytest.raises(InputError, match=r"'mine'.*read-only"):
        first_step(report=["mine"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": "leakag"}, "Did you mean 'leakage'"),
        ({"at_least": {"rat": 4}}, "Unknown measure 'rat'"),
        ({"report": ["powr"]}, "Did you mean 'power'"),
        ({"at_least": {"rate": -1}}, "at_least.rate is -1"),
        ({"at_most": {"power": 0}}, "at_most.power is 0.*above zero"),
        ({"at_least": {"rate": [1, 2, 3]}}, "at_least.rate has 3 bounds"),
        ({"at_most": {"power": [1, 2]}}, "at_most.power has 2 bounds"),
        ({"at_least": {"rate": float("nan")}}, "at_least.rate is nan"),
        ({"at_least": {"rate": "high"}}, "at_least.rate is 'high'"),
        ({"at_least": 4}, "Give a bound for each measure"),
    ],
)
def test_a_bad_name_or_limit_is_refused_everywhere(options, words):
    for pose in (lambda **more: gym.make(ENV, **more), random_problem(0).replace):
        with pytest.raises(InputError, match=words):
            pose(**options)


@pytest.mark.parametrize("name", ["rate", "cost", "gain", "mine_db", "a.b"])
def test_a_name_that_would_be_ambiguous_is_refused(name):
    with pytest.raises(InputError, match=name):
        register_measure(name, leakage)


def test_an_infinite_error_earns_nothing():
    register_measure(
        "error", lambda block, beams: 1 / block.measure("power", beams), better="lower"
    )
    problem = random_problem(0, "error", fraction=0)
    metrics = problem.evaluate(np.zeros((16, 3)))
    assert (metrics.value, metrics.objective) == (np.inf, 0)
    assert problem.replace(at_most={"error": 9}).evaluate(np.zeros((16, 3))).cost == 1


@pytest.mark.slow
def test_the_picture_follows_the_problem():
    def frames(**options):
        env = gym.make(ENV, render_mode="rgb_array", objective="power", **options)
        env.reset(seed=0)
        env.render()  # There are no beams yet, and so no reciprocal of their power.
        env.step(np.ones(96))
        return env.render()

    loose, tight = (frames(min_gain_fraction=0, at_most={"leakage": each}) for each in (1, 1e-12))
    assert (loose != tight).any(axis=2)[76:, 844:].any()


@pytest.mark.slow
def test_without_torch_the_environment_works_and_general_says_what_to_install():
    program = """
import sys
sys.modules["torch"] = None
import gymnasium as gym, tris_baselines
env = gym.make("TRIS-ISAC-v0", at_least={"rate": 4}, report=["power"])
env.reset(seed=0)
print(env.step(env.action_space.sample())[4]["power"] > 0)
tris_baselines.solve(env.unwrapped.problem)
"""
    run = python("-c", program)
    assert run.out == "True\n" and "InputError" in run.err and "pip install" in run.err
