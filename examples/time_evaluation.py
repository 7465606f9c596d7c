"""Time `evaluate`, with its cache filled, against a plain loop over the vector environment.

Usage: python time_evaluation.py [EPISODES]
"""

import sys
import time

import gymnasium as gym

import tris_agents
from tris_bench import evaluate
from tris_gym import validation_seeds

ROUNDS = 7


def plain_loop(agent, episodes):
    """Return what the agent earns. This has no reference and no intervals."""
    envs = gym.make_vec("TRIS-ISAC-v0", episodes, action="aim", episode_blocks=1)
    observations, _ = envs.reset(seed=validation_seeds(episodes))
    info = envs.step(agent.predict(observations)[0])[4]
    return (info["objective"] * info["feasible"]).sum()


def main(episodes=10_000):
    agent, loops, calls = (
        tris_agents.load("ppo-aim", gym.make("TRIS-ISAC-v0", action="aim")),
        [],
        [],
    )
    for _ in range(ROUNDS):  # The first round fills the cache, and the quickest one counts.
        started = time.perf_counter()
        plain_loop(agent, episodes)
        between = time.perf_counter()
        evaluate(agent, episodes=episodes, action="aim")
        loops.append(between - started)
        calls.append(time.perf_counter() - between)
    print(f"evaluate takes {min(calls):.3f} s, {min(calls) / min(loops):.2f} times the plain loop.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
