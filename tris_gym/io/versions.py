"""The version number that our own files carry."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from tris_gym.io.reading import PathLike, read_json
from tris_gym.utils.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def check_format_version(found: object, supported: int, path: PathLike) -> None:
    """Raise an `InputError` unless the version `found` in `path` is from 1 to `supported`."""
    text = str(found).strip().removesuffix(".0")
    if not text.isdecimal() or int(text) < 1:
        raise InputError(
            f"{path} has format_version {found!r}. Give a whole number from 1 to {supported}."
        )
    if int(text) > supported:
        raise InputError(
            f"{path} has format_version {text}, but this tris-gym reads only versions up to "
            f"{supported}. Upgrade tris-gym."
        )


def read_versioned(kind: type[Model], path: PathLike, supported: int, cure: str) -> Model:
    """Return one of our own JSON files as `kind`. `cure` is the hint for a damaged one."""
    fields = read_json(path)
    found = fields.get("format_version") if isinstance(fields, dict) else None
    check_format_version(found, supported, path)
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{path} is damaged at {place}: {first['msg']}. {cure}") from None
