"""Digests of the code that a result depends on: ours, the installed packages, and plug-ins."""

import hashlib
import importlib.util
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import cloudpickle

from tris_gym.plugins.records import PluginUse
from tris_gym.plugins.workers import plugin_globals
from tris_gym.registry import REGISTRIES
from tris_gym.utils.own_files import PACKAGES


def source_digest() -> str:
    """Return a digest of tris-gym's own code, as it stands on disk."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        spec = importlib.util.find_spec(package)
        assert spec and spec.origin
        folder = Path(spec.origin).parent
        for path in sorted(folder.rglob("[!.]*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


LOADED_SOURCE = source_digest()  # what this process runs


def installed_digest() -> str:
    """Return a digest that changes when any distribution is installed, upgraded or removed."""
    found = []
    for folder in map(Path, sys.path):
        if folder.name in ("site-packages", "dist-packages"):
            found += [(each.name, each.stat().st_mtime_ns) for each in folder.glob("*.dist-info")]
    return hashlib.sha256(repr(sorted(set(found))).encode()).hexdigest()[:16]


def plugins_digest(uses: Sequence[PluginUse]) -> str:
    """Return a digest of the plug-ins. A pickle holds what a script or a closure gave an entry."""
    origins = {REGISTRIES[use["kind"]].origins[use["name"]] for use in uses}
    digest = hashlib.sha256(repr(uses).encode() + plugin_globals(origins))
    for use in uses:
        try:
            digest.update(cloudpickle.dumps(REGISTRIES[use["kind"]][use["name"]]))
        except Exception:  # Its contents are unknown, so treat it as changed.
            digest.update(os.urandom(16))
    return digest.hexdigest()[:16]
