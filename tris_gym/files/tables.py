"""CSV files as arrays: a header may name index columns, and real and imaginary ones."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tris_gym.errors import InputError
from tris_gym.files.axes import KNOWN_AXES, axis_name
from tris_gym.files.stored import COMPLEX_BYTES, UNNAMED, Contents, Stored, join_parts
from tris_gym.files.table_text import Table, read_table
from tris_gym.limits import check_bytes

_PARTS = tuple(
    re.compile(rf"(?<![a-z])({words})(?![a-z])") for words in ("real|re|i", "imaginary|imag|im|q")
)
_ROW_LABELS = ("", "index", "unnamed: 0")


@contextmanager
def open_csv(path: Path, max_bytes: float | None) -> Iterator[Contents]:
    """Yield the one array of a CSV file, under the name `table`.

    Its axes are the rows, or else the index columns, and then the columns of values.
    """
    table = read_table(path, max_bytes)
    names = [name.lower() for name in table.header or ()]
    indices = {
        column: axis_name(name)
        for column, name in enumerate(names)
        if axis_name(name) in KNOWN_AXES
    }
    labels = [0] if names and names[0] in _ROW_LABELS else []
    columns = [each for each in range(table.values.shape[1]) if each not in [*indices, *labels]]
    values, axes = _join_columns(table, columns, path), None
    if indices:
        values = _place_rows(values, table.values[:, list(indices)].real, path, max_bytes)
        values = values[..., 0] if values.shape[-1] == 1 else values
        axes = ",".join([*indices.values(), UNNAMED][: values.ndim])
    yield {
        "table": lambda: [
            Stored("table", values.shape, values.__getitem__, np.iscomplexobj(values), axes=axes)
        ]
    }


def _join_columns(table: Table, columns: list[int], path: Path) -> np.ndarray:
    """Return the values (rows, columns): complex if the cells or the header say so, else real."""
    values = table.values[:, columns]
    if table.is_complex[columns].any():
        is_stray = ~table.is_complex[columns] & np.nan_to_num(values).any(axis=0)
        for column in np.compress(is_stray, columns)[:1]:
            raise InputError(
                f"Column {column + 1} of {path} is real beside complex ones, so it may be an "
                "index. Head it block, unit or user, delete it, or write a value like 1+0j."
            )
        return values
    names = [table.header[column] for column in columns] if table.header else []
    pairs = _pair_columns(names, path)
    if not pairs:
        return values.real
    real, imaginary = np.transpose(pairs)
    return join_parts(values.real[:, real], values.real[:, imaginary])


def _pair_columns(names: list[str], path: Path) -> list[tuple[int, int]]:
    """Return the real and the imaginary column of each value, matched by the rest of the name."""
    spaced = [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower() for name in names]
    stems: dict[str, tuple[list[int], list[int]]] = {}
    for column, name in enumerate(spaced):
        for part, word in enumerate(_PARTS):
            if word.search(name):
                stem = re.sub(r"[\s_]", "", word.sub("", name))
                stems.setdefault(stem, ([], []))[part].append(column)
    pairs = sorted(pair for parts in stems.values() for pair in zip(*parts, strict=False))
    paired = [column for pair in pairs for column in pair]
    for column, name in enumerate(names):
        if stems and paired.count(column) != 1:
            raise InputError(
                f"Column {name!r} of {path} is not one of a real and imaginary pair. "
                "Name pairs like h0_re and h0_im, and indices block, unit or user; delete the rest."
            )
    return pairs


def _place_rows(
    values: np.ndarray, indices: np.ndarray, path: Path, max_bytes: float | None
) -> np.ndarray:
    """Return each row at its `indices` (rows, axes), in rising order. What no row gives is NaN."""
    if not np.isfinite(indices).all():
        raise InputError(f"{path} has a row with an empty index. Fill in the index columns.")
    levels, places = zip(*(np.unique(each, return_inverse=True) for each in indices.T), strict=True)
    shape = tuple(map(len, levels))
    check_bytes(str(path), COMPLEX_BYTES * math.prod(shape) * values.shape[1], max_bytes)
    flat = np.ravel_multi_index(places, shape)
    for row in np.flatnonzero(np.bincount(flat)[flat] > 1)[:1]:
        raise InputError(
            f"{path} has several rows with the indices {', '.join(f'{i:g}' for i in indices[row])}"
            ". Give each of block, unit and user its own column, and each row once."
        )
    placed = np.full((*shape, values.shape[1]), np.nan, values.dtype)
    placed[places] = values
    return placed
