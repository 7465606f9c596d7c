"""Draw rate against gain for a TRIS, and for an array whose units share the same total power.

Usage: python total_power.py [BLOCKS]. It writes results/total-power.png.
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from tris_baselines import solve_batch
from tris_gym import validation_seeds

FRACTIONS = [0.0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99]
LIMITS = {"unit": "TRIS: 10 dBm at each of 16 units", "total": "array: 22 dBm in total"}
OBJECTIVES = {"sum_rate": "sum rate [bit/s/Hz]", "max_min_rate": "lowest rate [bit/s/Hz]"}


def mean_optima(objective, power_limit, n_blocks):
    """Return the mean optimum at each threshold. One seed gives both limits the same channels."""
    settings = {"n_users": 4, "objective": objective, "power_limit": power_limit}
    copies = gym.make_vec("TRIS-ISAC-v0", n_blocks, **settings)
    copies.reset(seed=validation_seeds(n_blocks))
    means = []
    for fraction in FRACTIONS:
        # Toward a line-of-sight target both can deliver the same most gain, so fractions compare.
        problems = [each.replace(min_gain=fraction * each.max_gain) for each in copies.problems]
        means.append(np.mean([each.value for each in solve_batch(problems, n_jobs=1)]))
    return means


def main(n_blocks=50):
    figure = Figure((8, 3.3), layout="constrained")
    for axes, (objective, label) in zip(figure.subplots(1, 2), OBJECTIVES.items(), strict=True):
        curves = {limit: mean_optima(objective, limit, n_blocks) for limit in LIMITS}
        for limit, means in curves.items():
            axes.plot(FRACTIONS, means, "o-", ms=4, label=LIMITS[limit])
        axes.set(xlabel="gain threshold, as a fraction of the most", ylabel=label, ylim=0)
        axes.grid(alpha=0.3)
        kept = np.divide(curves["unit"], curves["total"])
        print(f"{objective}: the TRIS keeps {kept[0]:.1%} with no threshold, {kept[6]:.1%} at 0.8.")
    axes.legend()
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/total-power.png", dpi=130)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
