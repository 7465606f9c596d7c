"""Noticing, before a long run, that its thresholds cannot be met."""

import time

from tris_baselines import solve
from tris_bench.setups import Setup
from tris_gym import InputError, Scenario

MOST_BLOCKS = 300
MOST_SECONDS = 20.0


def infeasibility(setup: Setup) -> str | None:
    """Return a line that names the threshold if every block tried is proved infeasible."""
    single, deadline = setup.changed(episode_blocks=1), time.monotonic() + MOST_SECONDS
    recording = setup.recording
    stride = 1 if recording is None else -(-len(recording.channels) // MOST_BLOCKS)
    tried = 0
    while tried < MOST_BLOCKS and (tried < 20 or time.monotonic() < deadline):
        if solve(single.start(tried * stride).true_problem(0)).status != "infeasible":
            return None
        tried += 1
    return (
        f"{_thresholds(setup.scenario)} cannot be met in any of {tried} blocks tried. "
        "Ease it, or raise unit_power_dbm or the size of the array."
    )


def check_feasible(setup: Setup) -> None:
    if message := infeasibility(setup):
        raise InputError(message)


def _thresholds(scenario: Scenario) -> str:
    settings = [each for group in scenario.constraints.values() for each in group.items()]
    return " with ".join(f"{name}={value}" for name, value in settings)
