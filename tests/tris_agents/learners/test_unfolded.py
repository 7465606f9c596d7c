import gymnasium as gym
import numpy as np
import pytest
import torch

from support import complex_normal
from tris_agents import UntrainedWarning, load, train
from tris_agents.learners import LEARNERS
from tris_agents.learners.base import Optimum
from tris_agents.learners.unfolded.agent import UnfoldedAgent
from tris_agents.learners.unfolded.blocks import Reader
from tris_agents.learners.unfolded.layout import links_of_entries, make_layout, weight_shapes
from tris_agents.learners.unfolded.network import Network
from tris_agents.storage.card import AgentCard
from tris_agents.training.recipes import make_recipe
from tris_agents.training.validation import Validation
from tris_baselines import solve_batch
from tris_bench import evaluate
from tris_gym import InputError, Scenario, register_measure, steering_vector

FIXED = steering_vector((4, 4), np.pi / 2, np.radians([70])).T
SETTINGS = {
    "default": {},
    "no target": {"n_targets": 0, "user_weights": (1, 0)},
    "total power": {"power_limit": "total", "n_users": 3, "noise_dbm": (-90, -80, -85)},
    "clutter": {"n_targets": 2, "n_clutter": 2, "min_gain_fraction": 0.3, "radar_beams": 4},
    "more links than units": {"array": (2, 1), "n_users": 4, "objective": "max_min_rate"},
    "crb": {"objective": "crb_deg", "n_targets": 2, "at_least": {"rate": [4, 6]}},
    "drawn": {
        "objective": "energy_efficiency",
        "at_most": {"power": 0.1},
        "vary": {"unit_power_dbm": (0, 20), "noise_dbm": (-95, -85), "at_least.scnr_db": (0, 9)},
    },
    "rates": {"objective": "gain", "vary": {"min_rate": (1, 12)}},
}
every_setting = pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)


def random_weights(scenario, size=0.15):
    rng, shapes = np.random.default_rng(0), weight_shapes(scenario, 2, 8)
    return {name: np.float32(size * rng.normal(size=shape)) for name, shape in shapes.items()}


def started(count=6, **settings):
    envs = gym.make_vec("TRIS-ISAC-v0", count, **settings)
    return envs, envs.reset(seed=3)[0], envs.scenario


def trainer_for(scenario, optimum, **changes):
    recipe = make_recipe("unfolded", scenario, "beamformers", {"depth": 1, "width": 8} | changes)
    modes = {"action": "beamformers", "observation": "channels", "recipe": recipe.model_dump()}
    card = AgentCard(
        algo="unfolded", env="", scenario=scenario.stored(), seed=0, command="", **modes
    )
    return LEARNERS["unfolded"].trainer(card, recipe, None, optimum)


@every_setting
def test_numpy_and_torch_give_the_same_beams_within_the_power_limit(settings):
    _, observations, scenario = started(**settings)
    weights, layout = random_weights(scenario), make_layout(scenario, 0)
    blocks = Reader(scenario).read(observations)
    beams = Network(weights, layout, blocks, np).run(2)[1]
    tensors = {name: torch.tensor(each) for name, each in weights.items()}
    twin = Network(tensors, layout.apply(torch.tensor), blocks.apply(torch.tensor), torch)
    np.testing.assert_allclose(twin.run(2)[1], beams, atol=5e-3)
    loads = np.sum(abs(beams) ** 2, axis=1)
    assert (loads.mean(1) if scenario.power_limit == "total" else loads).max() < 1 + 1e-5


@every_setting
def test_it_trains_on_the_measures_and_limits_of_the_real_problem(settings):
    envs, observations, scenario = started(**settings)
    blocks = Reader(scenario).read(observations)
    network = Network(random_weights(scenario), make_layout(scenario, 0), blocks, np)
    beams = network.run(2)[0]
    slacks = np.hstack(network.slacks(beams))
    entries = blocks.measure(scenario.criterion.measure, beams)
    for row, problem in enumerate(envs.problems):
        radiated = (beams[row].T * problem.power.unit_power**0.5)[None]
        block = problem.block
        real = block.measure(problem.criterion.measure, radiated).ravel()
        np.testing.assert_allclose(entries[row], real, rtol=2e-3, atol=1e-6)
        own = [each.slack(block.measure(each.measure, radiated)).min() for each in problem.limits]
        assert min(slacks[row].min(), 1) == pytest.approx(min([*own, 1]), rel=2e-3, abs=1e-4)


