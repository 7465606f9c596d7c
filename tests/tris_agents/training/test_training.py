import csv
import errno
import shlex

import gymnasium as gym
import numpy as np
import pytest
import torch

from support import tris
from tris_agents import load, train
from tris_agents.learners import LEARNERS
from tris_agents.learners.base import BaseRecipe, Optimum
from tris_agents.learners.muon import Muon
from tris_agents.loading import SHIPPED_FOLDER
from tris_agents.networks.mlp import MLPAgent
from tris_agents.storage.card import AgentCard, read_card, read_weights
from tris_agents.training.recipes import RECIPES, Recipe, make_recipe
from tris_gym import InputError, Scenario

TINY = {
    "steps": 768,
    "checkpoint_steps": 256,
    "n_envs": 16,
    "n_steps": 4,
    "batch_size": 32,
    "depth": 2,
}
ALGOS = ["ppo", "sac", "td3", "neural", "unfolded"]


def train_tiny(algo, folder, **options):
    recipe = {k: v for k, v in TINY.items() if algo in ALGOS[:3] or not k.startswith("n_")}
    return train(
        algo, "TRIS-ISAC-v0", folder, **{"recipe": recipe, "validation_blocks": 20} | options
    )


def curve(folder):
    with (folder / "curve.csv").open() as file:
        untrained, *rows = ({n: float(v) for n, v in row.items()} for row in csv.DictReader(file))
    assert untrained["steps"] == 0
    return rows


@pytest.mark.slow
@pytest.mark.parametrize("algo", ALGOS)
def test_a_short_run_learns_and_keeps_its_best_checkpoint(algo, tmp_path):
    steps = {"neural": 8192, "unfolded": 1024, "ppo": 65_536}.get(algo, 32_768)
    recipe = {"steps": steps, "checkpoint_steps": steps // 4}
    card = train(algo, "TRIS-ISAC-v0", tmp_path, recipe=recipe, validation_blocks=100)
    assert card.validation_score == max(point["score"] for point in curve(tmp_path)) > 0.6
    assert (tmp_path / "curve.png").exists() and any((tmp_path / "tensorboard").iterdir())
    env = gym.make_vec("TRIS-ISAC-v0", 100, action=card.action)
    assert env.step(load(tmp_path, env).predict(env.reset(seed=0)[0])[0])[1].mean() > 0.6 * 22


@pytest.mark.slow
@pytest.mark.parametrize("algo", ALGOS)
def test_an_interrupted_run_resumes_from_its_checkpoint(algo, tmp_path):
    def interrupt(point, total):
        if point.steps >= 512:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train_tiny(algo, tmp_path, on_checkpoint=interrupt)
    before = curve(tmp_path)
    with pytest.raises(InputError, match="--resume"):
        train_tiny(algo, tmp_path)
    with pytest.raises(InputError, match="seed=0, not 1"):
        train_tiny(algo, tmp_path, resume=True, seed=1)
    with pytest.raises(InputError, match="channels='simulated'"):
        train_tiny(algo, tmp_path, resume=True, channels=np.full((2, 16, 2), 1e-5))
    with pytest.raises(InputError, match="validation_blocks=20"):
        train_tiny(algo, tmp_path, resume=True, validation_blocks=3)
    train_tiny(algo, tmp_path, resume=True)
    assert curve(tmp_path)[:2] == before and [p["steps"] for p in curve(tmp_path)] == [
        256,
        512,
        768,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("n_written", range(5))
@pytest.mark.filterwarnings("ignore:Cannot write to .*references")
def test_a_run_whose_first_checkpoint_failed_resumes(tmp_path, monkeypatch, n_written):
    room = iter(range(n_written))

    def fill_up(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="disk is full"):
        patch.setattr("tris_gym.io.writing.os.fsync", fill_up)
        train_tiny("neural", tmp_path)
    train_tiny("neural", tmp_path, resume=True)
    assert [point["steps"] for point in curve(tmp_path)] == [256, 512, 768]


@pytest.mark.slow
@pytest.mark.parametrize("resume", [False, True])
def test_a_folder_in_use_or_without_a_checkpoint_is_refused(tmp_path, resume):
    def train_too(point, total):
        with pytest.raises(InputError, match="Another run is writing"):
            train_tiny("neural", tmp_path, resume=resume)

    train_tiny("neural", tmp_path, on_checkpoint=train_too)
    (tmp_path / "checkpoint.pt").unlink()
    with pytest.raises(InputError, match="no checkpoint to resume from"):
        train_tiny("neural", tmp_path, resume=resume)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "neural", "unfolded"])
