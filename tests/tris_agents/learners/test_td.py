import gymnasium as gym
import numpy as np
import pytest
import torch

from tris_agents import load, train
from tris_agents.learners.base import Optimum
from tris_agents.learners.td.agent import RULE, ValueAgent
from tris_agents.learners.td.training import FIRST_GUESS, LAMBDA, TDTrainer, lambda_returns
from tris_agents.storage.card import read_weights
from tris_agents.training.recipes import make_recipe
from tris_baselines import make_policy
from tris_gym import InputError, Scenario

ID = "TRIS-ISAC-Traffic-v0"
TINY = {"steps": 80, "checkpoint_steps": 40, "n_envs": 4, "n_updates": 3, "batch_size": 20}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("td")
    return folder, train("td", ID, folder, recipe=TINY, validation_blocks=20, episode_blocks=10)


def busy_observations(env):
    env.reset(seed=0)
    for _ in range(4):
        observations = env.step(np.tile([1, 1, 1, 1, -0.5], (env.num_envs, 1)))[0]
    return observations


def test_a_lambda_return_is_the_weighted_mean_of_the_n_step_returns():
    rewards, values = torch.randn(2, 1, 6, 1, generator=torch.manual_seed(0), dtype=torch.double)
    r, v = rewards.ravel(), values.ravel()
    n_step = [sum(0.9**j * r[1 + j] for j in range(n)) + 0.9**n * v[n] for n in range(1, 6)]
    shares = [(1 - LAMBDA) * LAMBDA**n for n in range(4)] + [LAMBDA**4]
    assert lambda_returns(rewards, values, 0.9)[0, 0, 0] == pytest.approx(np.dot(shares, n_step))


@pytest.mark.slow
def test_with_nothing_learnt_it_is_the_rule(trained, monkeypatch):
    monkeypatch.setattr("tris_agents.learners.td.agent.DELIVERY_WORTH", 0.0)
    env, weights = gym.make_vec(ID, 12), read_weights(trained[0])
    weights = {name: each * (name == RULE) for name, each in weights.items()}
    sizes, observations = map(trained[1].recipe.get, ("depth", "width")), busy_observations(env)
    rule = dict(zip(("patience", "price", "scale", "early"), (*FIRST_GUESS, 1), strict=True))
    np.testing.assert_allclose(
        ValueAgent(weights, env.scenario, *sizes, 1.0).predict(observations)[0],
        make_policy("drift-plus-penalty", env, **rule).predict(observations)[0],
    )


@pytest.mark.slow
def test_the_weights_matter_only_with_a_discount(trained):
    env, weights = gym.make_vec(ID, 12), read_weights(trained[0])
    larger = weights | {"output_weight": 30 * weights["output_weight"]}
    sizes = [trained[1].recipe[name] for name in ("depth", "width")]
    observations = busy_observations(env)
    for gamma in (0.0, 0.95):
        agents = [ValueAgent(each, env.scenario, *sizes, gamma) for each in (weights, larger)]
        assert np.array_equal(*(each.predict(observations)[0] for each in agents)) == (gamma == 0)


def test_the_fit_finds_the_value_of_a_constant_loss(trained):
    changes = {"gamma": 0.5, "n_envs": 2, "width": 8}
    recipe = make_recipe("td", Scenario(**trained[1].scenario), "priorities", changes)
    learner = TDTrainer(trained[1], recipe, None, Optimum(1.0))
    learner._optimiser.param_groups[0]["lr"] = 0.003
    episodes = [
        each._replace(rewards=0 * each.rewards - 1, guesses=0 * each.guesses + 1)
        for each in learner._play(0.1)
    ]
    for _ in range(150):
        learner._fit(episodes)
    values = 1 + 10 * learner._network(torch.tensor(episodes[0].inputs), 4)[:-1, :4]
    np.testing.assert_allclose(values.detach(), -1 / (1 - 0.5), atol=0.25)


def test_it_resumes_and_fits_other_users_and_deadlines_but_needs_traffic(trained):
    folder, longer = trained[0], TINY | {"steps": 120}
    train("td", ID, folder, recipe=longer, validation_blocks=20, episode_blocks=10, resume=True)
    assert (folder / "curve.csv").read_text().count("\n") == 5
    env = gym.make(ID, n_users=3, deadlines=[1, 1, 20], csi_delay=1, traffic_load=8)
    assert load(folder, env).predict(env.reset(seed=0)[0])[0] in env.action_space
    with pytest.raises(InputError, match="has_traffic=True, not False"):
        load(folder, gym.make(ID, traffic_load=None))


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_the_other_recipes_train_on_traffic_with_a_discount(algo, tmp_path):
    recipe = {"steps": 256, "n_envs": 8, "batch_size": 32}
    card = train(algo, ID, tmp_path, recipe=recipe, validation_blocks=100)
    assert card.recipe["gamma"] > 0 and card.observation == "pairs"
    assert 0.3 < card.validation_score < 1
    with pytest.raises(InputError, match="longest_deadline=10, not 4"):
        load(tmp_path, gym.make(ID, observation="pairs", deadlines=4))
