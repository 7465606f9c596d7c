"""Rewards. Each turns the table of a batch of outcomes into one number per block."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from tris_gym._support.arrays import FloatArray
from tris_gym._support.compiling import compiled
from tris_gym._support.errors import InputError
from tris_gym._support.guards import blaming, checked_array, require_callable
from tris_gym.model.metrics import COST, OBJECTIVE, Metrics, Rules, to_metrics
from tris_gym.model.scenario import Scenario
from tris_gym.registry import Registry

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


class _PerBlock(NamedTuple):
    function: Callable[..., Any]  # of a block's `Metrics`


REWARDS: Registry[BatchReward | _PerBlock] = Registry("reward", "tris_gym.model.rewards:REWARDS")


def register_reward(
    name: str, reward: Callable[..., Any], *, batched: bool = False, replace: bool = False
) -> None:
    """Make `reward(metrics)`, which returns a number for one block, the reward `name`.

    A class is first made from the scenario. A `batched` function takes `measure`'s table instead.
    """
    require_callable(f"The reward {name!r}", reward, "Give a function of a block's Metrics.")
    REWARDS.add(name, reward if batched else _PerBlock(reward), replace)


def make_reward(choice: RewardChoice, scenario: Scenario) -> BatchReward:
    """Return the reward named in `REWARDS`, or one that calls `choice(metrics)` per block."""
    per_block = partial(_call_each, has_traffic=scenario.has_traffic)
    if callable(choice):
        return partial(per_block, choice, scenario.rules(), scenario.n_targets)
    name = "default" if choice is None else choice
    entry, who = REWARDS.find(name), REWARDS.plugin(name)
    if not isinstance(entry, _PerBlock):
        return partial(_call_batched, entry, who) if who else entry
    function: Callable[..., Any] = partial(_by_name, REWARDS.key(name))
    if inspect.isclass(entry.function):
        with blaming(who):
            function = cast(Any, entry.function)(scenario)
    return partial(per_block, function, scenario.rules(), scenario.n_targets, who=who)


def _by_name(name: str, metrics: Metrics) -> Any:
    return cast(_PerBlock, REWARDS.find(name)).function(metrics)  # So a pickle holds only the name.


def _call_each(
    function: Callable[[Metrics], float],
    rules: Rules,
    n_targets: int,
    outcomes: FloatArray,
    who: str = "The reward function",
    has_traffic: bool = False,
) -> FloatArray:
    with blaming(who):
        rewards = [function(to_metrics(row, rules, n_targets, has_traffic)) for row in outcomes]
    for reward in rewards:
        if np.ndim(reward) or isinstance(reward, str | complex | None) or not math.isfinite(reward):
            raise InputError(f"{who} returned {reward!r}. Return a finite number.")
    return np.array(rewards, dtype=float)


def _call_batched(function: BatchReward, who: str, outcomes: FloatArray) -> FloatArray:
    with blaming(who):
        rewards = function(outcomes.copy())
    return checked_array(who, "rewards", rewards, (len(outcomes),), "(batch,)", float)


register_reward("default", constrained, batched=True)
register_reward("objective", objective, batched=True)
