"""Imitate the oracle with the `aim` action. Usage: python clone_oracle.py [BLOCKS]

The oracle's raw beamformers are poor labels, since each beam's phase is arbitrary. So each label is
the `aim` action that comes nearest to them, and a small network regresses it from the features.
"""

import sys

import gymnasium as gym
import numpy as np
import torch
from scipy.optimize import least_squares

from tris_baselines import solve

USUAL = np.array([0, 0, 0.3, 0.3, 0, 0, -1])


def nearest_action(env, wanted):
    def misfit(action):
        beams = env.decode(action)
        phases = np.exp(1j * np.angle(np.sum(beams.conj() * wanted, axis=0)))
        distance = (beams * phases - wanted) / np.linalg.norm(wanted)
        # Many actions give the same beams. A slight pull picks one of them.
        return np.concatenate([distance.view(float).ravel(), 0.03 * (action - USUAL)])

    return least_squares(misfit, USUAL, bounds=(-1, 1), max_nfev=10).x


def score(env, network):
    earned, best = 0.0, 0.0
    for seed in range(10**6, 10**6 + 200):
        features, _ = env.reset(seed=seed)
        best += solve(env.problem).value
        earned += max(env.step(network(torch.tensor(features)).detach().numpy())[1], 0)
    return earned / best


def main(blocks=3000):
    env, features, labels = gym.make("TRIS-ISAC-v0", action="aim").unwrapped, [], []
    for seed in range(blocks):
        features.append(env.reset(seed=seed)[0])
        # The oracle sits on the threshold, where a clone would miss it half the time.
        teacher = solve(env.problem.replace(min_gain=1.08 * env.problem.min_gain))
        labels.append(nearest_action(env, teacher.beamformers))
    inputs, targets = torch.tensor(np.array(features)), torch.tensor(np.array(labels)).float()

    torch.manual_seed(0)
    layers = torch.nn.Linear(inputs.shape[1], 64), torch.nn.Tanh(), torch.nn.Linear(64, 7)
    network = torch.nn.Sequential(*layers)
    optimiser, before = torch.optim.AdamW(network.parameters(), 3e-3), score(env, network)
    for _ in range(1000):
        optimiser.zero_grad()
        torch.nn.functional.smooth_l1_loss(network(inputs), targets, beta=0.1).backward()
        optimiser.step()
    print(f"The score on new blocks rose from {before:.3f} to {score(env, network):.3f}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
