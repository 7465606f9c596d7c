"""Digests of what an episode's result depends on, so that no stale episode is kept."""

import hashlib
import importlib
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import cloudpickle

from tris_agents.loading import find_agent
from tris_agents.sb3_models.normalisation import find_statistics
from tris_agents.storage.card import CARD_FILE, WEIGHTS_FILE
from tris_bench._support.stored import file_digest
from tris_bench.policies.entries import Entry
from tris_bench.policies.functions import find_function
from tris_gym import InputError, Scenario
from tris_gym.plugins.records import PluginUse
from tris_gym.plugins.workers import plugin_globals
from tris_gym.registry import REGISTRIES
from tris_gym.utils.own_files import PACKAGES


def source_digest() -> str:
    """Return a digest of tris-gym's own code, as it stands on disk."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        folder = Path(importlib.import_module(package).__path__[0])
        for path in sorted(folder.rglob("[!.]*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


LOADED_SOURCE = source_digest()  # what this process runs


def check_source(wanted: str) -> None:
    if wanted != LOADED_SOURCE:
        raise InputError(
            "A process runs other code than the tris-gym that is installed now. Restart Python "
            "and any Dask workers, and give them all the same tris-gym."
        )


def installed_digest() -> str:
    """Return a digest that changes when any distribution is installed, upgraded or removed."""
    found = []
    for folder in map(Path, sys.path):
        if folder.name in ("site-packages", "dist-packages"):
            found += [(each.name, each.stat().st_mtime_ns) for each in folder.glob("*.dist-info")]
    return hashlib.sha256(repr(sorted(set(found))).encode()).hexdigest()[:16]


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


def plugins_digest(uses: Sequence[PluginUse]) -> str:
    """Return a digest of the plug-ins. A pickle holds what a script or a closure gave an entry."""
    origins = {REGISTRIES[use["kind"]].origins[use["name"]] for use in uses}
    digest = hashlib.sha256(repr(uses).encode() + plugin_globals(origins))
    for use in uses:
        try:
            digest.update(cloudpickle.dumps(REGISTRIES[use["kind"]][use["name"]]))
        except Exception:  # Nothing then shows that it is unchanged.
            digest.update(os.urandom(16))
    return digest.hexdigest()[:16]
