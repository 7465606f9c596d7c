"""Settings that a scenario holds but does not read, so that setting one can be warned of."""

from collections.abc import Iterable, Iterator

from tris_gym.channels.recording import Recording
from tris_gym.scenario import Scenario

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
    if scenario.objective == "gain":
        yield ("min_gain_fraction", "min_gain_dbm"), "objective=gain"
    else:
        yield ("min_rate",), "objective=sum_rate"
    if not scenario.n_clutter:
        yield _CLUTTER, "n_clutter=0"
    if not scenario.tracks_targets:
        yield ("echo_gain_db",), "max_track_error_deg unset"
    if recording is not None:
        yield _USERS + _FADING * (not scenario.estimates_users), "recorded channels"
        if recording.targets is not None:
            yield _TARGETS, "recorded targets"
