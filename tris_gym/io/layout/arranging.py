"""From a stored array with named axes to (blocks, units, links), reading no more than is asked."""

import difflib
import math
from collections.abc import Mapping

import numpy as np

from tris_gym.io.arrays.axes import BLOCK_AXES, KNOWN_AXES, UNIT_AXES, Layout
from tris_gym.io.arrays.stored import Stored, join_parts
from tris_gym.io.formats.variables import Variables
from tris_gym.utils.arrays import IntArray
from tris_gym.utils.errors import InputError

_DELAY_AXES = ("path", "tap", "delay")


def lengths_of(layout: Layout) -> dict[str, int]:
    """Return the length of every named axis, in stored order."""
    return {name: length for group in layout for name, length in group.items()}


def check_roles(
    stored: Stored, layout: Layout, picks: Mapping[str, IntArray], wanted: set[str], flag: str
) -> None:
    """Refuse an axis longer than 1 that is neither blocks, `wanted`, nor picked by index."""
    for name, length in lengths_of(layout).items():
        if length > 1 and name not in {*BLOCK_AXES, *wanted, *picks}:
            if name.removesuffix("s") in _DELAY_AXES:
                raise InputError(
                    f"{stored} has an axis {name} of length {length}, so it is an impulse "
                    "response. Save a frequency response instead. At the carrier frequency, that "
                    "is the sum over this axis."
                )
            near = difflib.get_close_matches(name, {*KNOWN_AXES, *wanted} - {name}, n=1, cutoff=0.7)
            rename = f" If you meant {near[0]}, correct {flag}." if near else ""
            raise InputError(
                f"{stored} has an axis {name} of length {length}. Choose one index with --select "
                f"{name}=0, or turn every index into a block with --select {name}=all.{rename}"
            )


def read_arranged(
    variables: Variables,
    stored: Stored,
    layout: Layout,
    picks: Mapping[str, IntArray],
    last_axis: str,
    middle_axes: tuple[str, ...] = UNIT_AXES,
) -> np.ndarray:
    """Return the `picks` of `stored` as (blocks, middle, last). All other axes become blocks."""
    values = _read_picks(variables, stored, layout, picks)
    names = list(lengths_of(layout))
    if "part" in names:
        # In a list, the final ,0 is what tells two users from REAL,IMAG.
        if np.iscomplexobj(values) and (stored.is_complex or not stored.is_list):
            cure = (
                'Remove the ",0" from the variable name.'
                if stored.name.endswith(",0")
                else "Rename that axis."
            )
            raise InputError(
                f'{stored} is already complex, so it cannot have an axis named "part". {cure}'
            )
        values = join_parts(*np.moveaxis(values.real, names.index("part"), 0))
        names.remove("part")
    extra = [name for name in names if name not in (*BLOCK_AXES, *middle_axes, last_axis)]
    groups = [
        [names.index(name) for name in group if name in names]
        for group in ((*extra, *BLOCK_AXES), middle_axes, (last_axis,))
    ]
    shape = [math.prod(values.shape[axis] for axis in group) for group in groups]
    return values.transpose([axis for group in groups for axis in group]).reshape(shape)


def _read_picks(
    variables: Variables, stored: Stored, layout: Layout, picks: Mapping[str, IntArray]
) -> np.ndarray:
    """Return one axis per name. Only the span of the picks is read from the file."""
    spans = {
        name: slice(int(picks[name].min()), int(picks[name].max()) + 1)
        for group in layout
        for name in group
        if name in picks and len(group) == 1
    }
    window = tuple(spans.get(next(iter(group)), slice(None)) for group in layout)
    lengths = lengths_of(layout) | {name: span.stop - span.start for name, span in spans.items()}
    values = variables.read(stored, window[: len(stored.shape)]).reshape(list(lengths.values()))
    for axis, name in enumerate(lengths):
        if name in picks:
            start = spans[name].start if name in spans else 0
            values = values[(slice(None),) * axis + (picks[name].ravel() - start,)]
    return values
