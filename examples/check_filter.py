"""Compare the error that the feedback filter states with its real error, while `kalman` plays.

Usage: python check_filter.py [EPISODES]. The episodes are those of validation.
"""

import sys

import gymnasium as gym
import numpy as np

from tris_baselines import make_policy
from tris_gym import validation_seeds

SHOWN_BLOCKS = (0, 2, 5, 20, 99)


def main(episodes=1000):
    envs = gym.make_vec("TRIS-ISAC-Feedback-v0", episodes, action="probing", observation="channels")
    policy, simulation = make_policy("kalman", envs), envs.simulation
    observations, _ = envs.reset(seed=validation_seeds(episodes))
    for block in range(100):
        truth, known = simulation.world.links[:, :2], simulation.knowledge
        real = np.mean(abs(truth - known.links[:, :2]) ** 2, axis=2)
        if block in SHOWN_BLOCKS:
            share, ratios = np.mean(real / np.mean(abs(truth) ** 2, axis=2)), real / known.errors
            low, high = np.percentile(ratios, [5, 95])
            print(
                f"Block {block}: the error is {share:.0%} of the channel's power. The real error "
                f"over the stated one is {ratios.mean():.2f}, and from {low:.2f} to {high:.2f}."
            )
        observations = envs.step(policy.predict(observations)[0])[0]


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
