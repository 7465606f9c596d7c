"""The blocks that the audit tries: random points of a grid of sizes, powers and geometries."""

from typing import Any, NamedTuple

import numpy as np

from tris_bench.setups import make_setup
from tris_gym import Problem
from tris_gym.utils.seeds import training_seeds

# A level that is listed twice is drawn twice as often.
GRID: dict[str, list[Any]] = {
    "users": list(range(1, 13)),
    "array": ["2x1", "2x2", "4x2", "4x4", "4x4", "8x8"],
    "weights": ["equal", "unequal"],
    "threshold": [0.0, 0.3, 0.6, 0.8, 0.9, 0.95, 0.99],
    "power [dBm]": [-30, -20, -10, 0, 10, 20, 30],
    "Rician factor": [0, 2, 2, 100, 1e12],
    "oddity": ["none", "none", "twin users", "a zero user"],
    "targets + clutter": ["1 + 0", "1 + 0", "1 + 0", "1 + 1", "2 + 1", "3 + 2"],
}


class Case(NamedTuple):
    levels: dict[str, Any]  # one from each row of `GRID`
    problem: Problem
    neighbour: Problem  # the next block of the same episode


def draw_case(number: int, seed: int = 0) -> Case:
    """Return the case with this `number`, which does not depend on how many are drawn."""
    episode = training_seeds(1, seed, number)[0]
    rng = np.random.default_rng(episode)
    levels = {name: row[rng.integers(len(row))] for name, row in GRID.items()}
    n_users = levels["users"]
    n_targets, n_clutter = map(int, levels["targets + clutter"].split("+"))
    weights = rng.uniform(0.2, 2.0, n_users) if levels["weights"] == "unequal" else np.ones(n_users)
    settings = {
        "n_users": n_users,
        "n_targets": n_targets,
        "n_clutter": n_clutter,
        "array": levels["array"],
        "user_weights": weights.tolist(),
        "min_gain_fraction": levels["threshold"] / n_targets,  # Targets share the power.
        "unit_power_dbm": levels["power [dBm]"],
        "rician_factor": levels["Rician factor"],
    }
    simulation = make_setup(settings=settings).start(episode)
    problem = simulation.true_problem(0)
    simulation.world.advance(simulation.copies)
    blocks = (_made_odd(each, levels["oddity"]) for each in (problem, simulation.true_problem(0)))
    return Case(levels, *blocks)


def _made_odd(problem: Problem, oddity: str) -> Problem:
    channels = problem.channels.copy()
    if oddity == "twin users":
        channels[:, -1] = channels[:, 0]
    elif oddity == "a zero user":
        channels[:, 0] = 0
    return problem.replace(channels=channels)
