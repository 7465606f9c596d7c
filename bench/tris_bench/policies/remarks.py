"""Notes on how a policy was evaluated, where its name does not show this."""

from collections.abc import Iterator
from typing import Any

from tris_baselines import METHODS
from tris_baselines.policies.margins import tuned_margin
from tris_baselines.policies.robust import needs_margin
from tris_baselines.policies.tracking import FixedGain
from tris_bench.policies.entries import Entry
from tris_gym import Scenario
from tris_gym.model.constraints import MIN_GAIN


def remarks(entry: Entry, policy: Any, scenario: Scenario) -> Iterator[str]:
    if entry.kind == "model" and (file := getattr(policy, "statistics_file", None)):
        yield f"{entry.source} normalises its observations with the statistics in {file}."
    is_untuned = not (entry.options or scenario.tracks_targets)
    if isinstance(policy, FixedGain) and is_untuned and scenario.criterion.threshold == MIN_GAIN:
        yield (
            f"{entry.label} uses the gain that was tuned for the tracking task, and ignores this "
            'task\'s threshold. Choose its gain, as in --policy "fixed-gain[fraction=0.9]".'
        )
    is_solver = entry.kind == "baseline" and entry.source in METHODS
    is_solver &= not scenario.has_feedback or needs_margin(scenario)
    if (
        is_solver
        and scenario.n_targets
        and not scenario.knows_truth
        and "margin" not in entry.options
    ):
        tuned = f"{entry.source}[margin={tuned_margin(entry.source, scenario)}]"
        yield (
            f"{entry.label} has no margin, so estimation errors make it violate its thresholds. To "
            f'use its tuned margin, pass --policy "{tuned}".'
        )
    else:
        yield from hardware_remarks(entry, scenario)


def hardware_remarks(entry: Entry, scenario: Scenario) -> list[str]:
    """Return a line if `entry` is a solver of ours that makes no allowance for the hardware."""
    is_ours = entry.source in METHODS and not METHODS.plugin(entry.source)
    is_aware = entry.source == "phase-search" and not scenario.hardware
    is_aware |= "margin" in entry.options
    if not (is_ours and scenario.impairments and scenario.constraints) or is_aware:
        return []
    line = f"{entry.label} designs its beams for ideal hardware, so it may violate its constraints."
    if scenario.hardware:
        return [line]
    tuned = f"{entry.source}[margin={tuned_margin(entry.source, scenario)}]"
    return [f'{line} Use phase-search, or the policy "{tuned}".']
