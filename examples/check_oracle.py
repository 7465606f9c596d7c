"""Measure how far the oracle can be trusted, and what the `aim` action can reach.

Usage: python check_oracle.py [BLOCKS]. Each block is the first of one of the benchmark's episodes.
"""

import sys

import gymnasium as gym
import numpy as np

from tris_baselines import solve_batch
from tris_baselines.policies.fixed_aim import best_aim
from tris_gym import benchmark_seeds


def first_blocks(env_id, count, **settings):
    env = gym.make_vec(env_id, max(count, 1), action="aim", **settings)
    env.reset(seed=benchmark_seeds(env.num_envs))
    return env


def objectives(problems, method):
    solutions = solve_batch(problems, method)
    return np.array([each.metrics.objective * each.feasible for each in solutions])


def compare_with_fp(env_id, count):
    problems = first_blocks(env_id, count).problems
    best = objectives(problems, "oracle")
    print(f"{env_id}: the oracle is feasible in {np.mean(best > 0):.1%} of {len(best)} blocks")
    for method in ("fp-socp", "fp-admm"):
        shares = objectives(problems, method)[best > 0] / best[best > 0]
        print(f"  {method}: mean {shares.mean():.4%}, highest {shares.max():.5%} of the oracle")


def prove(count):
    problems = first_blocks("TRIS-ISAC-v0", count).problems
    proofs = solve_batch(problems, "global", gap=9e-4)
    gaps = np.array([each.upper_bound for each in proofs]) / objectives(problems, "oracle") - 1
    seconds = np.median([each.seconds for each in proofs])
    print(
        f"global proves the oracle within 0.1 % in {np.mean(gaps <= 1e-3):.1%} of {len(gaps)} "
        f"blocks, in a median {seconds:.3f} s"
    )


def search_aim(env_id, n_users, count):
    env = first_blocks(env_id, count, n_users=n_users)
    best = objectives(env.problems, "oracle")
    actions = [best_aim(env.scenario, links) for links in env.simulation.world.links]
    found = env.step(np.array(actions))[1].clip(0)
    print(f"{env_id}, K = {n_users}: the best aim action scores {found.sum() / best.sum():.2%}")


def main(blocks=1000):
    for env_id in ("TRIS-ISAC-v0", "TRIS-ISAC-Gain-v0"):
        compare_with_fp(env_id, blocks)
        for n_users in (2, 4):
            search_aim(env_id, n_users, blocks // 20)
    prove(blocks // 5)
    compare_with_fp("TRIS-ISAC-MultiTarget-v0", blocks // 5)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
