"""The base of everything that a run stores as JSON."""

import hashlib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ConfigDict, SerializerFunctionWrapHandler, model_serializer

from tris_gym.io import atomic_write
from tris_gym.io.versions import read_versioned
from tris_gym.model.fields import GrowingModel

FORMAT_VERSION = 1
OPTIONAL = "optional"  # In `Annotated`, it marks a field that is not written while at its default.


class Stored(GrowingModel):
    model_config = ConfigDict(frozen=True)

    @model_serializer(mode="wrap")
    def _without_defaults(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A file that lacks the optional fields is then written back as it was read."""
        fields = serialise(self)
        for name, field in type(self).model_fields.items():
            if OPTIONAL in field.metadata and getattr(self, name) == field.default:
                fields.pop(name, None)
        return fields

    def digest(self) -> str:
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:16]


class StoredFile(Stored):
    format_version: int = FORMAT_VERSION

    def save(self, path: Path, indent: int | None = 1) -> None:
        with atomic_write(path) as temporary:
            temporary.write_text(self.model_dump_json(indent=indent) + "\n", encoding="utf-8")


Kind = TypeVar("Kind", bound=StoredFile)


def load_file(kind: type[Kind], path: Path) -> Kind:
    return read_versioned(kind, path, FORMAT_VERSION, "Give a file that `tris bench` wrote.")


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
