"""MATLAB's .mat files before version 7.3, with their cells and structs."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from tris_gym.io.arrays.stored import COMPLEX_BYTES, Contents, Stored, is_complex, is_numeric
from tris_gym.io.arrays.subscripts import Container
from tris_gym.io.reading import damaged
from tris_gym.utils.limits import check_bytes

NUMERIC_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_HEADER_BYTES, _TAG_BYTES, _OPENING_BYTES = 128, 8, 4096
_COMPRESSED = 15  # The type in the tag of a compressed variable.
_COMPLEX_FLAG = 0x800  # Among the array flags, which open a variable.
_CLASS_MASK, _OBJECT_CLASS = 0xFF, 17  # A string, table or datetime, which SciPy cannot list.
_OBJECT_DATA = "__function_workspace__"  # SciPy's name for the bytes that hold those objects.


class _Header(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str
    n_bytes: int
    is_complex: bool


@contextmanager
def open_mat(path: Path, max_bytes: float | None) -> Iterator[Contents]:
    """Yield the arrays of a .mat file, named as in MATLAB: `H`, `cell{1}`, `drops(2).H`."""
    import scipy.io

    with path.open("rb") as stream:
        is_version_4 = scipy.io.matlab.matfile_version(stream)[0] == 0
        headers = _version_4_headers(stream) if is_version_4 else _headers(stream, path)

        def load(header: _Header) -> Any:
            n_bytes = max(header.n_bytes, COMPLEX_BYTES * math.prod(header.shape))
            check_bytes(f"{header.name} in {path}", n_bytes, max_bytes)
            return scipy.io.loadmat(stream, variable_names=[header.name])[header.name]

        def arrays(header: _Header) -> Iterator[Stored | Container]:
            if header.kind in NUMERIC_CLASSES:
                yield Stored(
                    header.name,
                    header.shape,
                    lambda window: load(header)[window],
                    header.is_complex,
                    from_matlab=True,
                )
            elif header.kind in ("cell", "struct"):
                yield from _walk(header.name, load(header))

        yield {header.name: partial(arrays, header) for header in headers}


def _headers(stream: IO[bytes], path: Path) -> Iterator[_Header]:
    import scipy.io

    for opening, n_bytes in _openings(stream, path):
        order = "<" if opening[:_HEADER_BYTES].endswith(b"IM") else ">"
        (flags,) = struct.unpack_from(f"{order}I", opening, _HEADER_BYTES + 2 * _TAG_BYTES)
        if flags & _CLASS_MASK == _OBJECT_CLASS:
            continue
        name, shape, kind = scipy.io.whosmat(io.BytesIO(opening))[0]
        if name != _OBJECT_DATA:
            yield _Header(name, shape, kind, n_bytes, bool(flags & _COMPLEX_FLAG))


def _version_4_headers(stream: IO[bytes]) -> list[_Header]:
    """Version 4 is never compressed. SciPy does not tell what is complex, so all may be."""
    import scipy.io

    return [_Header(name, shape, kind, 0, True) for name, shape, kind in scipy.io.whosmat(stream)]


def _walk(name: str, value: Any) -> Iterator[Stored | Container]:
    if type(value) is not np.ndarray:  # Sparse matrices, objects and function handles.
        return
    if value.dtype.hasobject:
        container = Container(name, value.shape, is_cell=not value.dtype.names)
        yield container
        for index, entry in enumerate(value.ravel(order="F")):
            if container.is_cell:
                yield from _walk(container.entry(index), entry)
            for field in value.dtype.names or ():
                yield from _walk(f"{container.entry(index)}.{field}", entry[field])
    elif is_numeric(value.dtype):
        yield Stored(
            name, value.shape, value.__getitem__, is_complex(value.dtype), from_matlab=True
        )


def _openings(stream: IO[bytes], path: Path) -> Iterator[tuple[bytes, int]]:
    """Yield the start of each variable as a file of its own, and the bytes that it expands to.

    SciPy tells that size only by decompressing, and inflates megabytes just to list a name.
    """
    stream.seek(0)
    header = stream.read(_HEADER_BYTES)
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    position, end = _HEADER_BYTES, path.stat().st_size
    while position < end:
        stream.seek(position)
        opening = stream.read(_OPENING_BYTES)
        kind, n_bytes = tag.unpack_from(opening)
        position += _TAG_BYTES + n_bytes
        if position > end:
            raise damaged(path, f"{position - end} bytes are missing")
        if kind == _COMPRESSED:
            opening = zlib.decompressobj().decompress(opening[_TAG_BYTES:], _OPENING_BYTES)
            _, n_bytes = tag.unpack_from(opening)
        yield header + opening[: _TAG_BYTES + n_bytes], n_bytes