def test_the_stored_command_rebuilds_the_agent(algo, tmp_path):
    card = train_tiny(algo, tmp_path / "first", seed=3, array=(4, 2), min_gain_dbm=-40)
    assert tris(*shlex.split(card.command)[1:], "--out", tmp_path / "second").code == 0
    np.testing.assert_equal(read_weights(tmp_path / "second"), read_weights(tmp_path / "first"))
    assert read_card(tmp_path / "second").command == card.command


@pytest.mark.parametrize("algo", ALGOS[:3])
def test_stored_weights_act_as_the_model_does_and_a_state_restores_it(algo):
    fields = {"algo": algo, "env": "", "recipe": {}, "seed": 0, "command": "", "action": "aim"}
    card = AgentCard(scenario=Scenario().model_dump(), observation="features", **fields)
    learner, restored = (
        LEARNERS[algo].trainer(
            card, make_recipe(algo, Scenario(), "aim", TINY), None, Optimum(22.0)
        )
        for _ in "ab"
    )
    learner.learn(256, 0.0)
    restored.restore(learner.state())
    observations = gym.make_vec("TRIS-ISAC-v0", 5, action="aim").reset(seed=0)[0]
    actions = MLPAgent(restored.weights(), squash=algo != "ppo").predict(observations)[0]
    np.testing.assert_allclose(
        actions, learner.model.predict(observations, deterministic=True)[0], atol=1e-5
    )


@pytest.mark.parametrize(
    ("algo", "options", "cause"),
    [
        ("ppo", {"reward": lambda metrics: 0.0}, "shape their own reward"),
        ("ppo", {"reward": "objective"}, "shape their own reward"),
        ("ppo", {"max_episode_steps": 5}, "Set episode_blocks"),
        ("ppo", {"render_mode": "human"}, "does not use render_mode"),
        ("neural", {"recipe": {"gamma": 0.9}}, "does not use the recipe's gamma"),
        ("sac", {"recipe": {"network": "graph"}}, "does not use the recipe's network"),
        (
            "ppo",
            {"recipe": {"network": "graph"}, "action": "aim"},
            "graph maps pairs to priorities",
        ),
        ("ppo", {"recipe": {"network": "symmetric", "activation": "silu"}}, "no choice of"),
        ("ppo", {"recipe": {"network": "symmetric"}, "radar_beams": 4}, "one radar beam"),
        ("reinforce", {"recipe": {"penalty": [2, 3]}}, "does not use the recipe's penalty"),
        ("reinforce", {"recipe": {}, "objective": "gain"}, "needs objective=sum_rate"),
        ("neural", {"recipe": {"safe_step": True}, "objective": "gain"}, "no gain threshold"),
        ("unfolded", {"recipe": {"n_envs": 1}}, "does not use the recipe's n_envs"),
        ("unfolded", {"recipe": {"widht": 8}}, "Did you mean 'width'"),
        ("unfolded", {"steps": 5}, "Give it in the recipe"),
        ("unfolded", {"traffic_load": 20}, "an action changes later blocks"),
        ("unfolded", {"recipe": {"directions": 17}}, "exceeds the units"),
        ("unfolded", {"recipe": {"ordered": True, "other_sizes": 0.2}}, "only one size"),
        (
            "unfolded",
            {"recipe": {"other_sizes": 0.2}, "channels": np.full((2, 16, 2), 1e-5)},
            "file has only one size",
        ),
        ("sac", {"recipe": {"critic_width": 8}}, "does not use the recipe's critic_width"),
    ],
)
def test_a_keyword_that_training_would_ignore_is_refused(algo, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train_tiny(algo, tmp_path, **options)
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "neural"])
def test_the_episode_length_reaches_the_learner(algo, tmp_path):
    recipe = {"steps": 1024, "batch_size": 8, "depth": 1} | (
        {"n_envs": 64} if algo == "ppo" else {}
    )
    for length in (1, 100):
        train_tiny(algo, tmp_path / str(length), recipe=recipe, episode_blocks=length)
    one, other = (read_weights(tmp_path / name) for name in ("1", "100"))
    assert any((one[name] != other[name]).any() for name in one)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ALGOS)
