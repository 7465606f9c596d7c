"""Warnings about scores on recorded channels that would otherwise mislead."""

import math
from collections.abc import Container, Iterator

from tris_gym.channels.recording import Recording
from tris_gym.model.scenario import Scenario
from tris_gym.utils.errors import counted


def replay_warnings(
    scenario: Scenario, given: Container[str], recording: Recording, split: str
) -> Iterator[str]:
    """Yield a line for each. `given` names the settings that the user chose."""
    if split != "all" and recording.split_warning:
        yield recording.split_warning
    is_default = scenario.user_speed == Scenario.model_fields["user_speed"].default
    if scenario.has_feedback and is_default and "user_speed" not in given:
        yield (
            "With feedback_error_db, the filter takes the blocks of this file to follow each other "
            "in time, and to fade as the simulator's do. Set user_speed, block_duration and "
            "rician_factor to those of the recording."
        )
    if scenario.csi_delay and is_default and "user_speed" not in given:
        yield (
            "With csi_delay, the predictor behind robust, aim and features takes these channels to "
            "fade as the simulator's do, and may spoil good estimates. Set user_speed and "
            "rician_factor to those of the recording, such as user_speed=0 for still users."
        )


def lockstep_warning(
    scenario: Scenario, recording: Recording | None, split: str, n_copies: int
) -> str | None:
    """Return a line if copies play the same few blocks of a whole recording."""
    if recording is None or split != "all":
        return None
    n_blocks = len(recording.channels)
    n_starts = n_blocks // math.gcd(n_blocks, scenario.episode_blocks)
    if n_starts >= min(n_copies, n_blocks):
        return None
    return (
        f"These {n_copies} copies play only {counted(n_starts, 'distinct block')} at each step, "
        f"because episodes start at multiples of {scenario.episode_blocks} among {n_blocks} "
        'blocks. To train, pass split="train", which starts each episode at a random block.'
    )
