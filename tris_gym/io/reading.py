"""Shared by the readers: finding a file, decoding its text, and reporting failures in one line."""

import codecs
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tris_gym.utils.errors import InputError
from tris_gym.utils.limits import check_bytes

PathLike = str | os.PathLike[str]


def existing_file(path: PathLike) -> Path:
    """Return `path` with `~` expanded, if a file is there."""
    file = Path(path).expanduser()
    with reading(file):
        if file.is_dir():
            raise InputError(f"{file} is a folder. Give a file.")
        if not file.exists():
            raise InputError(f"{file} does not exist. Check the path.")
    return file


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report any exception as a problem with the file.

    Libraries raise many different exceptions on damaged files.
    """
    try:
        yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"There is no permission to read {path}. Check its permissions.") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Save a smaller part of it.") from None
    except Exception as error:
        raise damaged(path, " ".join(str(error).split())[:120] or type(error).__name__) from None


def damaged(path: Path, detail: str) -> InputError:
    """Return the error for a truncated or damaged file."""
    return InputError(f"{path} is truncated or damaged ({detail}). Copy or save it again.")


# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: PathLike, max_bytes: float | None = None, *, errors: str = "strict") -> str:
    """Return the text of a UTF-8, UTF-16 or UTF-32 file, with Unix line ends and no BOM.

    `errors="replace"` also accepts other encodings. Use it for formats in which only ASCII
    characters matter.
    """
    file = existing_file(path)
    with reading(file):
        check_bytes(str(file), file.stat().st_size, max_bytes)
        data = file.read_bytes()
    try:
        text = data.decode(_encoding(data), errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{file}, line {line}, is not UTF-8 or UTF-16. Save it as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{file} is not a text file. Check the path, or save it as UTF-8.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_json(path: PathLike) -> Any:
    """Return the contents of a JSON file. A duplicate key raises an `InputError`."""
    return parse_json(read_text(path), path)


def parse_json(text: str, path: PathLike) -> Any:
    """Return the value of the JSON `text`, which was read from `path`."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            if key in entries:
                raise InputError(f"{path} gives {key!r} twice. Remove one of the two.")
            entries[key] = value
        return entries

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is truncated or not valid JSON ({error}). Fix the file, or save it again."
        ) from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of a first character that is ASCII.
    if data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