def test_a_diverged_run_names_its_last_good_checkpoint(algo, tmp_path, monkeypatch):
    monkeypatch.setattr(
        BaseRecipe, "learning_rate_at", lambda _, progress: 1e30 if progress > 0.3 else 1e-3
    )
    with pytest.raises(InputError, match=r"^Training diverged.* checkpoint is of step 256.*$"):
        train_tiny(algo, tmp_path)
    assert read_card(tmp_path).steps_done == 256 and read_weights(tmp_path)


NEWER = {
    "reinforce": ("reinforce", {"n_users": 4}, {"steps": 768, "checkpoint_steps": 256}),
    "graph": ("ppo", {"action": "priorities"}, TINY),
    "symmetric": ("ppo", {}, TINY | {"network": "symmetric"}),
    "varied": ("ppo", {"vary": {"unit_power_dbm": [0, 20]}}, TINY),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NEWER)
def test_each_network_resumes_and_is_rebuilt_by_its_command(name, tmp_path):
    algo, options, recipe = NEWER[name]
    options = options | {"recipe": recipe | {"batch_size": 32}}
    card = train_tiny(algo, tmp_path / "first", **options)
    assert tris(*shlex.split(card.command)[1:], "--out", tmp_path / "second").code == 0
    np.testing.assert_equal(read_weights(tmp_path / "second"), read_weights(tmp_path / "first"))
    options["recipe"]["steps"] = 1024
    train_tiny(algo, tmp_path / "first", resume=True, **options)
    assert [point["steps"] for point in curve(tmp_path / "first")] == [256, 512, 768, 1024]


@pytest.mark.slow
def test_reinforce_learns_to_choose_users(tmp_path):
    # At this power, the best set earns half as much again as serving all. Ten seeds lead by 15 to
    # 21 %, so another processor's rounding cannot decide the outcome.
    settings = {"n_users": 4, "array": (4, 1), "unit_power_dbm": 30}
    recipe = {"steps": 49_152, "checkpoint_steps": 6144, "batch_size": 32}
    recipe |= {"depth": 2, "exploration": 0.1}
    train("reinforce", "TRIS-ISAC-v0", tmp_path, recipe=recipe, validation_blocks=20, **settings)
    env, rewards = gym.make_vec("TRIS-ISAC-v0", 200, action="priorities", **settings), []
    chosen = load(tmp_path, env).predict(env.reset(seed=0)[0])[0]
    for actions in (chosen, chosen[::-1], np.tile([1, 1, 1, 1, -1], (200, 1))):
        env.reset(seed=0)
        rewards.append(env.step(actions)[1].mean())
    assert rewards[0] > 1.07 * max(rewards[1:])


def test_an_agent_for_varied_settings_acts_as_its_model_does():
    scenario = Scenario(vary={"unit_power_dbm": [-20, 20]})
    fields = {"algo": "ppo", "env": "", "recipe": {}, "seed": 0, "command": "", "action": "aim"}
    card = AgentCard(scenario=scenario.stored(), observation="features", **fields)
    learner = LEARNERS["ppo"].trainer(
        card, make_recipe("ppo", scenario, "aim", TINY), None, Optimum(22.0)
    )
    learner.learn(256, 0.0)
    observations = gym.make_vec("TRIS-ISAC-Varied-v0", 5, action="aim").reset(seed=0)[0]
    actions = MLPAgent(learner.weights(), False, "silu").predict(observations)[0]
    by_model = learner.model.predict(observations, deterministic=True)[0]
    np.testing.assert_allclose(actions, by_model, atol=1e-5)


@pytest.mark.parametrize(
    "folder", sorted(SHIPPED_FOLDER.glob("*/*")), ids=lambda path: "/".join(path.parts[-2:])
)
def test_a_stored_recipe_gives_its_learner_the_same_values(folder):
    card = read_card(folder)  # Those of version 0.2 spell out the fields of all learners.
    made = make_recipe(
        card.algo, Scenario(**card.scenario), card.action, card.recipe, card.observation
    ).model_dump(mode="json")
    assert all(made[name] == card.recipe[name] for name in made.keys() & card.recipe.keys())
    assert made.keys() == LEARNERS[card.algo].recipe.model_fields.keys()


