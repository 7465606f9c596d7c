"""HDF5 files, among them MATLAB's version 7.3, which stores axes in reverse."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tris_gym.files.matlab import NUMERIC_CLASSES, cell_name, field_name
from tris_gym.files.stored import Contents, Stored, Window, is_numeric
from tris_gym.limits import check_bytes

_REFERENCE_BYTES = 64  # As a Python object.


@contextmanager
def open_hdf5(path: Path, max_bytes: float | None) -> Iterator[Contents]:
    """Yield the datasets of an HDF5 file. Attributes `axes` and `convention` describe one."""
    import h5py

    def walk(name: str, node: Any, above: tuple[Any, ...] = ()) -> Iterator[Stored]:
        if node in above:  # Links may form a loop.
            return
        if isinstance(node, h5py.Dataset) and _holds_numbers(node):
            yield _stored(name, node, max_bytes)
        for child_name, child in _children(name, node, max_bytes):
            yield from walk(child_name, child, (*above, node))

    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#")]  # MATLAB's own groups.
        yield {name: partial(walk, name, file.get(name), (file["/"],)) for name in names}


def _children(name: str, node: Any, max_bytes: float | None) -> Iterator[tuple[str, Any]]:
    import h5py

    def referred(references: Any) -> list[Any]:
        check_bytes(name, _REFERENCE_BYTES * references.size, max_bytes)
        return [node.file[reference] for reference in references[()].ravel()]

    if not isinstance(node, h5py.Group | h5py.Dataset) or "MATLAB_empty" in node.attrs:
        return
    kind = _text(node, "MATLAB_class")
    if kind == "cell":
        yield from ((cell_name(name, index), each) for index, each in enumerate(referred(node)))
    elif kind == "struct":
        for field, child in node.items():
            # In an array of structs a field has no class: it refers to its value in each entry.
            entries = [child] if "MATLAB_class" in child.attrs else referred(child)
            for index, entry in enumerate(entries):
                yield field_name(name, index, len(entries), field), entry
    elif kind is None and isinstance(node, h5py.Group):
        yield from ((f"{name}/{key}", child) for key, child in node.items())


def _holds_numbers(dataset: Any) -> bool:
    if "MATLAB_empty" in dataset.attrs or dataset.shape is None:
        return False
    return is_numeric(dataset.dtype) and _text(dataset, "MATLAB_class") in {None, *NUMERIC_CLASSES}


def _stored(name: str, dataset: Any, max_bytes: float | None) -> Stored:
    from_matlab = "MATLAB_class" in dataset.attrs

    def read(window: Window) -> np.ndarray:
        chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        check_bytes(f"One compressed chunk of {name}", chunk_bytes, max_bytes)
        return dataset[window[::-1]].T if from_matlab else dataset[window]

    return Stored(
        name,
        dataset.shape[::-1] if from_matlab else dataset.shape,
        read,
        partial=True,
        from_matlab=from_matlab,
        axes=_text(dataset, "axes"),
        convention=_text(dataset, "convention"),
    )


def _text(node: Any, attribute: str) -> str | None:
    value = node.attrs.get(attribute)
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return value if isinstance(value, str) else None
