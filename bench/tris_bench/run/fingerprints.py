"""Digests of what an episode's result depends on, so that no stale episode is kept."""

from contextlib import suppress
from pathlib import Path

from tris_agents.loading import find_agent
from tris_agents.sb3_models.normalisation import find_statistics
from tris_agents.storage.card import CARD_FILE, WEIGHTS_FILE
from tris_bench._support.stored import file_digest
from tris_bench.policies.entries import Entry
from tris_bench.policies.functions import find_function
from tris_gym import InputError, Scenario
from tris_gym.plugins.digests import LOADED_SOURCE


def check_source(wanted: str) -> None:
    if wanted != LOADED_SOURCE:
        raise InputError(
            "A process is running tris-gym code that differs from the installed code. Restart "
            "Python and any Dask workers, and install the same tris-gym for all of them."
        )


def policy_digest(entry: Entry, scenario: Scenario) -> str:
    """Return a digest of the code or the weights that `entry` names."""
    paths = []
    if entry.kind == "function":
        paths = find_function(entry.source)[1]
    elif entry.kind == "agent":
        paths = [find_agent(entry.source, scenario)[0] / WEIGHTS_FILE]
    elif entry.kind == "model":
        paths = [Path(entry.source)]
    return _joined(paths)


def companions_digest(entry: Entry, scenario: Scenario) -> str:
    """Return a digest of an agent's card, a model's statistics, and files that options name."""
    paths = [Path(each) for each in entry.options.values() if isinstance(each, str)]
    if entry.kind == "agent":
        paths.append(find_agent(entry.source, scenario)[0] / CARD_FILE)
    if entry.kind == "model" and (statistics := find_statistics(Path(entry.source))):
        paths.append(statistics)
    return _joined(paths)


def _joined(paths: list[Path]) -> str:
    digests = []
    for path in paths:
        with suppress(OSError, ValueError):  # An option need not be a path.
            digests += [file_digest(path)] if path.is_file() else []
    return "+".join(digests)
