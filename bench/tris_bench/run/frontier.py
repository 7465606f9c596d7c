"""The trade-off between gain and sum rate in single blocks, from which the frontier is made."""

from typing import NamedTuple

import numpy as np

from tris_baselines import solve
from tris_gym import Problem, Scenario

# Of the block's highest gain fraction. The rate falls fastest near the top.
SHARES = (0.0, 0.3, 0.45, 0.55, 0.65, 0.72, 0.8, 0.85, 0.9, 0.93, 0.96, 0.98, 0.99, 0.9999)
MOST_BLOCKS = 60


class Sample(NamedTuple):
    """These `blocks` of each of the first `n_episodes`."""

    n_episodes: int = 0
    blocks: tuple[int, ...] = ()


def sample_blocks(scenario: Scenario, n_episodes: int) -> Sample:
    """Return the blocks to trace. They are fewer where solving is slow."""
    if not scenario.n_targets or scenario.has_traffic or not scenario.is_compiled:
        return Sample()
    effort = (scenario.n_units / 16) * (scenario.n_links / 3) ** 3
    budget = int(np.clip(2 * MOST_BLOCKS / effort, 1, MOST_BLOCKS))
    n_episodes = min(n_episodes, budget)
    stride = -(-scenario.episode_blocks // (budget // n_episodes))
    return Sample(n_episodes, tuple(range(0, scenario.episode_blocks, stride)))


def trade_off(problem: Problem) -> list[tuple[float, float]]:
    """Return the oracle's (gain fraction, sum rate) on one block, over a range of thresholds."""
    problem = problem.replace(weights=None, min_rate=0.0, report=None)
    highest = solve(problem.replace(objective="gain")).metrics.gain_fraction
    gains = [share * highest * problem.max_gains for share in SHARES] + [problem.min_gain]
    solutions = [solve(problem.replace(objective="sum_rate", min_gain=gain)) for gain in gains]
    return [
        (each.metrics.gain_fraction, each.metrics.sum_rate) for each in solutions if each.feasible
    ]
