"""Opening a file of any kind, and finding the array that `--variable` means."""

import dataclasses
import math
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from tris_gym.io.arrays.combining import joined, listed, stacked
from tris_gym.io.arrays.stored import COMPLEX_BYTES, Contents, Stored, Window, as_numbers
from tris_gym.io.arrays.subscripts import Container, entry_names
from tris_gym.io.formats.csv.tables import open_csv
from tris_gym.io.formats.hdf5 import open_hdf5
from tris_gym.io.formats.matlab import open_mat
from tris_gym.io.formats.netcdf3 import open_netcdf3
from tris_gym.io.formats.numpy_files import open_npy, open_npz
from tris_gym.io.reading import damaged, reading
from tris_gym.utils.errors import InputError
from tris_gym.utils.limits import check_bytes

Opener = Callable[[Path, float | None], AbstractContextManager[Contents]]

_BY_SIGNATURE: dict[bytes, Opener] = {
    b"\x93NUMPY": open_npy,
    b"PK": open_npz,
    b"\x89HDF": open_hdf5,
    b"CDF\x01": open_netcdf3,
    b"CDF\x02": open_netcdf3,
    b"MATLAB 7.": open_hdf5,
    b"MATLAB 5.0": open_mat,
}
_BY_SUFFIX: dict[str, Opener] = {
    ".npy": open_npy,
    ".npz": open_npz,
    ".h5": open_hdf5,
    ".hdf5": open_hdf5,
    ".nc": open_hdf5,
    ".mat": open_mat,
}
_MOST_LISTED = 12
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^{(]*[})])")


@dataclasses.dataclass(frozen=True)
class Variables:
    """The numeric arrays of an open file. With `skip_invalid`, an empty cell is read as NaN."""

    path: Path
    contents: Contents
    max_bytes: float | None
    skip_invalid: bool

    def find(self, variable: str | None, flag: str) -> Stored:
        """Return the array that `variable` names, or the only one. `flag` is for messages.

        Two real arrays `A,B` are real and imaginary parts. Any other list has one array for each
        user or target. A final `,0` says that there is no imaginary part. A range for an index,
        as in `H{:}` or `drops(2,1:4).H`, stacks those arrays along a new leading axis.
        """
        if variable is None:
            return self._only(flag)
        names = [name.strip().lstrip("/") for name in _COMMA_OUTSIDE_BRACKETS.split(variable)]
        is_real = len(names) > 1 and names[-1] == "0"
        arrays = [self._named(name, flag) for name in (names[:-1] if is_real else names)]
        if len(arrays) > 1:
            kinds = {self._is_complex(each): each for each in arrays}
            if len(kinds) > 1:
                raise InputError(
                    f"{kinds[True]} is complex, but {kinds[False]} is real. In {flag}, give two "
                    "real parts, or arrays that are all complex."
                )
            if len(names) == 2 and False in kinds:
                return joined(*arrays)
        whole = listed(arrays, flag) if len(arrays) > 1 else arrays[0]
        return joined(whole, None) if is_real else whole

    def read(self, stored: Stored, window: Window) -> np.ndarray:
        """Return a `window` of `stored`, unless that would exceed the byte limit."""
        lengths = [len(range(size)[part]) for size, part in zip(stored.shape, window, strict=True)]
        n_values = math.prod(lengths if stored.partial else stored.shape)
        check_bytes(f"{stored} in {self.path}", COMPLEX_BYTES * n_values, self.max_bytes)
        with reading(self.path):
            return as_numbers(stored.read(window))

    def readable_arrays(self) -> Iterator[Stored]:
        """Yield every array, but for those in a cell or struct that is too large or damaged."""
        for root in self.contents:
            with suppress(InputError), reading(self.path):
                yield from _filled_arrays(list(self.contents[root]()))

    def _is_complex(self, stored: Stored) -> bool:
        """Look at the values too, because version 4 .mat files list every array as complex."""
        if stored.is_complex and stored.from_matlab and not stored.partial:
            return np.iscomplexobj(self.read(stored, (slice(None),) * len(stored.shape)))
        return stored.is_complex

    def _found(self, under: str | None = None) -> list[Stored | Container]:
        roots = [root for root in self.contents if under is None or _is_under(under, root)]
        with reading(self.path):
            return [each for root in roots for each in self.contents[root]()]

    def _arrays(self) -> list[Stored]:
        return _filled_arrays(self._found())

    def _only(self, flag: str) -> Stored:
        every = self._arrays()
        labels = {name for each in every for name in (*each.dimensions, *each.coordinates)}
        arrays = [
            each
            for each in every
            if math.prod(each.shape) > 1 and each.name.rpartition("/")[2] not in labels
        ] or every
        if len(arrays) != 1:
            raise InputError(f"{self.path} holds {_listing(arrays, flag)}")
        return arrays[0]

    def _named(self, name: str, flag: str) -> Stored:
        found = self._found(name)
        arrays = {each.name: each for each in _filled_arrays(found)}
        if name in arrays:
            return arrays[name]
        names = entry_names(
            name, {each.name: each for each in found if isinstance(each, Container)}
        )
        absent = [each for each in names.flat if each not in arrays]
        if len(absent) == names.size:
            listing = _listing(self._arrays(), flag)
            raise InputError(f"{self.path} has no numeric array {name!r}. It holds {listing}")
        # An absent container stands for an unknown number of entries, so no NaN can hold its place.
        can_skip = not any(":" in each or "[" in each for each in absent)
        if absent and not (can_skip and self.skip_invalid):
            raise InputError(
                f"{absent[0]} in {self.path} is empty or not a full numeric array. This affects "
                f"{len(absent)} of {names.size} entries. Fill them, or select the other entries in "
                f"{flag} with a subscript like 1:4 or [1 3]{', or give --skip-invalid' * can_skip}."
            )
        return stacked(name, names, arrays, flag) if names.ndim else arrays[names.item()]