def test_a_solve_meets_the_stationarity_condition():
    _, observations, scenario = started(1, n_users=3)
    network = Network({}, make_layout(scenario, 0), Reader(scenario).read(observations), np)
    rng, links = np.random.default_rng(0), network.blocks.links[0].T
    wanted, (loadings, prices) = complex_normal(rng, 1, 4, 4), map(rng.random, [(1, 4), (1, 16)])
    beams = network._solve(wanted, loadings, prices).beams[0].T
    d, ratios = np.exp(prices[0]), np.exp(network.first_loadings[0] + loadings[0])
    mu = 1 / (ratios * np.sum(abs(links) ** 2 / d[:, None], axis=0))
    drives = (mu * (1 + ratios))[:, None] * wanted[0]
    matrix = np.diag(d) + (mu * links) @ links.conj().T
    np.testing.assert_allclose(beams, np.linalg.solve(matrix, links @ drives), atol=2e-3)


def test_renumbering_users_and_units_renumbers_the_beams():
    _, observations, scenario = started(n_users=3)
    weights, layout = random_weights(scenario), make_layout(scenario, 0)
    blocks, order = Reader(scenario).read(observations), [2, 0, 1, 3]
    units = np.random.default_rng(0).permutation(16)
    moved = blocks._make([*(each[:, order] for each in blocks[:6]), *blocks[6:]])
    moved = moved._replace(links=moved.links[..., units])
    usual, other = (Network(weights, layout, each, np).run(2)[1] for each in (blocks, moved))
    np.testing.assert_allclose(other, usual[:, order][..., units], atol=2e-3)


@pytest.mark.parametrize("power_limit", ["unit", "total"])
def test_any_weights_meet_the_threshold_of_a_single_target(power_limit):
    envs, observations, scenario = started(50, power_limit=power_limit, min_gain_fraction=0.95)
    agent = UnfoldedAgent(random_weights(scenario, 0.3), scenario, 2, 8)
    assert envs.step(agent.predict(observations)[0])[4]["feasible"].all()


def test_the_ratio_test_stops_at_the_first_limit():
    _, observations, scenario = started(at_most={"power": 0.04}, min_gain_fraction=0)
    network = Network({}, make_layout(scenario, 0), Reader(scenario).read(observations), np)
    full = np.full((6, 3, 16), 3**-0.5, np.complex64)  # It radiates 0.16 W.
    stopped = network._ratio_test(0.45 * full, 0.52 * full)
    powers = network.blocks.measure("power", stopped)
    assert (powers <= 0.04).all() and (powers > 0.0397).all()
    np.testing.assert_allclose(network._ratio_test(0.4 * full, 0.45 * full), 0.45 * full, 1e-6)


@pytest.mark.parametrize("case", ["blocked", "identical", "strong"])
def test_degenerate_channels_give_feasible_beams(case):
    channels = 1e-5 * complex_normal(np.random.default_rng(0), 4, 16, 2)
    changed = {"blocked": 0, "identical": channels[..., 1], "strong": 1e4 * channels[..., 0]}
    channels[..., 0] = changed[case]
    envs, observations, scenario = started(4, channels=channels, episode_blocks=1)
    agent = UnfoldedAgent(random_weights(scenario), scenario, 2, 8)
    assert envs.step(agent.predict(observations)[0])[4]["feasible"].all()


def test_entries_belong_to_the_links_whose_number_they_follow():
    scenario = Scenario(n_targets=2, n_clutter=2)
    for name, first in (("rate", 0), ("crb_deg", 2), ("clutter_fraction", 4)):
        np.testing.assert_array_equal(links_of_entries(name, scenario), np.eye(2, 6, first))
    assert not links_of_entries("power", scenario).any()


def register_examples():
    register_measure("first", lambda block, beams: block.measure("rate", beams)[:, 0])
    register_measure(
        "toward",
        lambda block, beams: block.xp.sum(block.received(block.xp.asarray(FIXED), beams), axis=2),
    )


@pytest.mark.parametrize(
    ("settings", "ordered", "directions"),
    [
        ({"objective": "crb_deg", "n_targets": 2}, False, 0),
        ({"objective": "secrecy_rate", "user_weights": (1, 2), "n_clutter": 2}, False, 0),
        ({"objective": "first"}, True, 0),
        ({"objective": "rsma_sum_rate", "n_targets": 2}, True, 0),
        ({"at_most": {"toward": 1}}, True, 4),
        ({"objective": "crb_deg", "radar_beams": 7}, True, 6),
    ],
)
def test_the_recipe_drops_only_the_symmetries_that_a_problem_lacks(settings, ordered, directions):
    register_examples()
    recipe = make_recipe("unfolded", Scenario(**settings), "beamformers", {})
    assert (recipe.ordered, recipe.directions) == (ordered, directions)


