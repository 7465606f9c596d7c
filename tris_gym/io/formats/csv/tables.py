"""CSV files as arrays: a header may name index columns, and real and imaginary ones."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tris_gym.io.arrays.stored import COMPLEX_BYTES, UNNAMED, Contents, Stored, join_parts
from tris_gym.io.formats.csv.columns import index_columns, is_long_form, part_columns
from tris_gym.io.formats.csv.text import Table, read_table
from tris_gym.utils.errors import InputError
from tris_gym.utils.limits import check_bytes

_ROW_LABELS = ("", "index", "unnamed: 0")


@contextmanager
def open_csv(path: Path, max_bytes: float | None) -> Iterator[Contents]:
    """Yield the one array of a CSV file, under the name `table`.

    Its axes are the rows, or else the index columns, and then the columns of values.
    """
    table = read_table(path, max_bytes)
    names = [name.lower() for name in table.header or ()]
    indices = index_columns(names)
    labels = [0] if names and names[0] in _ROW_LABELS else []
    columns = [each for each in range(table.values.shape[1]) if each not in [*indices, *labels]]
    values, axes = _join_columns(table, columns, path), None
    clocks = _timestamps(table, indices) if is_long_form(names) else []
    ignored = (*table.ignored, *(names[column] for column in clocks))
    indices = {column: axis for column, axis in indices.items() if column not in clocks}
    if indices:
        places = table.values[:, list(indices)].real
        values = _place_rows(values, places, ignored, path, max_bytes)
        values = values[..., 0] if values.shape[-1] == 1 else values
        axes = ",".join([*indices.values(), UNNAMED][: values.ndim])
    is_complex = np.iscomplexobj(values)
    stored = Stored(
        "table", values.shape, values.__getitem__, is_complex, axes=axes, ignored=ignored
    )
    yield {"table": lambda: [stored]}


def _timestamps(table: Table, indices: dict[int, str]) -> list[int]:
    """Return the column `time` if it is only a timestamp, and `block` already identifies rows."""
    clocks = [column for column, axis in indices.items() if axis == "time"]
    blocks = [column for column, axis in indices.items() if axis in ("block", "batch")]
    if not (clocks and blocks) or len(np.unique(table.values[:, clocks])) == 1:
        return []
    others = table.values[:, [column for column in indices if column not in clocks]].real
    return clocks if len(np.unique(others, axis=0)) == len(others) else []


def _join_columns(table: Table, columns: list[int], path: Path) -> np.ndarray:
    """Return the values (rows, columns): complex if the cells or the header say so, else real."""
    values = table.values[:, columns]
    if table.is_complex[columns].any():
        is_stray = ~table.is_complex[columns] & np.nan_to_num(values).any(axis=0)
        for column in np.compress(is_stray, columns)[:1]:
            raise InputError(
                f"Column {column + 1} of {path} is real while other columns are complex, so it may "
                "be an index. Give it the header block, unit or user, or delete it, or write its "
                "values like 1+0j."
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
    stems = part_columns(names)
    pairs = sorted(pair for parts in stems.values() for pair in zip(*parts, strict=False))
    paired = [column for pair in pairs for column in pair]
    for column, name in enumerate(names):
        if stems and paired.count(column) != 1:
            raise InputError(
                f"Column {name!r} of {path} is not part of a pair of real and imaginary columns. "
                "Name pairs like h0_re and h0_im, and name index columns block, unit or user. "
                "Delete all other columns."
            )
    return pairs


def _place_rows(
    values: np.ndarray,
    indices: np.ndarray,
    ignored: tuple[str, ...],
    path: Path,
    max_bytes: float | None,
) -> np.ndarray:
    """Return each row at its `indices` (rows, axes), in rising order. What no row gives is NaN."""
    if not np.isfinite(indices).all():
        raise InputError(f"{path} has a row with an empty index. Fill in the index columns.")
    levels, places = zip(*(np.unique(each, return_inverse=True) for each in indices.T), strict=True)
    shape = tuple(map(len, levels))
    check_bytes(str(path), COMPLEX_BYTES * math.prod(shape) * values.shape[1], max_bytes)
    flat = np.ravel_multi_index(places, shape)
    for row in np.flatnonzero(np.bincount(flat)[flat] > 1)[:1]:
        cure = "Give each of block, unit and user its own column, and remove duplicate rows."
        if ignored:
            cure = (
                f"If the column {' or '.join(map(repr, ignored))} is another index, fill it with "
                "numbers and give it the header block, time, user or subcarrier. Otherwise remove "
                "duplicate rows."
            )
        place = ", ".join(f"{index:g}" for index in indices[row])
        raise InputError(f"{path} has several rows with the indices {place}. {cure}")
    placed = np.full((*shape, values.shape[1]), np.nan, values.dtype)
    placed[places] = values
    return placed
