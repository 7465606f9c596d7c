"""Compare the general solver with the semidefinite relaxation, on TRIS-ISAC-CRB-v0.

Usage: python check_crb.py [BLOCKS]. Each block is the first of a validation episode.
"""

import sys
import time

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

from tris_baselines import solve_batch
from tris_gym import validation_seeds


def timed(problems, method):
    """Return the solutions, and the processor time for each block [ms]."""
    solve_batch(problems[:1], method, n_jobs=1)  # Imports and compiling are not timed.
    started = time.process_time()
    solutions = solve_batch(problems, method, n_jobs=1)
    return solutions, 1e3 * (time.process_time() - started) / len(problems)


def main(count=200):
    env = gym.make_vec("TRIS-ISAC-CRB-v0", count)
    env.reset(seed=validation_seeds(count))
    with threadpool_limits(1):
        (found, quick), (relaxed, slow) = (timed(env.problems, each) for each in ("general", "sdr"))
    pairs = [pair for pair in zip(found, relaxed, strict=True) if pair[1].upper_bound]
    gaps = np.array([[s.value if s.feasible else np.inf for s in pair] for pair in pairs])
    gaps = gaps / [[each.upper_bound] for _, each in pairs] - 1.0
    n_infeasible = sum(each.status == "infeasible" for each in relaxed)
    print(f"The relaxation bounds {len(pairs)} of {count} blocks. {n_infeasible} are infeasible.")
    for name, own in zip(("general", "sdr"), gaps.T, strict=True):
        print(f"The beams of {name} are {own.min():.4%} to {own.max():.4%} above the bound.")
    print(f"general takes {quick:.1f} ms and sdr {slow:.0f} ms, which is {slow / quick:.0f} times.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
