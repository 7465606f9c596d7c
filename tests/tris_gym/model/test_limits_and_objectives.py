"""A total power limit, no sensing and the lowest rate, from the problem up to the commands."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

from support import SMALL, bench, complex_normal, random_problem, sharing, tris
from tris_agents import load, twin
from tris_baselines import OracleReward, make_policy, solve
from tris_gym import TASKS, InputError, Problem, Scenario, project_total_power

VARIANTS = [
    {"power_limit": "total"},
    {"n_targets": 0},
    {"power_limit": "total", "n_targets": 0, "objective": "max_min_rate", "n_clutter": 1},
]


def test_metrics_equal_their_definitions():
    rng = np.random.default_rng(0)
    channels, target, beams = (complex_normal(rng, 4, count) for count in (3, 1, 4))
    beams *= np.sqrt(7) / np.linalg.norm(beams)
    options = {"objective": "max_min_rate", "weights": [2, 0, 0.5], "min_gain": 0}
    problem = Problem(channels, target, total_power=7, noise_power=0.5, **options)
    metrics, heard = problem.evaluate(beams), np.abs(channels.conj().T @ beams) ** 2
    rates = np.log2(1 + heard.diagonal() / (heard.sum(axis=1) - heard.diagonal() + 0.5))
    assert metrics.feasible and metrics.value == pytest.approx(min(rates[0] / 2, rates[2] / 0.5))
    assert problem.max_gain == pytest.approx(7 * np.linalg.norm(target) ** 2)
    assert problem.evaluate(2 * beams).cost == pytest.approx(0.75)
    np.testing.assert_allclose(project_total_power([2 * beams, beams / 2], 7), [beams, beams / 2])

    channels, target, doubled = map(torch.tensor, (channels, target, 2 * beams))
    projected = twin.project_total_power(doubled, 7)
    lowest = twin.lowest_rate(twin.rates(channels, projected, 0.5), torch.tensor([2, 0, 0.5]))
    assert lowest.item() == pytest.approx(metrics.value)
    fraction = twin.gain_fractions(target, projected, total_power=7).item()
    assert fraction == pytest.approx(metrics.gain_fraction)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda h: Problem(h, None, 1, 1, total_power=4), "both given"),
        (lambda h: Problem(h, noise_power=1), "both missing"),
        (lambda h: Problem(h, total_power=-1, noise_power=1), "total_power is -1"),
        (lambda h: Problem(h, None, 1, 1, min_gain=0.1), "min_gain is set, but there is no target"),
        (lambda h: Problem(h, None, 1, 1, "gain", min_rate=1), "needs a target"),
        (lambda h: Problem(h, None, 1, 1, radar_beams=1), "no target"),
        (lambda h: Problem(h, None, 1, 1, "max_min_rate", weights=0), "All weights are zero"),
        (lambda h: Problem(h, h[:, 0], 1, 1, "max_min_rate"), "needs min_gain"),
        (
            lambda h: Scenario(n_targets=0, min_gain_fraction=0.8),
            "min_gain_fraction needs a target",
        ),
        (lambda h: Scenario(n_targets=0, min_gain_dbm=-40), "min_gain_dbm needs a target"),
        (lambda h: gym.make("TRIS-ISAC-Gain-v0", n_targets=0), "objective=gain needs a target"),
        (lambda h: gym.make("TRIS-ISAC-Tracking-v0", n_targets=0), "max_track_error_deg needs"),
        (lambda h: Scenario(power_limit="both"), "'unit' or 'total'"),
        (
            lambda h: load("ppo-aim", gym.make("TRIS-ISAC-v0", action="aim", power_limit="total")),
            "power_limit",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt(np.ones((4, 2)))


def test_the_threshold_leaves_and_returns_with_the_target():
    without = Scenario(min_gain_fraction=0.3).replace(n_targets=0)
    assert Scenario(**without.stored()).min_gain_fraction == 0
    assert without.replace(n_targets=1).min_gain_fraction == 0.8
    assert (
        gym.make("TRIS-ISAC-v0", scenario=without, n_targets=1).unwrapped.scenario.min_gain_fraction
        == 0.8
    )
    problem = sharing(random_problem(0)).replace(targets=None)
    assert (problem.n_beams, problem.unit_power, problem.constraints) == (2, None, {})
    assert problem.replace(unit_power=1).total_power is None


@pytest.mark.slow
@pytest.mark.parametrize("settings", VARIANTS, ids=str)
@pytest.mark.parametrize("action", ["beamformers", "aim"])
def test_every_action_keeps_the_limit_and_can_be_drawn(settings, action):
    env = gym.make("TRIS-ISAC-v0", action=action, render_mode="rgb_array", **settings).unwrapped
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    powers = np.sum(np.abs(env.decode(np.ones(env.action_space.shape))) ** 2, axis=1)
    assert (powers.mean() if "power_limit" in settings else powers.max()) == pytest.approx(0.01)
    assert env.render().shape == (720, 1280, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "env_id", [name for name in TASKS if name[10:-3] not in ("Crowded", "Traffic")]
)
@pytest.mark.parametrize("settings", VARIANTS[:2], ids=str)
def test_the_oracle_plays_its_own_value_on_every_task(env_id, settings):
    if "n_targets" in settings and ("Gain" in env_id or "Tracking" in env_id or "CRB" in env_id):
        settings = {"objective": "max_min_rate"}
    env = gym.make(env_id, **settings)
    observation, policy = env.reset(seed=3)[0], make_policy("oracle", env)
    expected = solve(env.unwrapped.reference_problem).value
    _, ratio, _, _, info = OracleReward(env).step(policy.predict(observation)[0])
    assert info["oracle_value"] == pytest.approx(expected, rel=1e-12) and ratio <= 1.0001
    assert ratio > 0.9999 or not env.unwrapped.scenario.can_reach_reference


@pytest.mark.slow
@pytest.mark.usefixtures("in_tmp", "no_figures")
@pytest.mark.parametrize("settings", VARIANTS, ids=str)
def test_the_commands_take_them(settings):
    flags = [word for name, value in settings.items() for word in ("--set", f"{name}={value}")]
    table = bench(*flags, *SMALL, policies=["rzf", "oracle"])[0].tables[0]
    assert table.row("rzf").score.value > 0.9 and table.row("oracle").score.value > 0.9999
    assert tris("dataset", *flags, *SMALL[:4], "--out", "d.npz").code == 0
    file = ["--channels", "d.npz", "--variable", "channels", "--scenario", "d.npz"]
    targets = [] if "n_targets" in settings else ["--target-variable", "targets"]
    assert tris("solve", *file, *targets, "--jobs", 1, "--out", "s.npz").code == 0
    if "n_clutter" not in settings:  # A file's clutter is not replayed.
        with np.load("d.npz") as played, np.load("s.npz") as solved:
            np.testing.assert_allclose(solved["values"], played["objective"], rtol=1e-4)
    assert (
        tris("train", *flags, "--steps", 1024, "--validation-blocks", 4, "--out", "run").code == 0
    )
