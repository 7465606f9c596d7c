"""Train a network by gradient through the physics. Usage: python torch_twin.py [UPDATES]"""

import sys

import gymnasium as gym
import numpy as np
import torch

from tris_agents import twin


def blocks(count, seed):
    """Return features, channels and targets, on the scale where unit power and noise are 1."""
    env = gym.make_vec("TRIS-ISAC-v0", count, observation="features", episode_blocks=1)
    features, _ = env.reset(seed=seed)
    scaled = [problem.scaled() for problem in env.problems]
    channels, targets = [each.channels for each in scaled], [each.targets for each in scaled]
    return [torch.tensor(np.array(each)) for each in (features, channels, targets)]


def outcomes(network, features, channels, targets):
    """Lean each user's beam toward the target, as far as the network says."""
    users = channels / channels.norm(dim=1, keepdim=True)
    own, lean = network(features).exp()[:, None].chunk(2, dim=2)
    beams = own * users + 8 * lean * targets * torch.sgn(targets.mH @ users)
    others = users.flip(2)
    for _ in range(6):  # Fill every unit, then null the other user again.
        beams = beams / beams.norm(dim=2, keepdim=True)
        beams = beams - others * (others.conj() * beams).sum(1, keepdim=True)
    beams = beams / beams.norm(dim=2).amax(1)[:, None, None]
    return twin.rates(channels, beams).sum(1), twin.gain_fractions(targets, beams)[:, 0]


def main(updates=2000):
    torch.manual_seed(0)
    training, held_out = blocks(4 * updates, seed=0), blocks(500, seed=10**6)
    layers = torch.nn.Linear(training[0].shape[1], 64), torch.nn.ReLU(), torch.nn.Linear(64, 4)
    network = torch.nn.Sequential(*layers)
    optimiser = torch.optim.Adam(network.parameters(), 3e-3)

    def earned():
        sum_rates, fractions = outcomes(network, *held_out)
        return (sum_rates * (fractions >= 0.8)).mean().item()

    before = earned()
    for _ in range(updates):
        batch = torch.randint(len(training[0]), (128,))
        sum_rates, fractions = outcomes(network, *(each[batch] for each in training))
        optimiser.zero_grad()
        (300 * torch.relu(0.81 - fractions) - sum_rates).mean().backward()
        optimiser.step()
    print(f"The feasible sum rate on new blocks rose from {before:.2f} to {earned():.2f}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
