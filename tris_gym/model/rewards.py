"""Rewards. Each turns the table of a batch of outcomes into one number per block."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from tris_gym.model.metrics import COST, OBJECTIVE, Metrics, Rules, to_metrics
from tris_gym.model.scenario import Scenario
from tris_gym.registry import Registry
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.compiling import compiled
from tris_gym.utils.errors import InputError
from tris_gym.utils.guards import blaming, checked_array, require_callable

BatchReward = Callable[[FloatArray], FloatArray]
RewardChoice = str | Callable[[Metrics], float] | None
# A user's function or its registered name, how errors name it, and whether it takes a batch.
OwnReward = tuple[Any, str, bool] | None
_ANONYMOUS = "The reward function"


def constrained(outcomes: FloatArray) -> FloatArray:
    """Return the objective if feasible, and otherwise minus the cost.

    A violation never earns more than a feasible block.
    """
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
    """Register `reward(metrics)` as the reward `name`. It returns a number for one block.

    If `reward` is a class, it is first instantiated with the scenario. With `batched=True`, the
    function instead receives the table of outcomes from `tris_gym.model.metrics.measure`, and
    returns one number per row.
    """
    require_callable(f"The reward {name!r}", reward, "Give a function of a block's Metrics.")
    REWARDS.add(name, reward if batched else _PerBlock(reward), replace)


def make_reward(choice: RewardChoice, scenario: Scenario, own: OwnReward = None) -> BatchReward:
    """Return the reward named in `REWARDS`, or one that calls `choice(metrics)` per block.

    `own` is what `own_reward` found in an earlier result, which a pickle keeps with its state.
    """
    choice = "default" if choice is None else choice
    if (found := own or _find_own(choice, scenario)) is None:
        return cast(BatchReward, REWARDS.find(choice))
    function, who, is_batched = found
    if is_batched:
        return partial(_call_batched, function, who)
    sizes = scenario.rules(), scenario.n_targets
    function = partial(_by_name, function) if isinstance(function, str) else function
    return partial(_call_each, function, *sizes, who=who, has_traffic=scenario.has_traffic)


def own_reward(reward: BatchReward) -> OwnReward:
    """Return the user's part of what `make_reward` made, or None for a reward of ours."""
    if reward in (constrained, objective):
        return None
    if getattr(reward, "func", None) not in (_call_each, _call_batched):  # It was assigned.
        return reward, _ANONYMOUS, True
    function, *others = cast(Any, reward).args
    if cast(Any, reward).func is _call_batched:
        return function, others[0], True
    function = function.args[0] if getattr(function, "func", None) is _by_name else function
    return function, cast(Any, reward).keywords.get("who", _ANONYMOUS), False


def _find_own(choice: RewardChoice, scenario: Scenario) -> OwnReward:
    if callable(choice):
        return choice, _ANONYMOUS, False
    entry, who = REWARDS.find(choice), REWARDS.plugin(choice)
    if not isinstance(entry, _PerBlock):
        return (entry, who, True) if who else None
    if not inspect.isclass(entry.function):
        return REWARDS.key(choice), who, False
    with blaming(who):
        return cast(Any, entry.function)(scenario), who, False


def _by_name(name: str, metrics: Metrics) -> Any:
    # A pickle then holds only the name.
    return cast(_PerBlock, REWARDS.find(name)).function(metrics)


def _call_each(
    function: Callable[[Metrics], float],
    rules: Rules,
    n_targets: int,
    outcomes: FloatArray,
    who: str = _ANONYMOUS,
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
