"""The error that bad input raises, and the wording that such errors share."""

import difflib
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import TypeVar

Entry = TypeVar("Entry")


class InputError(ValueError):
    """Raised for invalid input. The message is one line that says what is wrong and what to do."""


class UnknownKeyword(InputError, TypeError):
    """An unknown keyword. It is also a `TypeError`, which libraries such as TorchRL expect."""


class ActionShapeError(InputError):
    """An action whose shape or type does not match the environment's action mode."""


class InputWarning(UserWarning):
    """Warns of input that is valid, but is unlikely to give the intended result."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known word nearest to `word`, or else lists them all."""
    spellings = {each.lower(): each for each in known}
    begun = [each for each in spellings if len(word) > 2 and each.startswith(word.lower())]
    for nearest in begun if len(begun) == 1 else difflib.get_close_matches(word.lower(), spellings):
        return f"Did you mean {spellings[nearest]!r}?"
    return f"Choose from: {', '.join(spellings.values())}."


def choose(kind: str, name: object, table: Mapping[str, Entry]) -> Entry:
    """Return the entry of `table` under `name`, whatever its letter case."""
    key = str(name).strip().lower()
    if key not in table:
        raise InputError(f"Unknown {kind} {name!r}. {suggest(key, table)}")
    return table[key]


def check_number(name: str, value: object, least: float, most: float) -> float:
    """Return the option `name` as a float, if its `value` is a number within these limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} is {value!r}. Give a number from {least:g} to {most:g}.")
    return float(value)


def counted(number: int, noun: str) -> str:
    """Return a count with its noun, such as "1 episode" or "2 episodes"."""
    return f"{number} {noun}{'s' * (number != 1)}"


def explain(error: BaseException) -> str:
    """Return an exception, with its notes, as one line without a full stop."""
    text = " ".join(str(error).split()).rstrip(".")
    text = text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
    return ". ".join([text, *getattr(error, "__notes__", ())]).rstrip(".")


def check_count(name: str, value: object, least: int) -> int:
    """Return the option `name` as a whole number, capped to fit 32 bits."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of {least} or more.")
    return min(int(value), 10**9)
