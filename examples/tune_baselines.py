"""Search the baselines' options on training seeds, for the tasks that need a margin.

The defaults of `robust`, `kalman`, `fixed-gain` and `hold-track` are the best of these grids, and
so are the margins that the benchmark gives the solvers.

Usage: python tune_baselines.py [EPISODES [BLOCKS]]
"""

import itertools
import sys

import gymnasium as gym
import numpy as np

from tris_baselines import POLICIES, make_policy
from tris_gym import training_seeds

DELAYED, TRACKING = "TRIS-ISAC-Delayed-v0", "TRIS-ISAC-Tracking-v0"
FEEDBACK = "TRIS-ISAC-Feedback-v0"
GRIDS = [
    ("kalman", FEEDBACK, {"probe": [0.03, 0.06, 0.1], "caution": [0.3, 0.5, 0.7]}),
    (
        "robust",
        DELAYED,
        {"margin": [0.05, 0.06, 0.07, 0.08, 0.1], "error_weight": [0.4, 0.6, 0.8, 1]},
    ),
    ("fixed-gain", TRACKING, {"fraction": [0.64, 0.67, 0.7, 0.73, 0.76, 0.8]}),
    ("fixed-gain", TRACKING, {"gain_dbm": [-31.5, -31, -30.5, -30, -29]}),
    ("hold-track", TRACKING, {"margin": [0.03, 0.05, 0.08, 0.1, 0.12, 0.16]}),
]
MARGINS = {"margin": [0.04, 0.06, 0.08, 0.1, 0.12, 0.16]}
SOLVERS = ["mrt", "zf", "zf-select", "rzf", "fp-start", "fp-admm", "oracle"]
GRIDS += [(name, env_id, MARGINS) for env_id in (DELAYED, TRACKING) for name in SOLVERS]
WIDE_MARGINS = {"margin": [0.25, 0.3, 0.35, 0.4, 0.5]}
GRIDS += [(name, "TRIS-ISAC-FewBit-v0", WIDE_MARGINS) for name in SOLVERS]


def mean_objective(name, env_id, options, episodes, blocks):
    """Return the mean objective with infeasible blocks as zero. The score is a multiple of it."""
    env = gym.make_vec(env_id, episodes, action=POLICIES[name].action, observation="channels")
    policy, earned = make_policy(name, env, **options), []
    observations, _ = env.reset(seed=training_seeds(episodes, 4))
    for _ in range(blocks):
        observations, _, _, _, infos = env.step(policy.predict(observations)[0])
        earned.append(infos["objective"] * infos["feasible"])
    return np.mean(earned)


def main(episodes=60, blocks=100):
    for name, env_id, grid in GRIDS:
        # Where blocks stand alone, many short episodes tell more.
        sizes = {TRACKING: (episodes, blocks), FEEDBACK: (7 * episodes, blocks)}
        size = sizes.get(env_id, (episodes * blocks // 3 + 1, 1))
        tried = []
        for values in itertools.product(*grid.values()):
            options = dict(zip(grid, values, strict=True))
            tried.append((mean_objective(name, env_id, options, *size), options))
            print(f"{name} {options}: {tried[-1][0]:.3f} bit/s/Hz", flush=True)
        print("Best:", name, "on", env_id, max(tried, key=lambda each: each[0])[1])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
