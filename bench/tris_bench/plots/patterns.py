"""The beampattern against the azimuth, with users, targets and clutter marked."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import minimize

from tris_gym import InputError, Problem, steering_vector
from tris_gym.channels.angles import Angles
from tris_gym.model.physics import steer
from tris_gym.rendering import charts
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.errors import check_number

_MARKERS = {"users": ("o", 4.5), "targets": ("*", 8), "clutter": ("X", 5.5)}
_PLANE_WAVE = 0.999  # A channel that matches a steering vector this well has that direction.


class _Marks(NamedTuple):
    kind: str
    angles: FloatArray  # (count, 2), zenith and azimuth [degrees]
    is_estimate: bool


def beampattern(
    problem: Problem,
    beams: Any,
    *,
    angles: Angles | None = None,
    zenith_deg: float | None = None,
    floor_db: float = -40.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the gain of `beams` against the azimuth, and return the axes.

    The gain is ``||a^H W||^2 / (P N^2)`` in dB, for the steering vector a, N units and the power P
    per unit. So 0 dB is the highest gain that the array can give to one direction. W is taken as
    radiated, after `phase_bits` and `hardware`.

    Each user, target and clutter direction has a marker at its azimuth. The marker's height is the
    gain toward its own zenith, so it lies on the curve only if that is the zenith of the curve.

    Args:
        problem: it must have an `array`, as the problems of an environment do.
        beams: beamformers (units, beams) [sqrt(W)] or a `Solution`, or a mapping from labels to
            these.
        angles: the true directions, as from `env.unwrapped.true_angles_deg`. By default, and where
            they are NaN, each direction is estimated as that of the channel's strongest path. This
            is exact for a line-of-sight channel.
        zenith_deg: the zenith of the curve. By default it is the first target's, or else 90.
        floor_db: the bottom of the axis. Lower gains are drawn there.
        ax: the axes to draw on. By default, a new figure is one IEEE column wide.
    """
    array = _array_of(problem)
    labelled = charts.by_label("beams", beams)
    radiated = {k: problem.radiate(getattr(w, "beamformers", w)) for k, w in labelled.items()}
    marks = _find_marks(problem, angles)
    if zenith_deg is None:
        zenith_deg = float(marks[1].angles[0, 0]) if problem.n_targets else 90.0
    zenith = check_number("zenith_deg", zenith_deg, 0, 180)
    floor = check_number("floor_db", floor_db, -300, -1)
    azimuths = np.linspace(0, 180, max(721, int(50 * array[0] * problem.spacing)))
    azimuths = np.union1d(azimuths, np.concatenate([each.angles[:, 1] for each in marks]))
    ax = charts.axes_for(ax)
    first, drawn = charts.count_curves(ax), []
    for rank, (label, each) in enumerate(radiated.items()):
        gains = _gains_db(problem, each, zenith, azimuths, floor)
        # With several methods, the legend also shows the marker of each.
        look = _marker_style("users", rank, charts.line_style(first + rank)["color"])
        key: dict[str, Any] = look | {"markevery": []} if len(radiated) > 1 else {"marker": ""}
        drawn.append((each, charts.add_curve(ax, azimuths, gains, label, first + rank, **key)))
    for mark in (mark for mark in marks if len(mark.angles)):
        ax.vlines(mark.angles[:, 1], floor, 2, colors="#888888", lw=0.5, zorder=1.5)
        for rank, (each, line) in enumerate(drawn):
            gains = _gains_db(problem, each, mark.angles[:, 0], mark.angles[:, 1], floor)
            _add_markers(ax, mark, gains, _marker_style(mark.kind, rank, line.get_color()))
    ax.set(xlim=(0, 180), ylim=(floor, 2), xticks=range(0, 181, 30))
    ax.grid(False, axis="x")  # The vertical lines are the directions.
    ax.set_xlabel(f"azimuth [deg], at a zenith of {zenith:.0f} deg")
    ax.set_ylabel("normalised beampattern gain [dB]")
    charts.add_legend(ax, most_inside=0)  # Lobes leave no corner free.
    return ax


def _marker_style(kind: str, rank: int, colour: Any) -> dict[str, Any]:
    """The first method's markers are filled. Later ones are open and larger, so they hide none."""
    shape, size = _MARKERS[kind]
    style = {"marker": shape, "ms": size * (1 + 2.2 * rank) ** 0.5, "color": colour, "mew": 0.7}
    return style | {"fillstyle": "none" if rank else "full", "mec": colour if rank else charts.INK}


