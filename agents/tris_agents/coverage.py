"""What an agent was trained on, and how a scenario departs from that."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tris_agents.learners import find_learner
from tris_agents.storage.card import AgentCard
from tris_gym import Recording, Scenario
from tris_gym.channels.unused import unread_settings
from tris_gym.measures.base import declared_settings
from tris_gym.model.constraints import SIDES

_NEVER_SEEN = ("vary", "episode_blocks", "radar_beams", "report", "observed_ranges", *SIDES)
_NEVER_SEEN += ("measure_settings",)  # Like the limits, they are compared one by one.
# With exact knowledge, each block looks the same however they follow one another.
_MOTION = ("user_speed", "target_speed", "heading_drift", "block_duration", "carrier_frequency")


def users_beyond(card: AgentCard, scenario: Scenario) -> int:
    """Return how far the number of users lies outside those that the agent was trained with."""
    counts = [each.n_users for each in find_learner(card.algo).covered(card)]
    return max(min(counts) - scenario.n_users, scenario.n_users - max(counts), 0)


def departures(card: AgentCard, scenario: Scenario, recording: Recording | None) -> Iterator[str]:
    """Yield a phrase for each setting that lies outside what the agent was trained on."""
    if recording is not None and not card.channels_digest:
        yield "recorded channels (trained on simulated ones)"
    trained = find_learner(card.algo).covered(card)
    stands_alone = scenario.knows_truth and not scenario.is_sequential
    skipped = {*_NEVER_SEEN, *unread_settings(scenario, recording), *_MOTION * stands_alone}
    names = *Scenario.model_fields, *scenario.limits, *declared_settings()
    for name in (name for name in names if name not in skipped):
        played, known = _extent(scenario, name), [_extent(each, name) for each in trained]
        if all(isinstance(each, list) for each in (played, *known)):
            known = [[min(each[0] for each in known), max(each[1] for each in known)]]
            if known[0][0] - 1e-9 <= played[0] and played[1] <= known[0][1] + 1e-9:
                continue
        if played not in known and played is not None:
            choices = " or ".join(dict.fromkeys(map(_shown, known)))
            then = "not set in training" if choices == "none" else f"trained on {choices}"
            yield f"{name} {_shown(played)} ({then})"


def outside_training(name: str, found: Iterable[str]) -> str:
    """Return the warning for the agent `name`, from its `departures`."""
    listed = ", ".join(found)
    return f"{name} is used outside its training conditions, and may score badly: {listed}."


def _extent(scenario: Scenario, name: str) -> Any:
    """Return [lowest, highest] of a setting's numbers, or else the setting itself."""
    value = scenario.ranges.get(name, scenario.value_of(name))
    if name == "deadlines":
        value = tuple(scenario.user_deadlines)
    elif name == "user_weights":
        value = np.divide(value, max(value)) if value else 1.0
    elif name == "array":
        return "x".join(map(str, value))
    elif name.endswith("_positions") or not isinstance(value, int | float | tuple):
        return value
    return [float(np.min(value)), float(np.max(value))]


def _shown(extent: Any) -> str:
    if isinstance(extent, list):
        return " to ".join(f"{end:g}" for end in dict.fromkeys(extent))
    return "none" if extent is None else str(getattr(extent, "__name__", extent))
