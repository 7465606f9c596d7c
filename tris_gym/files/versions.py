"""The version number that our own files carry."""

from tris_gym.errors import InputError
from tris_gym.files.reading import PathLike


def check_format_version(found: object, supported: int, path: PathLike) -> None:
    """Refuse the file at `path` unless the version `found` in it is from 1 to `supported`."""
    text = str(found).strip().removesuffix(".0")
    if not text.isdecimal() or int(text) < 1:
        raise InputError(
            f"{path} has format_version {found!r}. Give a whole number from 1 to {supported}."
        )
    if int(text) > supported:
        raise InputError(
            f"{path} has format_version {text}, newer than the {supported} that this tris-gym "
            "reads. Upgrade tris-gym."
        )
