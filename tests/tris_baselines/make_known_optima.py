"""Write known_optima.json from the literal program in cvxpy. None of our solvers takes part.

`gain` is that program. For `sum_rate`, rates can be reached when its gain at them meets the
threshold, so the optimum is a search along that boundary. It takes some minutes.
"""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
from scipy.optimize import minimize_scalar

from tris_baselines.oracle.gain.relaxation import relaxed_gain_fraction

# Settings, then the gain threshold and the rate threshold.
CASES = {
    "paper-a": ({"array": "3x2"}, 0.8, 8),
    "paper-b": ({"array": "4x2"}, 0.5, 9),
    "one-user": ({"array": "4x2", "n_users": 1}, 0.9, 10),
    "weak": ({"array": "3x2", "unit_power_dbm": -15}, 0.7, 1),
    "line-of-sight": ({"array": "6x1", "rician_factor": 100}, 0.8, 5),
    "tight": ({"array": "2x2"}, 0.97, 4),
    "rates-out-of-reach": ({"array": "2x2"}, 0.3, 10),
}


def best_sum_rate(problem, fraction):
    peaks = np.log2(1 + np.abs(problem.scaled().channels).sum(axis=0) ** 2)

    def reachable(share):
        """Return the highest sum rate of which the first user has this share."""
        shares = np.array([share, 1 - share])[: problem.n_users]

        low, high = 0.0, 1 / np.max(shares / peaks)
        while high - low > 1e-4:
            middle = (low + high) / 2
            reached = relaxed_gain_fraction(problem.replace(min_rate=middle * shares)) or 0.0
            low, high = (middle, high) if reached >= fraction else (low, middle)
        return low

    if problem.n_users == 1:
        return reachable(1.0)
    grid = np.linspace(0, 1, 11)
    values = [reachable(share) for share in grid]
    near = np.clip(grid[np.argmax(values)] + np.array([-0.1, 0.1]), 0, 1)
    found = minimize_scalar(lambda s: -reachable(s), bounds=near, options={"xatol": 1e-3})
    return max(-found.fun, *values)


def solved(seed, name, settings, fraction, min_rate):
    env = gym.make("TRIS-ISAC-Gain-v0", min_rate=min_rate, **settings).unwrapped
    env.reset(seed=seed)
    problem = env.problem
    optimum = relaxed_gain_fraction(problem)
    return {
        "name": name,
        "channels": [problem.channels.real.tolist(), problem.channels.imag.tolist()],
        "target": [problem.targets[:, 0].real.tolist(), problem.targets[:, 0].imag.tolist()],
        "unit_power": problem.unit_power,
        "noise_power": problem.noise_power[0],
        "gain": {"min_rate": min_rate, "optimum": optimum and optimum * problem.max_gain},
        "sum_rate": {
            "min_gain": fraction * problem.max_gain,
            "best_known": best_sum_rate(problem, fraction),
        },
    }


if __name__ == "__main__":
    cases = [solved(seed, name, *case) for seed, (name, case) in enumerate(CASES.items())]
    text = "[\n" + ",\n".join(map(json.dumps, cases)) + "\n]\n"
    Path(__file__).with_name("known_optima.json").write_text(text)
