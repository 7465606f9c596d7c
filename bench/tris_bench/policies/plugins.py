"""Finding the plug-ins that a run uses."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any

from tris_baselines import METHODS
from tris_bench.policies.entries import MODES, Entry
from tris_bench.policies.loading import modes_played
from tris_bench.setups import Setup
from tris_gym.actions import ACTIONS
from tris_gym.observations import OBSERVATIONS
from tris_gym.plugins.records import PluginUse, plugins_used
from tris_gym.tasks import task_keywords
from tris_gym.utils.errors import InputError


def plugins_of(setups: Sequence[Setup], entries: Sequence[Entry], **more: Any) -> list[PluginUse]:
    """Return the plug-ins behind `setups` and `entries`. `more` are keywords of `gym.make`."""
    keywords = [task_keywords(setups[0].env) | more]
    if ACTIONS.origins or OBSERVATIONS.origins:
        for entry, setup in product(entries, setups):
            with suppress(InputError):  # It does not fit there.
                keywords.append(modes_played(entry, setup))
    names = [entry.source for entry in entries if entry.kind == "baseline"]
    return plugins_used(
        environment=[setups[0].env],
        channel_source=[setup.scenario.channel_source for setup in setups],
        measure=sorted({name for setup in setups for name in setup.scenario.measures_used}),
        hardware=[setup.scenario.hardware for setup in setups],
        method=names,
        policy=[name for name in names if name not in METHODS],
        **{kind: [each.get(kind) for each in keywords] for kind in (*MODES, "reward")},
    )
