"""Users' channels from a file, with the targets that were recorded beside them."""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from tris_gym.channels.recording import Recording
from tris_gym.io.arrays.axes import Layout
from tris_gym.io.arrays.indices import Indices, Selection, parse_selection
from tris_gym.io.arrays.stored import COMPLEX_BYTES
from tris_gym.io.formats.variables import open_variables
from tris_gym.io.layout.arranging import lengths_of
from tris_gym.io.layout.generators import GENERATORS
from tris_gym.io.layout.instants import find_instants
from tris_gym.io.layout.links import Axes, LinkReader, settle_convention
from tris_gym.io.reading import PathLike, existing_file
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, IntArray
from tris_gym.utils.errors import InputError, UnknownKeyword, choose, counted, suggest
from tris_gym.utils.limits import check_bytes


@dataclass(frozen=True)
class ChannelFile:
    """A `recording`, and how it was read. `skipped` lists the invalid blocks that were omitted."""

    recording: Recording
    skipped: tuple[int, ...]
    path: Path
    variable: str
    stored_shape: tuple[int, ...]
    axes: str
    convention: str
    ignored_columns: tuple[str, ...] = ()

    def describe(self) -> str:
        """Return a one-line summary, for checking that the file was read correctly."""
        counts = dict(zip(("block", "unit", "user"), self.recording.channels.shape, strict=True))
        if self.recording.n_targets:
            counts["recorded target"] = self.recording.n_targets
        if self.recording.n_clutter:
            counts["recorded clutter direction"] = self.recording.n_clutter
        read_as = ", ".join(counted(number, noun) for noun, number in counts.items())
        skipped = f"; skipped {counted(len(self.skipped), 'invalid block')}" * bool(self.skipped)
        ignored = f"; ignored {', '.join(self.ignored_columns)}" * bool(self.ignored_columns)
        return (
            f"{self.path.name}: {self.variable} {self.stored_shape} as {self.axes}, "
            f"{self.convention} convention -> {read_as}{skipped}{ignored}"
        )


def load_channels(
    path: PathLike,
    variable: str | None = None,
    axes: Axes | None = None,
    convention: str | None = None,
    **options: Any,
) -> ComplexArray:
    """Return the users' channels (blocks, units, users) in a file, with y = h^H x.

    The arguments are those of `read_recording`. Use that function to get the time of each block as
    well.
    """
    channels = read_recording(path, variable, axes, convention, **options).recording.channels
    channels.flags.writeable = True  # No environment shares this recording.
    return channels