def test_the_recipe_of_all_fields_is_still_there():
    assert len(Recipe.model_fields) == 24
    assert Recipe(**dict(RECIPES["td"]) | {"steps": 5}).exploration_at(1.0) == pytest.approx(0.05)
    assert (RECIPES["reinforce"].network, RECIPES["neural"].penalty_at(0.5)) == ("graph", 10.0)


@pytest.mark.slow
def test_a_run_that_earns_nothing_or_has_no_steps_left_says_so(tmp_path):
    words = ["train", "--action", "beamformers", "--validation-blocks", 5, "--out", tmp_path]
    for name, value in TINY.items():
        words += ["--recipe", f"{name}={value}"]
    assert "this run has failed" in tris(*words).out
    assert "already trained for 768 steps" in tris(*words, "--steps", 256, "--resume").err


def test_muon_steps_along_the_orthogonal_part_of_the_gradient():
    torch.manual_seed(0)
    matrix, bias = torch.zeros(40, 16, requires_grad=True), torch.zeros(3, requires_grad=True)
    gradient = torch.randn(40, 16) * torch.linspace(0.1, 1, 16)
    matrix.grad, bias.grad = gradient.clone(), torch.tensor([5.0, -0.1, 2.0])
    Muon([matrix, bias], lr=0.1).step()
    left, _, right = torch.linalg.svd(gradient, full_matrices=False)
    along = left.T @ matrix.detach() @ right.T / (-0.1 * 0.2 * 40**0.5)
    np.testing.assert_allclose(along, np.eye(16) * 0.9, atol=0.35)
    np.testing.assert_allclose(bias.detach(), [-0.1, 0.1, -0.1], atol=1e-6)


@pytest.mark.slow
def test_a_run_from_before_the_safe_step_resumes_without_it(tmp_path):
    recipe = {"steps": 16, "batch_size": 8, "depth": 1}
    train_tiny("neural", tmp_path, n_users=5, recipe=recipe | {"safe_step": False})
    checkpoint = torch.load(tmp_path / "checkpoint.pt")
    del checkpoint["identity"]["safe_step"]
    torch.save(checkpoint, tmp_path / "checkpoint.pt")
    train_tiny("neural", tmp_path, n_users=5, recipe={"steps": 32}, resume=True)
    resumed = torch.load(tmp_path / "checkpoint.pt")["identity"]
    assert (resumed["safe_step"], resumed["batch_size"]) == (False, 8)


@pytest.mark.slow
def test_recurrent_starts_as_the_rule_and_plays_the_gru_that_it_trains(tmp_path):
    import torch

    from tris_agents.learners.recurrent.agent import CorrectedRule, step
    from tris_agents.storage.card import read_weights
    from tris_baselines import make_policy

    recipe = {"steps": 320, "n_envs": 16, "batch_size": 80, "learning_rate": 0.02}
    options = {"recipe": recipe, "validation_blocks": 20, "episode_blocks": 10}
    train("recurrent", "TRIS-ISAC-Feedback-v0", tmp_path, **options)
    envs = gym.make_vec("TRIS-ISAC-Feedback-v0", 3, action="probing", observation="channels")
    observations, rule = envs.reset(seed=0)[0], CorrectedRule(envs.scenario)
    untrained = rule.actions(rule.rule.survey(observations), np.zeros((3, rule.n_outputs)))
    np.testing.assert_allclose(
        untrained, make_policy("kalman", envs).predict(observations)[0], 1e-6
    )

    agent = load(tmp_path, envs)
    first, state = agent.predict(observations)
    again = agent.predict(observations, state, np.array([True, False, False]))[0]
    assert (again[0] == first[0]).all() and (again[1] != first[1]).any()

    weights, gru = read_weights(tmp_path), torch.nn.GRU(rule.n_inputs, 32)
    gru.load_state_dict({k[4:]: torch.tensor(v) for k, v in weights.items() if k[:4] == "gru."})
    inputs, memory = torch.randn(4, 3, rule.n_inputs), np.zeros((3, 32))
    for each in inputs.numpy():
        memory = step(weights, each, memory)[1]
    np.testing.assert_allclose(memory, gru(inputs)[1][0].detach(), atol=1e-5)
    with pytest.raises(InputError, match="Set feedback_error_db"):
        train("recurrent", "TRIS-ISAC-v0", tmp_path / "other")
