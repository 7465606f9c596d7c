"""Compare the general solver with the oracle, on the problems that both can solve.

Usage: python check_general.py [BLOCKS [EFFORT]]. Each block is the first of a validation episode.
"""

import sys
import time

import gymnasium as gym
import numpy as np

from tris_baselines import solve_batch
from tris_baselines.general import solve_general_batch
from tris_baselines.solution import to_solution
from tris_gym.utils.seeds import validation_seeds

TASKS = [
    ("TRIS-ISAC-v0", {}),
    ("TRIS-ISAC-v0", {"n_users": 4}),
    ("TRIS-ISAC-Gain-v0", {}),
    ("TRIS-ISAC-Gain-v0", {"n_users": 4}),
    ("TRIS-ISAC-MultiTarget-v0", {}),
    ("TRIS-ISAC-MultiTarget-v0", {"n_users": 4}),
    ("TRIS-ISAC-Fair-v0", {"n_users": 2}),
    ("TRIS-ISAC-Fair-v0", {}),
    ("TRIS-ISAC-Varied-v0", {}),
    ("TRIS-ISAC-Varied-v0", {"n_users": 4}),
]
FAR_FROM_DEFAULTS = [  # These take a quarter of the blocks.
    ("TRIS-ISAC-Crowded-v0", {}),
    ("TRIS-ISAC-v0", {"n_users": 1}),
    ("TRIS-ISAC-v0", {"n_users": 4, "n_targets": 0}),
    ("TRIS-ISAC-v0", {"n_users": 4, "power_limit": "total"}),
    ("TRIS-ISAC-v0", {"n_users": 4, "unit_power_dbm": -42.0}),
    ("TRIS-ISAC-v0", {"unit_power_dbm": 38.0}),
    ("TRIS-ISAC-v0", {"n_users": 4, "unit_power_dbm": 38.0}),
    ("TRIS-ISAC-Fair-v0", {"unit_power_dbm": 38.0}),
    ("TRIS-ISAC-v0", {"min_gain_fraction": 0.99}),
]


def earned(solutions):
    return np.array([each.metrics.objective * each.feasible for each in solutions])


def compare(env_id, settings, count, effort):
    env = gym.make_vec(env_id, count, **settings)
    env.reset(seed=validation_seeds(count))
    problems, started = env.problems, time.process_time()
    answers = solve_general_batch(problems, 1, effort=effort)
    milliseconds = 1e3 * (time.process_time() - started) / count
    found = earned(map(to_solution, problems, answers, [0.0] * count))
    best = earned(solve_batch(problems, n_jobs=1))
    line = f"{env_id} {settings}: {np.sum(best > 0)} feasible blocks"
    if best.any():
        shares = found[best > 0] / best[best > 0]
        line += f", mean {shares.mean():.4%}, worst {shares.min():.3%}, best {shares.max():.3%}"
        line += f", {np.sum(shares < 0.99)} under 99 %"
    proved = sum(each.status == "infeasible" for each in answers)
    print(f"{line}, {proved} proved infeasible, {milliseconds:.0f} ms a block", flush=True)


def main(blocks=200, effort=1):
    for rows, count in ((TASKS, blocks), (FAR_FROM_DEFAULTS, blocks // 4)):
        for env_id, settings in rows if count else ():
            compare(env_id, settings, count, effort)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