def read_recording(
    path: PathLike,
    variable: str | None = None,
    axes: Axes | None = None,
    convention: str | None = None,
    *,
    format: str | None = None,
    users: Indices | None = None,
    select: Selection | None = None,
    array: tuple[int, int] | str | None = None,
    skip_invalid: bool = False,
    max_bytes: float | str | None = None,
    target_variable: str | None = None,
    target_axes: Axes | None = None,
    target_angles_variable: str | None = None,
    clutter_variable: str | None = None,
    **unknown: Any,
) -> ChannelFile:
    """Read a .mat, .npy, .npz, HDF5, NetCDF or CSV file.

    Every keyword also accepts the text that you would type on the command line.

    Nothing is guessed: `axes` and `convention` are needed unless `format` or the file states them.

    Args:
        variable: `H`, `cell{1}`, `cell{2,:}`, `drops(1:4).H`, `group/H`, or two parts `Hr,Hi`.
            Needed if the file has several arrays.
        axes: a name for each stored axis, like `unit,user,block`. `part` is real and imaginary.
        convention: `hermitian` if the file's h gives y = h^H x, `plain` if y = h^T x.
        format: `deepmimo` or `sionna`, which sets axes, convention and unit order. Needs `array`.
        users: the users to keep, counted from 0. If you give several rows of users, each row
            becomes separate blocks.
        select: indices along other axes, like `subcarrier=0`. Several indices become separate
            blocks.
        array: (horizontal, vertical) units, which the file is checked against.
        skip_invalid: leave out blocks with a missing value, a NaN or an infinity. By default, such
            a block raises an error.
        max_bytes: the largest size that an array may have in memory; `limits.byte_limit()` if None.
        target_variable: the targets' channels, in the users' convention and unit order.
        target_axes: the axes of either target variable, from `block`, `unit`, `target`, `angle`.
        target_angles_variable: the targets' zenith and azimuth [degrees].
        clutter_variable: the clutter's channels, with the same axes as the targets' channels.
    """
    for name in unknown:
        _refuse_keyword(name)
    file, limit = existing_file(path), _parse_bytes(max_bytes)
    generator = choose("format", format, GENERATORS) if format else None
    panel = None if array is None else Scenario(array=array).array
    if generator and panel is None:
        raise InputError(
            f"--format {format} needs the panel's shape to order its units. "
            "Give --set array=HxV, or the keyword array, as horizontal x vertical."
        )
    selection = _merge_selection(select, users)
    with open_variables(file, limit, skip_invalid) as variables:
        stored = variables.find(variable, "--variable")
        convention = settle_convention(convention, stored, generator, axes)
        reader = LinkReader(variables, convention, generator, panel, selection)
        layout = reader.layout(stored, axes, "--axes", "user")
        _check_selection(selection, layout)
        links = {"targets": target_variable, "clutter": clutter_variable}
        parts = _read_targets(reader, links, target_angles_variable, target_axes)
        parts["channels"] = reader.channels(stored, layout, "--axes", "user")
    _check_block_counts(parts)
    n_users = parts["channels"].shape[2]
    picks = reader.picks(layout)
    user_rows = np.atleast_2d(picks.get("user", np.arange(n_users)))
    if len(user_rows) > 1:
        parts = _spread_rows(parts, len(user_rows), limit)
    parts, skipped = _drop_invalid(parts, skip_invalid, user_rows, file)
    kept = np.delete(np.arange(len(parts["channels"]) + len(skipped)), skipped)
    lengths = lengths_of(layout) | {name: each.shape[-1] for name, each in picks.items()}
    instants, split_warning = find_instants(lengths, user_rows, kept)
    read_axes = ",".join("+".join(group) for group in layout)
    return ChannelFile(
        Recording(**parts, instants=instants, split_warning=split_warning),
        skipped,
        file,
        stored.name,
        stored.shape,
        read_axes,
        convention,
        stored.ignored,
    )


def _refuse_keyword(name: str) -> NoReturn:
    if name == "split":
        raise InputError(
            "split is not an option for reading a file. Pass it together with channels, as in "
            'gym.make(id, channels=..., split="test"), or call recording.part("test").'
        )
    hint = suggest(name, list(inspect.signature(read_recording).parameters)[:-1])
    raise UnknownKeyword(
        f"Unknown option for reading a file: unexpected keyword argument {name!r}. {hint}"
    )


def _parse_bytes(max_bytes: float | str | None) -> float | None:
    try:
        if max_bytes is None or float(max_bytes) > 0:
            return None if max_bytes is None else float(max_bytes)
    except ValueError:
        pass
    raise InputError(f"--max-bytes cannot be {max_bytes!r}. Give a number of bytes, such as 8e9.")


def _merge_selection(select: Selection | None, users: Indices | None) -> dict[str, Indices]:
    selection = parse_selection(select)
    if users is not None and "user" in selection:
        raise InputError("Both --users and --select choose users. Use only --users.")
    return selection if users is None else selection | {"user": users}


def _check_selection(selection: dict[str, Indices], layout: Layout) -> None:
    names = [name for name in lengths_of(layout) if name != "part"]
    if "user" in selection and "user" not in names:
        raise InputError(
            '--users selects along an axis named "user", but there is none. Give that name to an '
            "axis in --axes."
        )
    for name in selection.keys() - {*names, "target"}:
        raise InputError(f"--select names {name!r}, which is not an axis. {suggest(name, names)}")


