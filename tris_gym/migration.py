"""From the pickles of version 1, which held objects with their attributes, to named state.

Releases up to 0.2.0 wrote them. Each stored name is such an attribute, without its underscore.
"""

from functools import partial
from typing import Any

from tris_gym.estimation.knowledge import Knowledge
from tris_gym.model.rewards import REWARDS, own_reward
from tris_gym.utils.saving import State

_IN_OLD_KNOWLEDGE = (*Knowledge.SAVED, "queues", "mean_gain", "tracker", "estimates", "rngs")


def simulation_state(attributes: dict[str, Any]) -> State:
    """Return what `Simulation.__getstate__` would for a simulation with these `attributes`."""
    state = {name.lstrip("_"): each for name, each in attributes.items()}
    reward, world = state["reward"], _named(state["world"])
    ours = (name for name, each in REWARDS.items() if each is reward)
    choice = reward.args[0] if isinstance(reward, partial) else next(ours, None)
    streams = {copy: _named(each) for copy, each in world["streams"].items()}
    return (
        {"split": "all", "task": None, "reward_choice": choice}
        | state
        | {"world": world, "streams": streams, "knowledge": _named(state["knowledge"])}
        | {"n_copies": len(state["copies"]), "own_reward": own_reward(reward)}
        | {f"own_{kind}": _own_mode(state[f"{kind}_mode"]) for kind in ("action", "observation")}
    )


def parts_state(state: State) -> dict[str, State]:
    """Return the state of each part, from a simulation whose knowledge still held them."""
    known, depth = state["knowledge"], state["scenario"].csi_delay + 1
    parts = {"traffic": {"queues": known.get("queues")}, "normals": {"rngs": known.get("rngs")}}
    parts["tracking"] = {"tracker": known.get("tracker")}
    if "estimates" in known:
        parts["stale"] = {"estimates": known["estimates"][:, :depth]}
    if mean := known.get("mean_gain"):
        parts["mean_gain"] = {"mean_gain": mean, "means": mean["limits"] + mean["slack"]}
    return parts


def environment_state(attributes: dict[str, Any], names: dict[str, str]) -> State:
    """Return what an environment's `__getstate__` would. `names` is its `SAVED`."""
    others = dict(attributes)
    named = {name: others.pop(f"_{name}") for name in names if f"_{name}" in others}
    if scenario := others.pop("scenario", None):  # Only 0.1.0 kept it beside the simulation.
        named["spec"] = spec = others.pop("spec", None)
        if named.setdefault("length", scenario.episode_blocks) < scenario.episode_blocks:
            named["time_limit"] = named["length"]
        others["simulation"].task = spec and spec.kwargs.get("task")
    others.pop("_renderer", None)
    return {"named": named, "attributes": others}


def _named(part: Any) -> Any:
    if not hasattr(part, "SAVED"):
        return part
    wanted = {*part.SAVED, *_IN_OLD_KNOWLEDGE, "streams"}
    found = {name.lstrip("_"): each for name, each in vars(part).items()}
    return {name: _named(each) for name, each in found.items() if name in wanted}


def _own_mode(mode: Any) -> tuple[str, Any] | None:
    return (vars(mode)["_who"], mode.mode) if "_who" in vars(mode) else None
