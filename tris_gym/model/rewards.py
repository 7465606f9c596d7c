"""Rewards. Each turns the table of a batch of outcomes into one number per block."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from tris_gym._support.arrays import FloatArray
from tris_gym._support.compiling import compiled
from tris_gym._support.errors import InputError, choose
from tris_gym.model.metrics import COST, OBJECTIVE, Metrics, to_metrics
from tris_gym.model.scenario import Scenario

BatchReward = Callable[[FloatArray], FloatArray]
RewardChoice = str | Callable[[Metrics], float] | None


def constrained(outcomes: FloatArray) -> FloatArray:
    """The objective where feasible, else minus the cost: no violation can ever pay."""
    rewards = np.empty(len(outcomes))
    _constrained(rewards, outcomes)
    return rewards


@compiled
def _constrained(rewards: FloatArray, outcomes: FloatArray) -> None:
    for item in range(len(outcomes)):
        cost = outcomes[item, COST]
        rewards[item] = -cost if cost > 0.0 else outcomes[item, OBJECTIVE]


def objective(outcomes: FloatArray) -> FloatArray:
    """The objective alone. The constraint is left to info["cost"]."""
    return outcomes[:, OBJECTIVE].copy()


REWARDS: dict[str, BatchReward] = {"default": constrained, "objective": objective}


def make_reward(choice: RewardChoice, scenario: Scenario) -> BatchReward:
    """Return the reward named in `REWARDS`, or one that calls `choice(metrics)` per block."""
    if callable(choice):
        return partial(_call_each, choice, scenario.n_users, scenario.n_targets)
    return choose("reward", "default" if choice is None else choice, REWARDS)


def _call_each(
    function: Callable[[Metrics], float], n_users: int, n_targets: int, outcomes: FloatArray
) -> FloatArray:
    rewards = [function(to_metrics(row, n_users, n_targets)) for row in outcomes]
    for reward in rewards:
        if np.ndim(reward) or reward is None or not math.isfinite(reward):
            raise InputError(f"The reward function returned {reward!r}. Return a finite number.")
    return np.array(rewards, dtype=float)