def _read_targets(
    reader: LinkReader, links: dict[str, str | None], angles_variable: str | None, axes: Axes | None
) -> dict[str, np.ndarray]:
    """Return the targets and the clutter whose variables `links` names, or the targets' angles."""
    if links["targets"] and angles_variable:
        raise InputError("Give --target-variable or --target-angles-variable, not both.")
    parts: dict[str, np.ndarray] = {}
    if angles_variable:
        stored = reader.variables.find(angles_variable, "--target-angles-variable")
        parts["target_angles_deg"], axes = reader.angles(stored, axes), None
    for name in filter(links.get, links):
        stored = reader.variables.find(links[name], f"--{name.removesuffix('s')}-variable")
        layout = reader.layout(stored, axes, "--target-axes", "target")
        link = name.removesuffix("s")  # The clutter's axis may be named target too.
        layout = [{link if n == "target" else n: size for n, size in g.items()} for g in layout]
        parts[name] = reader.channels(stored, layout, "--target-axes", link)
    if not parts and (axes or "target" in reader.selection):
        raise InputError(
            "A target axis or a target selection was given, but no target variable. Give "
            "--target-variable or --target-angles-variable."
        )
    return parts


def _check_block_counts(parts: dict[str, np.ndarray]) -> None:
    n_blocks = len(parts["channels"])
    for name, values in parts.items():
        if len(values) not in (1, n_blocks):
            who = "clutter directions" if name == "clutter" else "targets"
            raise InputError(
                f"The {who} have {len(values)} blocks but the users have {n_blocks}. Give the same "
                "number of blocks or a single block, and check --target-axes."
            )


def _spread_rows(
    parts: dict[str, np.ndarray], n_rows: int, max_bytes: float | None
) -> dict[str, np.ndarray]:
    """Return `parts` with the file's blocks once for each row of users, row after row."""
    channels = np.concatenate(np.split(parts["channels"], n_rows, axis=2))
    targets = {name: values for name, values in parts.items() if name != "channels"}
    for name, values in targets.items():
        if len(values) > 1:
            check_bytes("The targets", COMPLEX_BYTES * values.size * n_rows, max_bytes)
            targets[name] = np.tile(values, (n_rows, 1, 1))
    return {"channels": channels, **targets}


def _drop_invalid(
    parts: dict[str, np.ndarray], skip: bool, user_rows: IntArray, path: Path
) -> tuple[dict[str, np.ndarray], tuple[int, ...]]:
    """Return `parts` without the blocks that hold a NaN or an infinity, and those blocks."""
    is_invalid = np.zeros(len(parts["channels"]), bool)
    for values in parts.values():
        is_invalid |= ~np.isfinite(values).all(axis=(1, 2))
    if not is_invalid.any():
        return parts, ()
    if is_invalid.all() or not skip:
        cure = (
            "Fix the file" if is_invalid.all() else ("Skip the invalid blocks with --skip-invalid")
        )
        raise InputError(
            f"{path} has a missing value, a NaN or an infinity in "
            f"{_first_invalid(parts, user_rows)}, counting from 0; "
            f"invalid blocks: {is_invalid.sum()} of {len(is_invalid)}. {cure}."
        )
    kept = {name: each[~is_invalid] if len(each) > 1 else each for name, each in parts.items()}
    return kept, tuple(np.flatnonzero(is_invalid).tolist())


def _first_invalid(parts: dict[str, np.ndarray], user_rows: IntArray) -> str:
    """Return the block and the link, with the user numbered as in the file."""
    name, values = next(item for item in parts.items() if not np.isfinite(item[1]).all())
    is_bad = ~np.isfinite(values).all(axis=2 if name == "target_angles_deg" else 1)
    block, link = np.argwhere(is_bad)[0]
    if name != "channels":
        return f"block {block}, {'clutter direction' if name == 'clutter' else 'target'} {link}"
    return f"block {block}, user {user_rows[block * len(user_rows) // len(values), link]}"
