"""Measure how often the benchmark's 95 % intervals hold the true score, on real episodes.

The truth is the score over all EPISODES, which are played on training seeds. Each trial draws a
benchmark's worth of them. Usage: python check_intervals.py [EPISODES [BLOCKS [TRIALS]]]
"""

import sys

import numpy as np

from tris_bench import evaluate
from tris_bench.scoring import statistics
from tris_gym import training_seeds

SIZES = (10, 100, 1000, 10_000)


def episode_totals(name, episodes, blocks):
    """Return what the policy earns in each episode, and what the oracle earns."""
    arrays = evaluate(name, seeds=training_seeds(episodes, 6), episode_blocks=blocks).by_episode
    return arrays["earned"], arrays["possible"]


def coverage(estimator, policies, best, size, trials):
    truth = estimator(*(each[None] for each in policies), best).value
    held = 0
    rng = np.random.default_rng(size)
    for drawn in (rng.integers(len(best), size=size) for _ in range(trials)):
        found = estimator(*(each[None, drawn] for each in policies), best[drawn])
        held += found.low <= truth <= found.high
    return held / trials


def main(episodes=100_000, blocks=1, trials=1000):
    (zf, best), (ppo, _) = (episode_totals(name, episodes, blocks) for name in ("zf", "ppo-aim"))
    often, rarely = (best * (np.arange(episodes) % period != 0) for period in (20, 2000))
    cases = {
        "zf": [zf],
        "ppo-aim": [ppo],
        "the oracle, failing in 5 % of episodes": [often],
        "the oracle, failing in 0.05 % of episodes": [rarely],
        "zf less ppo-aim": [zf, ppo],
        "the rarely failing oracle less the oracle": [rarely, best],
    }
    print(f"Coverage at {SIZES} episodes")
    for name, policies in cases.items():
        estimator = statistics.ratio if len(policies) == 1 else statistics.ratio_difference
        shares = [coverage(estimator, policies, best, size, trials) for size in SIZES]
        print(f"{name}: {', '.join(f'{share:.1%}' for share in shares)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
