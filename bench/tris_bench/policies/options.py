"""Reading `a=1,b=word,c=[1,2]`. Whatever is not a number, a list or a keyword stays as typed."""

import math
import re
from collections.abc import Iterator
from typing import Any

from tris_gym import InputError

_WORDS = {"true": True, "false": False, "none": None}
# Zeros in front and underscores between, as in 007 and 2024_01, mark a name.
_WHOLE = re.compile(r"[-+]?(0|[1-9]\d*|[1-9]\d{0,2}(_\d{3})+)")
_DECIMAL = re.compile(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=e))(e[-+]?\d+)?", re.IGNORECASE)
# A quote counts only where it spans a whole value, so that a word may hold an apostrophe.
_TOKEN = re.compile(r"""(?:^|(?<=[=,\[(]))\s*(["']).*?\1(?=\s*(?:[,\])]|$))|.""", re.DOTALL)


class Pattern(str):
    """A value that holds a * and was not quoted, so it may stand for several files."""


def parse_options(text: str) -> dict[str, Any]:
    options = {}
    for item in _items(text):
        name, equals, value = (each.strip() for each in item.partition("="))
        if not (name.isidentifier() and equals and value):
            raise InputError(
                f"Cannot read the options {text!r} at {item.strip()!r}. Write them like "
                "rho=1,path=runs/a, with quotes around a value that holds a comma."
            )
        if name in options:
            raise InputError(
                f"The option {name} is given twice in {text!r}. Remove one of the two."
            )
        options[name] = _value(value)
    return options


def _items(text: str) -> Iterator[str]:
    """Yield the parts between those commas that stand outside brackets and quotes."""
    depth, item = 0, ""
    for token in (found[0] for found in _TOKEN.finditer(text)):
        depth += (token in ("[", "(", "{")) - (token in ("]", ")", "}"))
        if token == "," and not depth:
            yield item
            item = ""
        else:
            item += token
    if depth:
        raise InputError(f"The brackets in {text!r} do not match. Close them, or use quotes.")
    if item.strip():
        yield item


def _value(text: str) -> Any:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]  # A backslash is part of a Windows path, and escapes nothing.
    if text[:1] + text[-1:] in ("[]", "()"):
        return [_value(item.strip()) for item in _items(text[1:-1])]
    if _WHOLE.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text) and math.isfinite(number := float(text)):
        return number
    return Pattern(text) if "*" in text else _WORDS.get(text.lower(), text)
