"""The best constant `priorities` action: what the optimiser in that decoder achieves alone."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tris_baselines.policies.base import ConstantPolicy
from tris_baselines.policies.tuning import Scorer, as_tuned, constant_scorer
from tris_gym import Scenario
from tris_gym.actions.priorities import PriorityAction
from tris_gym.utils.arrays import FloatArray

TUNING_BLOCKS = 300
MOST_USERS_TUNED_APART = 8
WEIGHT_ENTRIES = (-1.0, 0.0, 0.5, 1.0)
GAIN_POINTS, GAIN_WIDTHS = 9, (0.4, 0.08, 0.016)  # Each grid fills the gaps of the last.


class FixedPriorities(ConstantPolicy):
    """Uses one `priorities` action in every block. The default is the best on training seeds.

    Finding it takes some seconds, once per scenario and process.
    """

    def __init__(self, scenario: Scenario, action: ArrayLike | None = None) -> None:
        action = best_constant_priorities(as_tuned(scenario)) if action is None else action
        super().__init__(action, PriorityAction(scenario).size)


@lru_cache(maxsize=64)
def best_constant_priorities(scenario: Scenario) -> tuple[float, ...]:
    """Search in turn how many users to serve, the gain, each user's weight, and the gain again."""
    score, n_users = constant_scorer(scenario, "priorities", TUNING_BLOCKS), scenario.n_users
    places = np.argsort(np.argsort(-scenario.rules().weights, kind="stable"))
    counts = np.unique(np.geomspace(1, n_users, 16).round())[::-1]
    weights = np.where(places < counts[:, None], 1.0, -1.0)
    gains = [[-1.0], [-0.3]] if scenario.n_targets else [[]]  # Estimates call for a margin.
    action = _best(score, np.array([[*row, *gain] for gain in gains for row in weights]))
    if scenario.n_targets:
        action = _best_entry(score, action, -1, np.linspace(-1.0, 1.0, GAIN_POINTS))
    for user in range(n_users if 1 < n_users <= MOST_USERS_TUNED_APART else 0):
        action = _best_entry(score, action, user, np.array(WEIGHT_ENTRIES))
    for width in GAIN_WIDTHS if scenario.n_targets else ():
        grid = action[-1] + np.linspace(-width, width, GAIN_POINTS)
        action = _best_entry(score, action, -1, grid.clip(-1.0, 1.0))
    return tuple(action)


def _best_entry(score: Scorer, action: FloatArray, entry: int, values: FloatArray) -> FloatArray:
    values = np.array(list(dict.fromkeys([action[entry], *values])))  # A tie keeps the present one.
    candidates = np.tile(action, (len(values), 1))
    candidates[:, entry] = values
    return _best(score, candidates)


def _best(score: Scorer, candidates: FloatArray) -> FloatArray:
    return candidates[np.argmax(score(candidates))]