@pytest.mark.slow
def test_it_learns_a_measure_with_a_direction_of_its_own(tmp_path):
    register_examples()
    posed = {"objective": "toward", "at_least": {"rate": 4}, "min_gain_fraction": 0}
    recipe = {"steps": 3200, "batch_size": 32, "depth": 2, "directions": 1, "learning_rate": 0.03}
    train("unfolded", "TRIS-ISAC-v0", tmp_path, recipe=recipe, validation_blocks=4, **posed)
    envs, observations, _ = started(100, **posed)
    reward = envs.step(load(tmp_path, envs).predict(observations)[0])[1].clip(0).mean()
    assert reward > 0.8 * 0.01 * 16**2  # All 16 units in phase give P N^2.
    with pytest.raises(InputError, match=r"array=\(4, 4\), not \(8, 2\)"):
        load(tmp_path, gym.make("TRIS-ISAC-v0", array=(8, 2), **posed))
    with pytest.raises(InputError, match=r"other measures=\[\], not \['power'\]"):
        load(tmp_path, gym.make("TRIS-ISAC-v0", at_most={"power": 0.1}, **posed))


@pytest.mark.parametrize(
    ("rate", "unsolved", "rises"), [(30, 0, True), (30, 1, False), (1, 0, False)]
)
def test_a_penalty_rises_only_for_violations_that_can_be_avoided(rate, unsolved, rises):
    trainer = trainer_for(Scenario(objective="gain", min_rate=rate), Optimum(1.0, unsolved))
    before = trainer.state()["log_penalties"][0].item()
    trainer.learn(256, 0.5)
    assert (trainer.state()["log_penalties"][0].item() > before) == rises


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"csi_delay": 1, "csi_error_db": -20, "history": 2},
        {"phase_bits": 2, "min_gain_fraction": 0.6},
        {"channels": 1e-5 * complex_normal(np.random.default_rng(0), 40, 16, 3)},
        {"n_targets": 0, "power_limit": "total"},
    ],
    ids=["stale", "few-bit", "file", "no target"],
)
def test_a_short_run_improves_on_the_untrained_network(settings, tmp_path):
    recipe = {"steps": 1920, "batch_size": 32, "depth": 2, "width": 12, "learning_rate": 0.03}
    card = train(
        "unfolded", "TRIS-ISAC-v0", tmp_path, recipe=recipe, validation_blocks=50, **settings
    )
    untrained = float((tmp_path / "curve.csv").read_text().splitlines()[1].split(",")[2])
    assert 1 - card.validation_score < 0.95 * (1 - untrained)


@pytest.mark.slow
def test_minimising_the_power_does_not_end_in_zero_beams(tmp_path):
    posed = {"objective": "power", "min_gain_fraction": 0, "at_least": {"rate": 4}}
    recipe = {"steps": 3200, "batch_size": 32, "depth": 3}
    card = train("unfolded", "TRIS-ISAC-v0", tmp_path, recipe=recipe, validation_blocks=20, **posed)
    assert card.validation_score > 0.2


def test_the_shipped_agent_does_not_drop_the_only_user_with_a_weight():
    with pytest.warns(UntrainedWarning, match="user_weights"):
        assert evaluate("unfolded", episodes=20, user_weights=(1, 0)).score.value > 0.7


@pytest.mark.slow
def test_the_share_of_unsolved_blocks_is_not_overestimated():
    scenario = Scenario(objective="gain", min_rate=12.5)
    modes = {"action": "beamformers", "observation": "channels", "recipe": {}}
    card = AgentCard(algo="", env="", scenario=scenario.stored(), seed=0, command="", **modes)
    envs, _, _ = started(400, scenario=scenario)
    share = np.mean([not each.feasible for each in solve_batch(envs.problems, n_jobs=1)])
    assert 0 < Validation(card, None, 150).optimum.unsolved < share - 0.02


@pytest.mark.slow
def test_an_agent_that_saw_a_range_of_limits_is_scored_at_one(tmp_path):
    vary, recipe = {"at_least.rate": (1, 8)}, {"steps": 64, "depth": 1}
    train("unfolded", "TRIS-ISAC-v0", tmp_path, recipe=recipe, validation_blocks=2, vary=vary)
    result = evaluate(str(tmp_path), "TRIS-ISAC-v0", episodes=4, at_least={"rate": 2})
    assert result.score.value > 0.1