def _add_markers(ax: Axes, mark: _Marks, gains: FloatArray, style: dict[str, Any]) -> None:
    label = mark.kind + " (estimated)" * mark.is_estimate
    is_listed = label in ax.get_legend_handles_labels()[1]
    style = style | {"ls": "none", "zorder": 3, "clip_on": False}
    ax.plot(mark.angles[:, 1], gains, label="_" * is_listed + label, **style)


def _array_of(problem: Any) -> tuple[int, int]:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem is of type {type(problem).__name__}. Give a Problem, such as "
            "env.unwrapped.reference_problem."
        )
    if problem.array is None:
        raise InputError(
            "A beampattern needs the shape of the array, and this problem has none. Give Problem "
            f"the horizontal and vertical units, as in array=({problem.n_units}, 1) for a line."
        )
    return problem.array


def _gains_db(
    problem: Problem, beams: ComplexArray, zenith: Any, azimuth: FloatArray, floor: float
) -> FloatArray:
    responses = steering_vector(
        _array_of(problem), np.radians(zenith), np.radians(azimuth), problem.spacing
    )
    gains = np.sum(np.abs(responses.conj() @ beams) ** 2, axis=1)
    peak = problem.power.unit_power * problem.n_units**2
    return 10 * np.log10(np.maximum(gains / peak, 10 ** (floor / 10)))


def _find_marks(problem: Problem, angles: Any) -> list[_Marks]:
    links, marks = (problem.channels, problem.targets, problem.clutter), []
    for kind, columns, known in zip(_MARKERS, links, _checked(angles, links), strict=True):
        matches = [1.0]
        for at in np.flatnonzero(~np.isfinite(known).all(axis=1)):
            known[at], match = _strongest_path(problem, columns[:, at])
            matches.append(match)
        # The array responds alike in front and behind.
        known[:, 1] = np.degrees(np.arccos(np.cos(np.radians(known[:, 1]))))
        marks.append(_Marks(kind, known, bool(min(matches) < _PLANE_WAVE)))
    return marks


def _checked(angles: Any, links: tuple[ComplexArray, ...]) -> list[FloatArray]:
    shapes = [(columns.shape[1], 2) for columns in links]
    if angles is None:
        return [np.full(shape, np.nan) for shape in shapes]
    try:
        arrays = [np.array(each, float) for each in angles]
        if [each.shape if each.size else (0, 2) for each in arrays] == shapes:
            return [each.reshape(-1, 2) for each in arrays]
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"angles does not fit this problem. Give zenith and azimuth in degrees for the users, the "
        f"targets and the clutter, as three arrays of shapes {shapes}. "
        "env.unwrapped.true_angles_deg has this form."
    )


def _strongest_path(problem: Problem, link: ComplexArray) -> tuple[FloatArray, float]:
    """Return the angles [degrees] of the best-matching steering vector, and its match up to 1."""
    array, spacing = _array_of(problem), problem.spacing
    unit = link / (np.linalg.norm(link) or 1.0)
    # A padded FFT samples the direction cosines. One unit along an axis leaves that cosine at 0.
    lengths = [1 if side == 1 else max(64, 4 * side) for side in array]
    axes = [np.fft.fftfreq(length, spacing) for length in lengths]
    cosines = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    spectrum = np.abs(np.fft.ifft2(unit.reshape(array), lengths))
    start = cosines.reshape(-1, 2)[np.argmax(spectrum * (np.linalg.norm(cosines, axis=2) <= 1))]
    widths = 1 / (spacing * np.array(array))  # of the main lobe, which scale the search

    def mismatch(shift: FloatArray) -> float:
        return -(abs(np.vdot(steer(array, start + widths * shift, spacing), unit)) ** 2) / len(unit)

    best = minimize(mismatch, np.zeros(2), bounds=[(-0.5, 0.5)] * 2)
    across, up = start + widths * best.x
    zenith = np.arccos(np.clip(up, -1, 1))
    azimuth = np.arccos(np.clip(across / max(np.sin(zenith), 1e-9), -1, 1))
    return np.degrees([zenith, azimuth]), -best.fun
