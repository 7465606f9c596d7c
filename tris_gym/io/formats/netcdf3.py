"""NetCDF-3, in its classic and 64-bit offset formats. NetCDF-4 is HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from tris_gym.io.arrays.stored import DESCRIBING_ATTRIBUTES, Contents, Stored, described, is_numeric
from tris_gym.io.formats.packing import PACKING_ATTRIBUTES, unpack

_ATTRIBUTES = (*PACKING_ATTRIBUTES, *DESCRIBING_ATTRIBUTES)


@contextmanager
def open_netcdf3(path: Path, max_bytes: float | None) -> Iterator[Contents]:
    """Yield the variables of a NetCDF-3 file, which is mapped so that only windows are read."""
    import scipy.io

    class File(scipy.io.netcdf_file):
        def _read_att_array(self) -> dict[str, Any]:
            # SciPy would let an attribute such as `variables` or `data` replace its own.
            attributes = super()._read_att_array()
            return {key: attributes[key] for key in _ATTRIBUTES if key in attributes}

    # SciPy warns if it closes the file while an array lives. A mapping outlasts its stream.
    with path.open("rb") as stream:
        file = File(stream, mmap=True)
    yield {name: partial(_arrays, name, each) for name, each in file.variables.items()}


def _arrays(name: str, variable: Any) -> Iterator[Stored]:
    attributes = vars(variable)
    if is_numeric(variable.data.dtype):
        stored = Stored(
            name,
            variable.shape,
            lambda window: unpack(name, variable.data[window], attributes, is_netcdf=True),
            is_complex=False,
            partial=True,
            dimensions=variable.dimensions,
        )
        yield described(stored, attributes)
