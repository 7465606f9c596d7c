"""Bringing the state of an environment that version 0.1.0 pickled up to date."""

from functools import partial
from typing import Any

from tris_gym.adapters.spec import with_length
from tris_gym.model.rewards import REWARDS, BatchReward, RewardChoice


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    if "scenario" not in state:  # Only that version kept it beside the simulation.
        return state
    state = dict(state)
    length, spec = state.pop("scenario").episode_blocks, state.pop("spec", None)
    state["_spec"] = spec and with_length(spec, length)
    if state.setdefault("_length", length) < length:
        state["_time_limit"] = state["_length"]
    simulation = state["simulation"]
    vars(simulation).update(
        split="all",
        _task=spec and spec.kwargs.get("task"),
        _reward_choice=_choice_of(simulation.reward),
    )
    return state


def _choice_of(reward: BatchReward) -> RewardChoice:
    if isinstance(reward, partial):
        return reward.args[0]
    return next((name for name, each in REWARDS.items() if each is reward), None)
