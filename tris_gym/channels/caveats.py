"""Warnings: of settings that have no effect, and of scores on a recording that may mislead."""

from collections.abc import Container, Iterable, Iterator

from tris_gym.channels.recording import Recording
from tris_gym.model.constraints import MIN_GAIN, MIN_RATE
from tris_gym.model.scenario import Scenario


def replay_warnings(
    scenario: Scenario, given: Container[str], recording: Recording, split: str
) -> Iterator[str]:
    """Yield a line for each. `given` names the settings that the user chose."""
    if split != "all" and recording.split_warning:
        yield recording.split_warning
    is_default = scenario.user_speed == Scenario.model_fields["user_speed"].default
    if scenario.csi_delay and is_default and "user_speed" not in given:
        yield (
            "With csi_delay, the predictor behind robust, aim and features takes these channels to "
            "fade as the simulator's do, and may spoil good estimates. Set user_speed and "
            "rician_factor to those of the recording, such as user_speed=0 for still users."
        )


_USERS = ("user_distance", "user_height", "user_positions", "user_path_loss_exponent")
_FADING = ("user_speed", "rician_factor")  # The predictor reads these too.
_TARGETS = ("target_distance", "target_height", "target_positions")
_CLUTTER = ("max_clutter_fraction", "clutter_distance", "clutter_height", "clutter_positions")


def unused_settings(
    names: Iterable[str], scenario: Scenario, recording: Recording | None
) -> Iterator[str]:
    """Yield a line for each of `names` that departs from its default and has no effect."""
    unread = {name: why for group, why in _unread(scenario, recording) for name in group}
    for name in sorted(unread.keys() & names):
        if getattr(scenario, name) not in (Scenario.model_fields[name].default, None, 0):
            yield f"{name} has no effect with {unread[name]}."


def _unread(scenario: Scenario, recording: Recording | None) -> Iterator[tuple[Iterable[str], str]]:
    for threshold in {MIN_GAIN, MIN_RATE} - {scenario.criterion.threshold}:
        yield threshold.settings, f"objective={scenario.objective}"
    if not scenario.n_targets:
        yield (*_TARGETS, "target_speed", "direction_error_deg"), "n_targets=0"
    if not scenario.n_clutter:
        yield _CLUTTER, "n_clutter=0"
    if not scenario.tracks_targets:
        yield ("echo_gain_db",), "max_track_error_deg unset"
    if recording is not None:
        yield _USERS + _FADING * (not scenario.estimates_users), "recorded channels"
        if recording.targets is not None:
            yield _TARGETS, "recorded targets"
