"""The names that `--axes` gives to the axes of a stored array."""

import math
import re
from collections.abc import Sequence

from tris_gym.io.arrays.stored import Stored
from tris_gym.utils.errors import InputError

# For each stored axis, the length of each named axis within it, slowest first.
Layout = list[dict[str, int]]

BLOCK_AXES = ("batch", "block", "time")  # Slowest first, so that time is consecutive within a drop.
UNIT_AXES = ("horizontal", "vertical", "unit")
KNOWN_AXES = (*BLOCK_AXES, *UNIT_AXES, "user", "target", "part", "subcarrier")
_SYNONYMS = {"antenna": "unit", "element": "unit", "complex": "part"}


def axis_name(word: str) -> str:
    """Return the standard axis name for `word`, ignoring letter case and plurals."""
    name = re.sub(r"[-\s]", "_", str(word).strip().lower())
    singular = name.removesuffix("s")
    return _SYNONYMS.get(singular, singular if singular in KNOWN_AXES else name)


def parse_axes(axes: str | Sequence[str], stored: Stored, flag: str, n_units: int | None) -> Layout:
    """Return the layout that `axes` gives to `stored`, such as `block+unit=16,user`.

    `+` joins axes that were flattened into one. All of their lengths but one must be known.
    """
    text = axes if isinstance(axes, str) else ",".join(axes)
    groups = [group.split("+") for group in text.strip(" []()").split(",")]
    terms = [[_parse_term(term, flag, text) for term in group] for group in groups]
    names = [name for group in terms for name, _ in group]
    if len(set(names)) < len(names):
        raise InputError(
            f"{flag} {text} names {max(names, key=names.count)} twice. Give each axis a different "
            "name."
        )
    stated = [axis_name(name) for name in (stored.axes or "").split(",")]
    for position, group in enumerate(terms):
        if any(name in stated and stated.index(name) != position for name, _ in group):
            raise InputError(
                f"{flag} says {text} but the file says {stored.axes}. Use the axes that the file "
                "states."
            )
    dropped = {name for group in terms[len(stored.shape) :] for name, _ in group}
    # MATLAB drops trailing axes of length 1. If the dropped axis would be a user or a unit axis,
    # the block axis may be the missing one instead, so refuse to guess.
    may_drop = stored.from_matlab and not dropped & {"user", "target", "unit", "part"}
    if len(terms) < len(stored.shape) or (dropped and not may_drop):
        raise InputError(
            f"{flag} {text} names {len(terms)} axes but {stored} has {len(stored.shape)}. Give one "
            "name for each axis, in the stored order."
        )
    known = {"part": 2, "unit": n_units}
    return [
        _divide(length, group, known, f"{flag} {text} does not fit {stored}")
        for length, group in zip(stored.shape, terms, strict=False)
    ]


def _parse_term(term: str, flag: str, text: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"\s*([^\W\d][\w\s-]*?)\s*(?:=\s*([1-9]\d*)\s*)?", term)
    if not match:
        raise InputError(f"{flag} cannot be {text!r}. Write names like unit,user,block.")
    return axis_name(match[1]), int(match[2]) if match[2] else None


def _divide(
    length: int, terms: list[tuple[str, int | None]], known: dict[str, int | None], misfit: str
) -> dict[str, int]:
    """Return the length of each of the axes that share one stored axis of `length`."""
    sizes = {name: size or (2 if name == "part" else None) for name, size in terms}
    if list(sizes.values()).count(None) > 1:
        sizes = {name: size or known.get(name) for name, size in sizes.items()}
    unknown = [name for name, size in sizes.items() if size is None]
    if len(unknown) > 1:
        raise InputError(f"{misfit}: {'+'.join(sizes)} needs a length, like {unknown[-1]}=16.")
    product = math.prod(size or 1 for size in sizes.values())
    if length % product or (not unknown and length != product) or sizes.get("part", 2) != 2:
        raise InputError(
            f"{misfit}: an axis of length {length} cannot hold {'+'.join(sizes)}. Check the order "
            'and the lengths; an axis named "part" must have length 2.'
        )
    return {name: size or length // product for name, size in sizes.items()}
