"""Finding the settings that have no effect in a scenario, to warn the user who sets them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from tris_gym.channels.recording import Recording
from tris_gym.channels.sources import CHANNEL_SOURCES
from tris_gym.measures.base import declared_settings
from tris_gym.model.constraints import CONSTRAINTS, MIN_GAIN, MIN_RATE, limit_keys, make_limit
from tris_gym.model.scenario import SHORTEST_WINDOW, SIMULATOR, Scenario, field_of

_USERS = ("user_distance", "user_height", "user_positions", "user_path_loss_exponent")
_FADING = ("user_speed", "rician_factor")
_TARGETS = ("target_distance", "target_height", "target_positions")
_CLUTTER = ("max_clutter_fraction", "clutter_distance", "clutter_height", "clutter_positions")


def unused_settings(
    names: Iterable[str], scenario: Scenario, recording: Recording | None
) -> dict[str, str]:
    """Return a warning, by name, for each of `names` that was changed but has no effect."""
    fields = Scenario.model_fields
    values = {name: getattr(scenario, name) for name in map(field_of, names)}
    changed = [
        name
        for name, value in values.items()
        if value not in (fields[name].default, None) and (value != 0 or name == "idle_blocks")
    ]
    own = (values.get("measure_settings") or {}).items()
    changed += [name for name, value in own if value != declared_settings()[name].default]
    varied = list(scenario.ranges) if "vary" in changed else []
    unread = dict.fromkeys(_unread_by_source(changed + varied, scenario), "this channel_source")
    unread |= {name: why for group, why in _unread(scenario, recording) for name in group}
    found = {f"{name} in vary": unread[name] for name in sorted(unread.keys() & varied)}
    for drawn in scenario.ranges:
        replaced = MIN_GAIN.settings if drawn in MIN_GAIN.settings else (drawn,)
        changed += [drawn] * (drawn in limit_keys(scenario) and field_of(drawn) in changed)
        unread |= dict.fromkeys(replaced, f"vary, which draws {drawn}")
    found |= {name: unread[name] for name in sorted(unread.keys() & changed)}
    found |= {key: why for key, why in _overruled(scenario) if field_of(key) in changed}
    lines = {name: f"{name} has no effect with {why}." for name, why in found.items()}
    if MIN_RATE.name in lines and not scenario.varies_rates:
        lines[MIN_RATE.name] += f" To limit the rates under this objective, set {MIN_RATE.key}."
    return lines


def replaced_rates(
    task: Mapping[str, Any], given: Collection[str], scenario: Scenario
) -> list[str]:
    """Return a warning if a new objective replaces the `task`'s rate constraint by a gain one."""
    is_swapped = task.get("objective") == "gain" and scenario.criterion.code is None
    if not is_swapped or any(name in given for name in MIN_GAIN.settings):
        return []
    return [
        f"With objective={scenario.objective}, a gain threshold applies, and this task's "
        f"min_rate={scenario.min_rate} does not. To keep the task's constraints, set "
        f"{MIN_RATE.key} and min_gain_fraction=0. To keep the gain threshold, set "
        "min_gain_fraction."
    ]


def _overruled(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield each limit that a stricter threshold setting makes redundant, with that setting."""
    bounds, in_force = limit_keys(scenario), scenario.constraints
    for constraint in CONSTRAINTS.values():
        setting = constraint.settings[0]
        is_fixed = setting in in_force.get(constraint.name, ()) and setting not in scenario.ranges
        if is_fixed and constraint.key in bounds and not scenario.averages_gain:
            limit, stricter = (
                make_limit(constraint.key, bounds[constraint.key]),
                scenario.value_of(setting),
            )
            if (limit.slack(np.atleast_2d(stricter)) > 0).all():
                yield constraint.key, f"{setting}={stricter}, which is stricter"


def unread_settings(scenario: Scenario, recording: Recording | None) -> set[str]:
    """Return the names that make no difference to `scenario`, whatever their values."""
    return {name for group, _ in _unread(scenario, recording) for name in group}


def _unread(scenario: Scenario, recording: Recording | None) -> Iterator[tuple[Iterable[str], str]]:
    has_idle_weights = bool(scenario.user_weights) and not scenario.reads_weights
    unread = *scenario.criterion.unread.settings, *["user_weights"] * has_idle_weights
    yield unread, f"objective={scenario.objective}"
    if not scenario.n_targets:
        yield (*_TARGETS, "target_speed", "direction_error_deg"), "n_targets=0"
    if not scenario.n_targets + scenario.n_clutter:
        yield ("target_path_loss_exponent",), "n_targets=0"
    if not scenario.n_clutter:
        yield _CLUTTER, "n_clutter=0"
    read = scenario.settings_read
    yield declared_settings().keys() - read, "the current measures, because none of them uses it"
    if not (scenario.tracks_targets or "echo_gain_db" in read):
        yield ("echo_gain_db",), "max_track_error_deg unset, and no radar measure"
    if not scenario.has_traffic:
        yield ("packet_size", "burst_blocks", "idle_blocks", "deadlines"), "traffic_load unset"
    elif not scenario.idle_blocks:
        yield ("burst_blocks",), "idle_blocks=0"
    if "min_gain_fraction" not in scenario.constraints.get(MIN_GAIN.name, {}):
        yield ("gain_memory",), "no min_gain_fraction"
    if recording is not None:
        predicted = _read_by_predictor(scenario)
        yield {*_USERS, *_FADING} - predicted, "recorded channels"
        yield {*_TARGETS * (recording.targets is not None)} - predicted, "recorded targets"
        yield _CLUTTER[1:] * (recording.clutter is not None), "recorded clutter"


def _read_by_predictor(scenario: Scenario) -> set[str]:
    """Return the settings that the predictor reads.

    With a long history, the distances determine how many estimates it averages.
    """
    is_long = scenario.history > SHORTEST_WINDOW
    users = *_FADING, *("user_distance", "user_positions") * is_long
    targets = ("target_distance", "target_positions") * is_long
    users = (*_FADING, *_USERS) if scenario.has_feedback else users  # They set the filter's prior.
    return {*users * scenario.estimates_users, *targets * bool(scenario.direction_error_deg)}


def _unread_by_source(names: Collection[str], scenario: Scenario) -> set[str]:
    """Return those `names` that only our simulator needs, and that a user's source does not read.

    The source is run for two blocks, on a scenario that records which settings are read.
    """
    unread = ({*_USERS, *_TARGETS, *_FADING} - _read_by_predictor(scenario)) & {*names}
    if not unread or scenario.channel_source == SIMULATOR:
        return set()

    class Watched(Scenario):
        def __getattribute__(self, name: str) -> Any:
            asked.add(name)
            return super().__getattribute__(name)

    asked: set[str] = set()
    watched, source = Watched(**scenario.given()), scenario.channel_source
    asked.clear()
    try:
        generate = source if callable(source) else CHANNEL_SOURCES.find(source)
        blocks = list(islice(generate(watched, np.random.default_rng(0)), 2))
        simulated = _TARGETS if blocks[0][1] is None else ()
    except Exception:  # The first reset will report the error.
        return set()
    return set() if "__dict__" in asked else unread - asked - {*simulated}
