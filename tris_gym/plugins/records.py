"""What results and agents record of their plug-ins, and checking it later."""

import hashlib
import shlex
from collections import defaultdict
from collections.abc import Iterable

from tris_gym.plugins.loading import installed_entry_points
from tris_gym.registry import REGISTRIES, Origin, code_digest
from tris_gym.utils.errors import InputError
from tris_gym.utils.own_files import own_dependencies

PluginUse = dict[str, str]  # its kind, name, plugin, version and file_digest


def plugins_used(**names: Iterable[object]) -> list[PluginUse]:
    """Return what a result records of each plug-in among `names`, which are given by kind."""
    found = []
    for kind, registry in REGISTRIES.items():
        for key in dict.fromkeys(map(registry.key, names.get(kind.replace(" ", "_"), ()))):
            if origin := registry.origins.get(key):
                source = {"plugin": origin.label, "version": _version(origin.module)}
                found.append(
                    {"kind": kind, "name": key, **source, "file_digest": _files_digest(origin)}
                )
    return found


def _files_digest(origin: Origin) -> str:
    """Return a digest of the module as it was loaded, and of the user's modules that it imports."""
    others = [
        each for name, each in own_dependencies(origin.module).items() if name != origin.module
    ]
    digests = [origin.digest, *sorted(code_digest(str(each.__file__)) for each in others)]
    return hashlib.sha256("".join(digests).encode()).hexdigest()[:16]


def changed_plugins(recorded: Iterable[PluginUse]) -> list[str]:
    """Return those `recorded` by `plugins_used` that are loaded now, but from other code."""
    changed = []
    for then in recorded:
        for now in plugins_used(**{then["kind"].replace(" ", "_"): [then["name"]]}):
            if any(now[each] != then[each] for each in ("file_digest", "version")):
                changed.append(f"the plug-in {now['plugin']}")
    return list(dict.fromkeys(changed))


def describe_plugins(recorded: Iterable[PluginUse]) -> list[str]:
    """Return a phrase for each plug-in, which names its parts."""
    parts: dict[str, list[str]] = defaultdict(list)
    for use in recorded:
        version = f" ({use['version']})" if use["version"] else ""
        parts[use["plugin"] + version].append(f"the {use['kind']} {use['name']}")
    return [f"{', '.join(names)} from the plug-in {plugin}" for plugin, names in parts.items()]


def check_loaded(recorded: Iterable[PluginUse], whose: str) -> None:
    """Raise an error if a `recorded` plug-in is not loaded.

    Plug-ins are never loaded implicitly.
    """
    if missing := [use for use in recorded if use["name"] not in REGISTRIES.get(use["kind"], ())]:
        flags = dict.fromkeys(f"--plugin {shlex.quote(use['plugin'])}" for use in missing)
        raise InputError(
            f"{whose} needs plug-ins that are not loaded: {'; '.join(describe_plugins(missing))}. "
            f"Install or import them, or pass {' '.join(flags)}."
        )


def _version(module: str) -> str:
    """Return the name and version of the distribution whose entry point leads to `module`."""
    for each in installed_entry_points():
        if each.dist and each.module.partition(".")[0] == module.partition(".")[0]:
            return f"{each.dist.name} {each.dist.version}"
    return ""
