"""NumPy's .npy and .npz. Headers are read first, and nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from tris_gym.io.arrays.stored import Contents, Stored, Window, is_complex, is_numeric
from tris_gym.io.reading import damaged
from tris_gym.utils.errors import InputError

_MAX_NOTE_BYTES = 4096


@contextmanager
def open_npy(path: Path, max_bytes: float | None) -> Iterator[Contents]:
    """Yield the one array of a .npy file, under the name `array`."""
    with path.open("rb") as stream:
        shape, dtype = _read_header(stream)
        if dtype.hasobject:
            raise _pickled(str(path))
        missing = stream.tell() + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if missing > 0:
        raise damaged(path, f"{missing} bytes are missing")

    def read(window: Window) -> np.ndarray:
        return np.load(path, mmap_mode="r", allow_pickle=False)[window]

    stored = Stored("array", shape, read, is_complex(dtype), partial=True)
    yield {"array": lambda: [stored] * is_numeric(dtype)}


@contextmanager
def open_npz(path: Path, max_bytes: float | None) -> Iterator[Contents]:
    """Yield the arrays of a .npz file. Its texts `convention` and `NAME_axes` describe them."""
    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        headers = {}
        for name in names:
            with archive.open(f"{name}.npy") as stream:
                headers[name] = _read_header(stream)

        def read(name: str, window: Window) -> np.ndarray:
            with archive.open(f"{name}.npy") as stream:
                return npy.read_array(stream, allow_pickle=False)[window]

        def note(name: str) -> str | None:
            shape, dtype = headers.get(name, ((), np.dtype(float)))
            is_text = not shape and dtype.kind == "U" and dtype.itemsize <= _MAX_NOTE_BYTES
            return str(read(name, ())) if is_text else None

        def arrays(name: str) -> Iterator[Stored]:
            shape, dtype = headers[name]
            if dtype.hasobject:
                refuse = partial(_refuse, f"{name} in {path}")
                yield Stored(name, shape, refuse, is_complex=True, partial=True)
            elif is_numeric(dtype):
                axes, convention = note(f"{name}_axes"), note("convention")
                yield Stored(
                    name,
                    shape,
                    partial(read, name),
                    is_complex(dtype),
                    axes=axes,
                    convention=convention,
                )

        if headers and all(dtype.hasobject for _, dtype in headers.values()):
            raise _pickled(str(path))
        if not headers:
            raise InputError(
                f"{path} is a zip archive without NumPy arrays. "
                "Save a spreadsheet as CSV, and a tensor with numpy.save."
            )
        yield {name: partial(arrays, name) for name in names}


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first_version = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _refuse(what: str, window: Window) -> np.ndarray:
    raise _pickled(what)


def _pickled(what: str) -> InputError:
    return InputError(
        f"{what} holds pickled Python objects, which can run code and are never loaded. "
        "Save a numeric array with numpy.save."
    )