@contextmanager
def open_variables(path: Path, max_bytes: float | None, skip_invalid: bool) -> Iterator[Variables]:
    """Yield the arrays of the file at `path`. Its first bytes tell its kind, then its suffix."""
    with ExitStack() as stack:
        with reading(path):
            contents = stack.enter_context(_opener(path)(path, max_bytes))
        yield Variables(path, contents, max_bytes, skip_invalid)


def _opener(path: Path) -> Opener:
    with path.open("rb") as stream:
        start = stream.read(16)
    if not start:
        raise damaged(path, "it is empty")
    if re.match(rb"\x80[\x02-\x05]", start) and path.suffix.lower() != ".mat":
        raise InputError(
            f"{path} is a pickle. Pickles can run code, so tris-gym does not load them. Save a "
            "numeric array with numpy.save."
        )
    if start.startswith(b"version https://"):
        raise InputError(f"{path} is a Git LFS pointer, not the data. Fetch it with git lfs pull.")
    if start.startswith(b"# Created by Oct"):
        raise InputError(f"{path} is in Octave's text format. Save it with save -v7.")
    if start.startswith(b"CDF\x05"):
        raise InputError(
            f"{path} is in NetCDF's CDF-5 format, which is not supported. Convert it with nccopy "
            "-k nc4 OLD NEW, or save it as NetCDF-4."
        )
    for signature, opener in _BY_SIGNATURE.items():
        if start.startswith(signature):
            return opener
    return _BY_SUFFIX.get(path.suffix.lower(), open_csv)


def _filled_arrays(found: list[Stored | Container]) -> list[Stored]:
    return [each for each in found if isinstance(each, Stored) and each.shape and all(each.shape)]


def _is_under(name: str, root: str) -> bool:
    return name.startswith(root) and name[len(root) : len(root) + 1] in "{(./"


def _listing(arrays: list[Stored], flag: str) -> str:
    if not arrays:
        return "no numeric array. Save the channels as a full matrix of numbers."
    more = f" and {len(arrays) - _MOST_LISTED} more" if len(arrays) > _MOST_LISTED else ""
    return (
        f"{', '.join(map(str, arrays[:_MOST_LISTED]))}{more}. "
        f"Choose with {flag} NAME, {flag} REAL,IMAG for two parts, or a list of complex arrays."
    )
