"""The state that a pickle holds, under names that stay when private attributes change.

A class with state has `SAVED`, which maps each stored name to the attribute that holds it now. A
stored name is never changed or reused.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tris_gym.utils.errors import InputError

STATE_VERSION = 2  # Version 1 had no number, and held every object with its attributes.
State = dict[str, Any]


def saved(*attributes: str, **renamed: str) -> dict[str, str]:
    """Return a `SAVED`. Each of `attributes` is stored under its name without any underscore."""
    return {each.lstrip("_"): each for each in attributes} | renamed


def state_of(part: Any) -> Any:
    """Return `part` as its named state if it has one, and else as it is."""
    if not hasattr(part, "SAVED"):
        return part
    return {name: state_of(getattr(part, attribute)) for name, attribute in part.SAVED.items()}


def restore(part: Any, state: Mapping[str, Any]) -> None:
    """Put `state` into a `part` that was just made. What an older state lacks stays as made."""
    for name in part.SAVED.keys() & state.keys():
        present, stored = getattr(part, part.SAVED[name]), state[name]
        if hasattr(present, "SAVED"):
            restore(present, stored)
        elif isinstance(present, np.ndarray) and present.shape == stored.shape:
            present[...] = stored  # Other parts may share this array.
        else:
            setattr(part, part.SAVED[name], stored)


def version_of(kind: str, state: Mapping[str, Any]) -> int:
    """Return the version of the pickled `state` of a `kind` of object, unless it is too new."""
    if (found := state.get("format_version", 1)) > STATE_VERSION:
        raise InputError(
            f"This pickled {kind} has format_version {found}, but this tris-gym reads only "
            f"versions up to {STATE_VERSION}. Upgrade tris-gym."
        )
    return found
