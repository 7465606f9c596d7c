"""HDF5 files, among them NetCDF-4, and MATLAB's version 7.3, which stores axes in reverse."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tris_gym.io.arrays.stored import (
    Contents,
    Stored,
    Window,
    attribute_text,
    described,
    is_complex,
    is_numeric,
)
from tris_gym.io.arrays.subscripts import Container
from tris_gym.io.formats.matlab import NUMERIC_CLASSES
from tris_gym.io.formats.packing import unpack
from tris_gym.utils.limits import check_bytes

_REFERENCE_BYTES = 64  # As a Python object.
_NETCDF_MARKS = ("_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


@contextmanager
def open_hdf5(path: Path, max_bytes: float | None) -> Iterator[Contents]:
    """Yield the datasets of an HDF5 file. Attributes `axes` and `convention` describe one."""
    import h5py

    def walk(name: str, node: Any, above: tuple[Any, ...] = ()) -> Iterator[Stored | Container]:
        is_data = isinstance(node, h5py.Group | h5py.Dataset) and "MATLAB_empty" not in node.attrs
        if not is_data or node in above:  # Links may dangle, or form a loop.
            return
        kind = attribute_text(node.attrs, "MATLAB_class")
        children: Iterable[tuple[str, Any]] = ()
        if kind in ("cell", "struct"):
            container = Container(name, _container_shape(node, kind), kind == "cell")
            yield container
            children = _entries(container, node, max_bytes)
        elif isinstance(node, h5py.Dataset) and _holds_numbers(node):
            yield _stored(name, node, max_bytes)
        elif isinstance(node, h5py.Group) and kind is None:
            children = ((f"{name}/{key}", child) for key, child in node.items())
        for child_name, child in children:
            yield from walk(child_name, child, (*above, node))

    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#")]  # MATLAB's own groups.
        yield {name: partial(walk, name, file.get(name), (file["/"],)) for name in names}


def _container_shape(node: Any, kind: str) -> tuple[int, ...]:
    references = [node] if kind == "cell" else list(filter(_refers_to_entries, node.values()))
    return references[0].shape[::-1] if references else (1, 1)


def _refers_to_entries(field: Any) -> bool:
    """In an array of structs a field has no class: it refers to its value in each entry."""
    return "MATLAB_class" not in field.attrs


def _entries(container: Container, node: Any, max_bytes: float | None) -> Iterator[tuple[str, Any]]:
    def referred(references: Any) -> list[Any]:
        check_bytes(container.name, _REFERENCE_BYTES * references.size, max_bytes)
        return [node.file[reference] for reference in references[()].ravel()]

    if container.is_cell:
        yield from ((container.entry(index), each) for index, each in enumerate(referred(node)))
        return
    for field, child in node.items():
        for index, entry in enumerate(referred(child) if _refers_to_entries(child) else [child]):
            yield f"{container.entry(index)}.{field}", entry


def _holds_numbers(dataset: Any) -> bool:
    is_placeholder = (attribute_text(dataset.attrs, "NAME") or "").startswith(_BARE_DIMENSION)
    if dataset.shape is None or is_placeholder:
        return False
    kind = attribute_text(dataset.attrs, "MATLAB_class")
    return is_numeric(dataset.dtype) and kind in {None, *NUMERIC_CLASSES}


def _stored(name: str, dataset: Any, max_bytes: float | None) -> Stored:
    from_matlab = "MATLAB_class" in dataset.attrs

    def read(window: Window) -> np.ndarray:
        chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        check_bytes(f"One compressed chunk of {name}", chunk_bytes, max_bytes)
        return dataset[window[::-1]].T if from_matlab else _unpacked(name, dataset, window)

    stored = Stored(
        name,
        dataset.shape[::-1] if from_matlab else dataset.shape,
        read,
        is_complex(dataset.dtype),
        partial=True,
        from_matlab=from_matlab,
        dimensions=() if from_matlab else _dimensions(dataset),
    )
    return described(stored, dataset.attrs)


def _unpacked(name: str, dataset: Any, window: Window) -> np.ndarray:
    is_netcdf = any(
        mark in node.attrs for node in (dataset, dataset.file) for mark in _NETCDF_MARKS
    )
    # Elsewhere, a scale_factor on floats may be a note of what was already done to them.
    may_be_packed = dataset.dtype.kind not in "fc" or "_FillValue" in dataset.attrs
    if is_netcdf or may_be_packed:
        return unpack(name, dataset[window], dataset.attrs, is_netcdf)
    return dataset[window]


def _dimensions(dataset: Any) -> tuple[str, ...]:
    """Return the name of each axis's dimension scale, if all have one."""
    try:
        return tuple(axis[0].name.rpartition("/")[2] for axis in dataset.dims)
    except (AttributeError, IndexError, KeyError, OSError, RuntimeError):
        return ()  # Also a dataset that was copied without its scales.
