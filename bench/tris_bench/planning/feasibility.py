"""Detecting, before a long run, that its thresholds are infeasible."""

import math
import time

from tris_baselines.oracle.infeasibility import is_proved_infeasible
from tris_bench.setups import Setup
from tris_gym import InputError, Scenario
from tris_gym.utils.errors import counted

FEWEST_BLOCKS, MOST_BLOCKS = 20, 300
MOST_SECONDS = 20.0


def infeasibility(setup: Setup) -> str | None:
    """Return a message that names the thresholds if every block tried is proved infeasible.

    On a large array, the time limit may allow too few proofs to decide. The result is then None.
    """
    single, recording = setup.changed(episode_blocks=1), setup.recording
    stride = 1 if recording is None else -(-len(recording.channels) // MOST_BLOCKS)
    tried, deadline = 0, math.inf
    while tried < MOST_BLOCKS and time.monotonic() < deadline:
        if not is_proved_infeasible(single.start(tried * stride).true_problem(0)):
            return None
        tried += 1
        deadline = min(deadline, time.monotonic() + MOST_SECONDS)  # The first proof may compile.
    return cannot_be_met(setup.scenario, tried) if tried >= FEWEST_BLOCKS else None


def cannot_be_met(scenario: Scenario, n_blocks: int) -> str:
    return (
        f"{_thresholds(scenario)} cannot be met in any of {counted(n_blocks, 'block')} tried. "
        "Relax the constraints, or raise unit_power_dbm or the size of the array."
    )


def check_feasible(setup: Setup) -> None:
    if message := infeasibility(setup):
        raise InputError(message)


def _thresholds(scenario: Scenario) -> str:
    settings = [each for group in scenario.constraints.values() for each in group.items()]
    return " with ".join(f"{name}={value}" for name, value in settings)
