"""Measure how often the benchmark's 95 % intervals hold the true score, on real episodes.

The truth is the score over all EPISODES, which are played on training seeds. Each trial draws a
benchmark's worth of them. Usage: python check_intervals.py [EPISODES [BLOCKS [TRIALS]]]
"""

import sys

import gymnasium as gym
import numpy as np

import tris_agents
from tris_baselines import make_policy
from tris_bench.scoring import statistics
from tris_gym import training_seeds

SIZES = (10, 20, 50, 100)


def episode_totals(name, episodes, blocks):
    """Return what the policy earns in each episode, with an infeasible block as zero."""
    is_agent = name in tris_agents.shipped_names()
    env = gym.make_vec("TRIS-ISAC-v0", episodes, action="aim" if is_agent else "beamformers")
    policy = tris_agents.load(name, env) if is_agent else make_policy(name, env)
    observations, _ = env.reset(seed=training_seeds(episodes, 6))
    totals = np.zeros(episodes)
    for _ in range(blocks):
        observations, _, _, _, infos = env.step(policy.predict(observations)[0])
        totals += infos["objective"] * infos["feasible"]
    return totals


def coverage(estimator, policies, best, size, trials):
    truth = estimator(*(each[None] for each in policies), best).value
    held = 0
    for drawn in np.random.default_rng(size).integers(len(best), size=(trials, size)):
        found = estimator(*(each[None, drawn] for each in policies), best[drawn])
        held += found.low <= truth <= found.high
    return held / trials


def main(episodes=2000, blocks=100, trials=1000):
    best, zf, ppo = (episode_totals(name, episodes, blocks) for name in ("oracle", "zf", "ppo-aim"))
    failing = best * (np.arange(episodes) % 20 != 0)
    cases = {
        "zf": [zf],
        "ppo-aim": [ppo],
        "the oracle, failing in 5 % of episodes": [failing],
        "zf less ppo-aim": [zf, ppo],
        "the failing oracle less the oracle": [failing, best],
    }
    print(f"Coverage at {SIZES} episodes")
    for name, policies in cases.items():
        estimator = statistics.ratio if len(policies) == 1 else statistics.ratio_difference
        shares = [coverage(estimator, policies, best, size, trials) for size in SIZES]
        print(f"{name}: {', '.join(f'{share:.1%}' for share in shares)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
