"""What an agent was trained on, and how a scenario departs from that."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tris_agents.storage.card import AgentCard
from tris_gym import Recording, Scenario
from tris_gym.channels.unused import unread_settings
from tris_gym.measures.base import declared_settings
from tris_gym.model.constraints import SIDES
from tris_gym.utils.limits import MAX_USERS

Mix = list[tuple[dict[str, Any], float]]  # changes to the scenario, and their shares of the batches
NEURAL_MIX: Mix = [
    ({}, 0.45),
    ({"n_users": 1}, 0.03),
    ({"n_users": 3}, 0.15),
    ({"n_users": 4}, 0.22),
    ({"array": (8, 8), "n_users": 2}, 0.06),
    ({"array": (8, 8), "n_users": 4}, 0.04),
    ({"array": (16, 1), "n_users": 2}, 0.05),
]
MOST_USERS_IN_NEURAL_MIX = 4  # A larger scenario gets a mix in which users must be chosen.
WIDE_RANGES = {
    "unit_power_dbm": (-20, 20),
    "min_gain_fraction": (0.5, 0.95),
    "rician_factor": (0, 10),
}
# How far `neural` shifts some samples of each batch: the SNR in steps of 3 dB, the gain fraction,
# the rate beyond that change of SNR, and log2 of each weight.
SNR_SHIFTS, GAIN_SHIFTS, RATE_SHIFTS, WEIGHT_SHIFTS = (-8, 3), (-0.5, 0.17), (-4, 0.5), (-1, 1)

_NEVER_SEEN = ("vary", "episode_blocks", "radar_beams", "report", "observed_ranges", *SIDES)
_NEVER_SEEN += ("measure_settings",)  # Like the limits, they are compared one by one.
# With exact knowledge, each block looks the same however they follow one another.
_MOTION = ("user_speed", "target_speed", "heading_drift", "block_duration", "carrier_frequency")


def training_mix(algo: str, scenario: Scenario, is_recorded: bool) -> Mix:
    """Return the scenarios on which `algo` trains for `scenario`. A recording has only one size."""
    n_users = scenario.n_users
    if is_recorded or algo not in ("neural", "reinforce"):
        return [({}, 1.0)]
    if algo == "neural" and n_users <= MOST_USERS_IN_NEURAL_MIX:
        return NEURAL_MIX
    half, most = ({"n_users": -(-quarters * n_users // 4)} for quarters in (2, 3))
    if algo == "neural":
        return [({}, 0.75), (most, 0.15), (half, 0.1)]
    ranges = {
        name: ends
        for name, ends in WIDE_RANGES.items()
        if scenario.n_targets == 1 or name != "min_gain_fraction"
    }
    more = {"n_users": min(3 * n_users // 2, MAX_USERS)}
    return [({}, 0.64), (half, 0.05), (most, 0.06), (more, 0.1), ({"vary": ranges}, 0.15)]


def mixed(scenario: Scenario, changes: dict[str, Any]) -> Scenario:
    """Return `scenario` with a mix's `changes`, and one value in place of each per-user list."""
    if not changes:
        return scenario
    common = {name: float(np.mean(getattr(scenario, name))) for name in ("noise_dbm", "min_rate")}
    plain = {"user_weights": None, "user_positions": None, "vary": scenario.vary}
    return scenario.replace(**common | plain | changes)


def users_beyond(card: AgentCard, scenario: Scenario) -> int:
    """Return how far the number of users lies outside those that the agent was trained with."""
    counts = [each.n_users for each in _trained_on(card)]
    return max(min(counts) - scenario.n_users, scenario.n_users - max(counts), 0)


def departures(card: AgentCard, scenario: Scenario, recording: Recording | None) -> Iterator[str]:
    """Yield a phrase for each setting that lies outside what the agent was trained on."""
    if recording is not None and not card.channels_digest:
        yield "recorded channels (trained on simulated ones)"
    trained = _trained_on(card)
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
    return f"{name} is played outside what it was trained on, and may score badly: {listed}."


def _trained_on(card: AgentCard) -> list[Scenario]:
    scenario = Scenario(**card.scenario)
    mix = training_mix(card.algo, scenario, bool(card.channels_digest))
    scenarios = [mixed(scenario, changes) for changes, _ in mix]
    return scenarios + [_shifted(scenario, end) for end in range(2 * (card.algo == "neural"))]


def _shifted(scenario: Scenario, end: int) -> Scenario:
    """Return the lowest or the highest settings that `neural` shifts its samples to."""
    fraction = (scenario.min_gain_fraction or 0.0) + GAIN_SHIFTS[end]
    changes = {
        "unit_power_dbm": scenario.unit_power_dbm + 3 * SNR_SHIFTS[end],
        "min_gain_fraction": float(np.clip(fraction, 0.05, 0.97)),
        "min_rate": max(np.mean(scenario.min_rate) + SNR_SHIFTS[end] + RATE_SHIFTS[end], 0.3),
        "user_weights": tuple(2.0**shift for shift in WEIGHT_SHIFTS),
    }
    return scenario.model_copy(update=changes)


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
