"""Distinguishing Sionna's `cir()` from its `cfr()`.

The path axis of `cir()` is in the position of the time axis of `cfr()`.
"""

import re
from contextlib import suppress

import numpy as np

from tris_gym.io.arrays.axes import Layout
from tris_gym.io.arrays.stored import Stored
from tris_gym.io.formats.variables import Variables
from tris_gym.io.layout.arranging import lengths_of, read_arranged
from tris_gym.utils.errors import InputError

_DELAY_NAME = re.compile(r"tau|delay", re.IGNORECASE)
_LONGEST_DELAY = 1e-3  # Seconds: 300 km.
_NO_PATH = -1  # Sionna's delay for a path that a link does not have.
_DELAY_AXES = (("user", "tx", "time"), ("user", "rx_antenna", "tx", "unit", "time"))
_SAMPLED = {"user": 8, "time": 16}
_FEWEST_UNITS = 4  # With fewer units, equal magnitudes are weak evidence.
_PLANE_WAVE_RIPPLE = 1e-4  # Far above single precision, far below any multipath.
_PATH_CONTRAST = 1.5  # Of magnitudes. No line of sight changes so much in one time step.


def refuse_impulse_response(variables: Variables, stored: Stored, layout: Layout) -> None:
    """Refuse `stored` if the file shows that the axis which `layout` calls time holds paths."""
    layout = [{name.replace("target", "user"): n for name, n in each.items()} for each in layout]
    if lengths_of(layout).get("time", 1) == 1:  # A lone path is its own narrowband response.
        return
    if delays := _delays_beside(variables, lengths_of(layout)):
        sign = f"{delays} has a delay for each step of its time axis"
    elif _holds_plane_waves(variables, stored, layout):
        sign = "its time axis holds plane waves of unrelated strengths"
    else:
        return
    raise InputError(
        f"{stored} looks like the paths of Sionna's cir(), not a frequency response: {sign}. Save "
        "what cfr() or cir_to_ofdm_channel() returns. If the file does hold a frequency response, "
        "name its axes with --axes to skip this check."
    )


def _delays_beside(variables: Variables, lengths: dict[str, int]) -> Stored | None:
    shapes = [tuple(lengths[name] for name in axes) for axes in _DELAY_AXES]
    shapes += [(lengths["batch"], *shape) for shape in shapes if "batch" in lengths]
    for other in variables.readable_arrays():
        if other.shape in shapes and not other.is_complex and _are_delays(variables, other):
            return other
    return None


def _are_delays(variables: Variables, stored: Stored) -> bool:
    if _DELAY_NAME.search(stored.name):
        return True
    with suppress(InputError):
        values = variables.read(stored, (slice(None),) * len(stored.shape))
        delays = values[values != _NO_PATH]
        return bool(delays.any() and delays.min() >= 0 and delays.max() < _LONGEST_DELAY)
    return False


def _holds_plane_waves(variables: Variables, stored: Stored, layout: Layout) -> bool:
    """Whether each step is equally strong at all units, and some far stronger than the next."""
    lengths = lengths_of(layout)
    picks = {
        name: np.arange(min(length, _SAMPLED.get(name, 1)))
        for name, length in lengths.items()
        if name not in ("unit", "part")
    }
    magnitudes = np.abs(read_arranged(variables, stored, layout, picks, "user"))
    if lengths["unit"] < _FEWEST_UNITS or not np.isfinite(magnitudes).all():
        return False
    strengths = magnitudes.max(axis=1)  # (steps, users)
    is_plane = np.ptp(magnitudes, axis=1) <= _PLANE_WAVE_RIPPLE * strengths
    weaker, stronger = np.sort([strengths[:-1], strengths[1:]], axis=0)
    # Ignore steps of zero strength, because a line of sight may be blocked.
    return bool(is_plane.all() and ((weaker > 0) & (stronger > _PATH_CONTRAST * weaker)).any())
