"""Warnings about scores on recorded channels that would otherwise mislead."""

import math
from collections.abc import Container, Iterator

from tris_gym.channels.recording import Recording
from tris_gym.model.scenario import Scenario
from tris_gym.utils.errors import counted


def replay_warnings(
    scenario: Scenario, given: Container[str], recording: Recording, split: str
) -> Iterator[str]:
    """Yield each warning. `given` names the settings that the user chose."""
    if split != "all" and recording.split_warning:
        yield recording.split_warning
    is_default = scenario.user_speed == Scenario.model_fields["user_speed"].default
    if scenario.has_feedback and is_default and "user_speed" not in given:
        yield (
            "With feedback_error_db, the filter assumes that the blocks of this file are "
            "consecutive in time and fade like the simulated channels. Set user_speed, "
            "block_duration and rician_factor to those of the recording."
        )
    if scenario.csi_delay and is_default and "user_speed" not in given:
        yield (
            "With csi_delay, the policy robust, the action aim and the observation features use a "
            "predictor that assumes these channels fade like the simulated ones. If they do not, "
            "prediction can make good estimates worse. Set user_speed and rician_factor to those "
            "of the recording, such as user_speed=0 for stationary users."
        )


def lockstep_warning(
    scenario: Scenario, recording: Recording | None, split: str, n_copies: int
) -> str | None:
    """Return a warning if the copies would all replay the same few blocks of a recording."""
    if recording is None or split != "all":
        return None
    n_blocks = len(recording.channels)
    n_starts = n_blocks // math.gcd(n_blocks, scenario.episode_blocks)
    if n_starts >= min(n_copies, n_blocks):
        return None
    return (
        f"These {n_copies} copies see only {counted(n_starts, 'distinct block')} at each step, "
        f"because episodes start at multiples of {scenario.episode_blocks} among {n_blocks} "
        'blocks. To train, pass split="train", which starts each episode at a random block.'
    )
