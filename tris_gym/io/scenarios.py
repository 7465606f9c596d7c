"""Scenario settings as people type them: in TOML or JSON files, and after `--set`."""

import json
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from tris_gym.io.reading import PathLike, parse_json, read_text
from tris_gym.io.versions import check_format_version
from tris_gym.io.writing import atomic_write
from tris_gym.model.constraints import SIDES
from tris_gym.model.ranges import setting_name
from tris_gym.model.scenario import Scenario, field_of, suggest_setting
from tris_gym.utils.errors import InputError

FORMAT_VERSION = 1
_WORDS = {"none": None, "null": None, "true": True, "false": False}
_TYPED_SIGNS = str.maketrans("()\u2212\u00d7", "[]-x", "'\"")


def read_settings(path: PathLike) -> dict[str, Any]:
    """Return the settings that a TOML or JSON file gives, without the defaults.

    Names are checked here. Values are checked by `Scenario`, after all sources of settings are
    merged.
    """
    entries = _read_table(path)
    by_name = {setting_name(key): value for key, value in entries.items()}
    if len(by_name) < len(entries):
        names = [setting_name(key) for key in entries]
        raise InputError(
            f"{path} gives {max(names, key=names.count)!r} twice. Remove one of the two."
        )
    check_format_version(by_name.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    for name in by_name:
        _check_name(name, f" in {path}")
    return {name: None if _means_unset(value) else value for name, value in by_name.items()}


def load_scenario(path: PathLike) -> Scenario:
    """Return the scenario of a TOML or JSON file. Omitted settings keep their defaults."""
    settings = read_settings(path)
    try:
        return Scenario(**settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_scenario(scenario: Scenario, path: PathLike) -> None:
    """Write every field of `scenario`: as JSON if `path` ends in .json, and otherwise as TOML."""
    entries = {"format_version": FORMAT_VERSION, **scenario.stored()}
    if _is_json(path):
        text = json.dumps(entries, indent=2)
    else:
        text = "\n".join(f"{name} = {_to_toml(value)}" for name, value in entries.items())
    with atomic_write(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def _to_toml(value: Any) -> str:
    """TOML spells numbers, words and lists as JSON does, but it has no null."""
    if isinstance(value, dict):
        pairs = (f"{_to_key(name)} = {_to_toml(each)}" for name, each in value.items())
        return "{" + ", ".join(pairs) + "}"
    return json.dumps("none" if value is None else value)


def _to_key(name: str) -> str:
    return json.dumps(name) if "." in name else name


def parse_setting(text: str) -> tuple[str, Any]:
    """Return the field and the value of `FIELD=VALUE`.

    A value is a number, a word, `none`, or a list such as `1,2`, `[1 2]` or `[0,30],[5,40]`. The
    value of `vary`, `at_least` or `at_most` has named entries, as in
    `rate=4,gain_fraction=[0.5,0.6]`.
    """
    key, _, value = text.partition("=")
    if not key.strip() or not value.strip():
        raise InputError(f"--set {text!r} is not FIELD=VALUE. Write it like --set array=4x4.")
    name = setting_name(key)
    _check_name(name, "")
    try:
        return name, _parse_named(name, value) if name in (
            "vary",
            "observed_ranges",
            "measure_settings",
            *SIDES,
        ) else _parse_value(value)
    except (ValueError, RecursionError):
        raise InputError(
            f"{name} cannot be {value.strip()!r}: its brackets or commas do not match. "
            "Write a list like 1,2 or [[0,30],[5,40]]."
        ) from None


def _parse_named(field: str, text: str) -> Any:
    """Read names with their values, with or without the braces and quotes of JSON or Python."""
    bare = text.translate(_TYPED_SIGNS).strip().removeprefix("{").removesuffix("}")
    before, *parts = re.split(r"([A-Za-z][\w.-]*)\s*[:=]", bare)
    if before.strip():
        return _parse_value(text)
    for name in (name for name in parts[::2] if parts[::2].count(name) > 1):
        raise InputError(f"{field} gives {name} twice. Remove one of the two.")
    values = (_parse_value(each.strip(" ,;")) for each in parts[1::2])
    return dict(zip(parts[::2], values, strict=True))


def _parse_value(text: str) -> Any:
    text = re.sub(r"(?<=\d)\s*[x*]\s*(?=\d)", "x", text.lower().translate(_TYPED_SIGNS).strip())
    text = re.sub(r"(?<=[^\s,\[])\s+(?=[^\s,\]])", ",", text)
    text = re.sub(r"[^\s,\[\]]+", lambda word: json.dumps(_parse_word(word[0])), text)
    items = json.loads(re.sub(r",\s*\]", "]", f"[{text}]"))
    return items[0] if len(items) == 1 else items


def _parse_word(word: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(word)
    return _WORDS.get(word, word)


def _read_table(path: PathLike) -> dict[str, Any]:
    # Every name and value is ASCII, so a legacy code page can only touch comments.
    text = read_text(path, errors="replace").replace("\u00a0", " ")
    if not text.strip():
        raise InputError(f"{path} is empty. Write settings in it, or do not pass the file.")
    if _is_json(path) or text.lstrip().startswith("{"):
        table = parse_json(text, path)
    else:
        try:
            table = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(
                f"{path} is not valid TOML: {error}. Write lines like n_users = 2, "
                'min_rate = [8.5, 10] and array = "4x4", with words in quotes.'
            ) from None
    if not isinstance(table, dict):
        raise InputError(
            f'{path} does not map setting names to values. Write it like {{"n_users": 2}}.'
        )
    return table


def _is_json(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".json"


def _check_name(name: str, place: str) -> None:
    if field_of(name) not in Scenario.model_fields:
        raise InputError(f"Unknown setting {name!r}{place}. {suggest_setting(name)}")


def _means_unset(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() in ("none", "null")
