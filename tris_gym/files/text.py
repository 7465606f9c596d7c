"""Text files, decoded in one place whichever editor saved them."""

import codecs
import json
from typing import Any

from tris_gym.errors import InputError
from tris_gym.files.reading import PathLike, existing_file, reading
from tris_gym.limits import check_bytes

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: PathLike, max_bytes: float | None = None, *, errors: str = "strict") -> str:
    """Return the text of a UTF-8, UTF-16 or UTF-32 file, with Unix line ends and no mark.

    `errors="replace"` admits other code pages, for formats whose meaning is all in ASCII.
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
    """Return the contents of a JSON file. A key that is given twice is refused."""
    return parse_json(read_text(path), path)


def parse_json(text: str, path: PathLike) -> Any:
    """Return the value of the JSON `text`, which was read from `path`."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            if key in entries:
                raise InputError(f"{path} gives {key!r} twice. Keep one.")
            entries[key] = value
        return entries

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is truncated or not valid JSON ({error}). Mend it, or save it again."
        ) from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of a first character that is ASCII.
    if data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
