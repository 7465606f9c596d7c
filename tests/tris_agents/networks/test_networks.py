import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO

from support import SMALL, bench
from tris_agents import TRISVecEnv, load
from tris_agents.learners.neural.agent import NeuralAgent, to_blocks
from tris_agents.learners.neural.network import BeamNetwork
from tris_agents.networks.graph import GraphAgent
from tris_agents.networks.modules import GraphNetwork, SymmetricNetwork
from tris_agents.networks.policies import GraphPolicy
from tris_agents.networks.symmetric import SymmetricAgent, sizes_of
from tris_gym import InputError, Recording


def randomised(network, spread):
    """Return `network` far from its start, at which most layers do nothing."""
    torch.manual_seed(0)
    for weights in network.parameters():
        weights.data += spread * torch.randn_like(weights)
    return network


@pytest.mark.parametrize(
    ("settings", "safe_step"),
    [
        ({}, False),
        ({"n_users": 1, "array": (3, 1), "radar_beams": 2}, True),
        ({"n_users": 8, "user_weights": list(range(8))}, True),
        ({"objective": "gain", "n_users": 3, "min_rate": [0, 4, 9], "array": (8, 8)}, False),
    ],
    ids=str,
)
def test_compiled_neural_equals_torch(settings, safe_step):
    env = gym.make_vec("TRIS-ISAC-v0", 12, **settings)
    observations, scenario = env.reset(seed=0)[0], env.scenario
    weights = {k: v.numpy() for k, v in randomised(BeamNetwork(4, 6), 0.15).state_dict().items()}
    agent = NeuralAgent(weights, scenario, 4, 6, safe_step)
    estimates, min_fractions = env.simulation.observation_mode.unpack(observations)
    beams = agent.network(to_blocks(scenario, estimates[:, 0], min_fractions)).detach().numpy()
    infos = env.step(agent.predict(observations)[0])[4]
    played = env.simulation.played[..., : beams.shape[2]] / np.sqrt(scenario.unit_power)
    np.testing.assert_allclose(played, beams, atol=2e-7)
    assert infos["feasible"].all() or not safe_step


def test_weights_of_another_size_never_reach_compiled_code():
    weights = {k: v.numpy() for k, v in BeamNetwork(2, 6).state_dict().items()}
    for depth, width in ((2, 7), (1, 6), (3, 6)):
        with pytest.raises(KeyError):
            NeuralAgent(weights, gym.make("TRIS-ISAC-v0").unwrapped.scenario, depth, width)


def reordered_blocks(**options):
    """Return a block of three users, the same under every symmetry, and what those do to it."""
    env, rng = gym.make("TRIS-ISAC-v0", n_users=3), np.random.default_rng(0)
    env.reset(seed=0)
    channels, target = env.unwrapped.problem.channels, env.unwrapped.problem.targets
    users, units = [2, 0, 1], rng.permutation(16)
    turns, phases = np.exp(7j * rng.random((16, 1))), np.exp(7j * rng.random(4))

    def move(columns):
        return (turns * columns * phases)[units][:, [*users, 3]]

    envs = []
    for links in (np.hstack([channels, target]), move(np.hstack([channels, target]))):
        recording = Recording(links[None, :, :3], targets=links[None, :, 3:])
        envs.append(gym.make("TRIS-ISAC-v0", channels=recording, **options).unwrapped)
    return envs, [each.reset(seed=0)[0] for each in envs], move, users


def test_the_graph_network_follows_the_order_of_users_in_numpy_as_in_torch():
    envs, observations, _, users = reordered_blocks(action="priorities")
    network = randomised(GraphNetwork(8, 3, 8), 0.05)
    first, second = GraphAgent(network.weights(), envs[0].scenario, 3, 8).predict(observations)[0]
    assert np.ptp(first[:3]) > 0.01 and np.abs(first).max() < 1
    np.testing.assert_allclose(second, first[[*users, 3]], atol=1e-5)
    in_torch = network(torch.tensor(observations[0][None]), 3)[0].detach()
    np.testing.assert_allclose(in_torch, first, atol=1e-5)


def test_the_symmetric_network_follows_every_symmetry_in_numpy_as_in_torch():
    envs, observations, move, _ = reordered_blocks()
    network = randomised(SymmetricNetwork(3, 8), 0.1)
    first, second = SymmetricAgent(network.weights(), envs[0].scenario, 3, 8).predict(observations)[
        0
    ]
    np.testing.assert_allclose(envs[1].decode(second), move(envs[0].decode(first)), atol=1e-5)
    in_torch = network(torch.tensor(observations[0][None]), sizes_of(envs[0].scenario))
    np.testing.assert_allclose(in_torch[0].detach(), first, atol=1e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("in_tmp", "no_figures")
def test_a_model_on_the_graph_policy_learns_and_is_benchmarked_beside_the_constant():
    envs = TRISVecEnv("TRIS-ISAC-v0", 64, action="priorities", n_users=3, episode_blocks=4)
    keywords = {"gamma": 0, "n_steps": 4, "batch_size": 256, "n_epochs": 2, "learning_rate": 5e-3}
    model = PPO(GraphPolicy, envs, seed=0, policy_kwargs={"depth": 1, "width": 8}, **keywords)
    model.learn(5000).save("model.zip")
    results, _ = bench("--set", "n_users=3", *SMALL, policies=["model.zip"])
    learnt, constant = results.tables[0].rows
    assert learnt.score.value > 0.93 and constant.policy == "fixed-priorities"


def test_the_policy_takes_the_shipped_weights_for_any_number_of_users(tmp_path):
    env = gym.make("TRIS-ISAC-v0", action="priorities", n_users=5)
    agent, observation = load("scheduler", env), env.reset(seed=0)[0]
    model = A2C(GraphPolicy, env)
    model.policy.network.load_weights(agent.weights)
    model.policy.save(tmp_path / "policy")
    for policy in (GraphPolicy.load(tmp_path / "policy"), copy.deepcopy(model.policy)):
        action = policy.predict(observation, deterministic=True)[0]
        np.testing.assert_allclose(action, agent.predict(observation)[0], atol=1e-3)
    model.learn(10)


@pytest.mark.parametrize(
    ("options", "keywords", "words"),
    [
        ({"action": "aim"}, {}, 'needs action="priorities"'),
        ({"action": "priorities"}, {"net_arch": [8]}, "takes no net_arch"),
        ({"action": "priorities"}, {"width": 0}, "width is 0"),
        ({"action": "priorities", "n_targets": 0, "n_users": 3}, {}, "n_users"),
    ],
)
def test_the_policy_refuses_what_it_cannot_use(options, keywords, words):
    with pytest.raises(InputError, match=words):
        PPO(GraphPolicy, gym.make("TRIS-ISAC-v0", **options), policy_kwargs=keywords)
