"""Reading one variable of a file: the users' channels, the targets' channels, or their angles."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tris_gym.io.arrays.axes import UNIT_AXES, Layout, parse_axes
from tris_gym.io.arrays.indices import Indices, parse_indices
from tris_gym.io.arrays.stored import UNNAMED, Stored
from tris_gym.io.formats.variables import Variables
from tris_gym.io.layout.arranging import check_roles, lengths_of, read_arranged
from tris_gym.io.layout.generators import Generator
from tris_gym.io.layout.impulse_responses import refuse_impulse_response
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.errors import InputError, InputWarning, choose
from tris_gym.utils.limits import MAX_UNITS, MAX_USERS

Axes = str | Sequence[str]

_CONVENTIONS = {"hermitian": "hermitian", "plain": "plain"}
_ASK_CONVENTION = "--convention hermitian if y = h^H x, or --convention plain if y = h^T x"
_NAMED_AS_PARTS = re.compile(r"(?i)(.*)(?:r|re|real|i)(.*),\1(?:i|im|imag|imaginary|q)\2")


@dataclass(frozen=True)
class LinkReader:
    """What the variables of one file share: convention, unit order and chosen indices."""

    variables: Variables
    convention: str
    generator: Generator | None
    array: tuple[int, int] | None
    selection: Mapping[str, Indices]

    def layout(self, stored: Stored, axes: Axes | None, flag: str, link: str) -> Layout:
        """Return the layout of `stored`, whose links are each a `link`: user or target."""
        n_units = math.prod(self.array) if self.array else None
        if axes is None and self.generator and n_units and not stored.is_list:
            return self._generator_layout(self.generator, stored, flag, link, n_units)
        axes = axes or _stated_axes(stored)
        if axes is None:
            raise InputError(f"{stored} does not name its axes. {_ask(stored, flag, link)}.")
        layout = parse_axes(axes, _one_variable(stored), flag, n_units)
        if link == "target" and "user" in lengths_of(layout):
            raise InputError(
                f'{stored} holds targets. In {flag}, write "target" in place of "user".'
            )
        if link not in lengths_of(layout):
            _warn_if_parts_may_be_links(stored, link)
        elif stored.is_list:
            raise InputError(
                f"Each variable of {stored.name} is one {link}, so none of its axes can be named "
                f'"{link}". In {flag}, name the axes of {_one_variable(stored)}. If an axis has '
                'length 1, name it "block".'
            )
        return [{link: stored.shape[0]}, *layout] if stored.is_list else layout

    def picks(self, layout: Layout) -> dict[str, IntArray]:
        """Return the chosen indices of each axis of `layout` that has some."""
        picks = {}
        for name, length in lengths_of(layout).items():
            if name in self.selection:
                flag = "--users" if name == "user" else f"--select {name}"
                picks[name] = parse_indices(self.selection[name], length, flag)
                if picks[name].ndim > (2 if name == "user" else 1):
                    raise InputError(f"{flag} takes one list of indices, like 0,1 or 0-3.")
        return picks

    def channels(self, stored: Stored, layout: Layout, flag: str, link: str) -> ComplexArray:
        """Return (blocks, units, links) in our convention and our order of units."""
        picks = self.picks(layout)
        lengths = lengths_of(layout) | {name: each.shape[-1] for name, each in picks.items()}
        self._check_units(stored, lengths, flag)
        check_roles(stored, layout, picks, {*UNIT_AXES, link, "part"}, flag)
        if lengths.get(link, 1) > MAX_USERS:
            choice = "--users 0-3" if link == "user" else "--select target=0-3"
            raise InputError(
                f"{stored} has {lengths[link]} {link}s, but at most {MAX_USERS} are supported. "
                f"Check {flag}, or select fewer, like {choice}."
            )
        values = read_arranged(self.variables, stored, layout, picks, link)
        if not np.iscomplexobj(values):
            raise InputError(f"{stored} is real. {self._cure_for_real(stored, layout, flag, link)}")
        if self.generator and self.array:
            values = values[:, self.generator.unit_order(*self.array).ravel()]
        channels = np.array(values, dtype=complex, order="C")
        return np.conjugate(channels, out=channels) if self.convention == "plain" else channels

    def angles(self, stored: Stored, axes: Axes | None) -> FloatArray:
        """Return (blocks, targets, 2): zenith and azimuth in degrees."""
        flag = "--target-axes"
        layout = parse_axes(axes or stored.axes or _angle_axes(stored), stored, flag, None)
        if lengths_of(layout).get("angle") != 2:
            raise InputError(
                f"{stored} needs an axis of length 2 for zenith and azimuth. Name that axis "
                f'"angle" in {flag}.'
            )
        picks = self.picks(layout)
        check_roles(stored, layout, picks, {"target", "angle"}, flag)
        angles = read_arranged(self.variables, stored, layout, picks, "angle", ("target",))
        if np.iscomplexobj(angles):
            raise InputError(
                f"{stored} is complex, so it cannot hold angles. Pass it with --target-variable."
            )
        known = angles[np.isfinite(angles)]
        if known.size and (known.min() < 0 or known.max() > 180 or known.max() <= 2 * math.pi):
            raise InputError(
                f"{stored} runs from {known.min():.3g} to {known.max():.3g}. Give degrees from 0 "
                "to 180, not radians, with broadside at zenith 90 and azimuth 90."
            )
        return np.array(angles, dtype=float)

    def _generator_layout(
        self, generator: Generator, stored: Stored, flag: str, link: str, n_units: int
    ) -> Layout:
        axes = generator.axes(stored, n_units).replace("user", link)
        layout = parse_axes(axes, stored, flag, n_units)
        if generator.has_paths_for_time:
            refuse_impulse_response(self.variables, stored, layout)
        return layout

    def _cure_for_real(self, stored: Stored, layout: Layout, flag: str, link: str) -> str:
        """Return where the imaginary part may be. `H,0` is offered only if it is nowhere."""
        for name, length in lengths_of(layout).items():
            if length == 2 and name not in (link, *UNIT_AXES):
                return (
                    f'If its axis {name} holds real and imaginary parts, name that axis "part" in '
                    f"{flag}."
                )
        for other in self.variables.readable_arrays():
            if other.shape == stored.shape and other.name != stored.name and not other.is_complex:
                return (
                    f"If {other.name} holds the other part of the complex values, give both "
                    "variables, as REAL,IMAG."
                )
        if self.generator:
            return f"{self.generator.name}'s response is complex, so save both of its parts."
        return (
            f"Name the axis of real and imaginary parts in {flag} (part, or {link}+part if real "
            "and imaginary columns alternate), or give two variables, REAL,IMAG. If it has no "
            f"imaginary part, give the variable as {stored.name},0."
        )

    def _check_units(self, stored: Stored, lengths: dict[str, int], flag: str) -> None:
        sizes = {name: lengths[name] for name in UNIT_AXES if name in lengths}
        if not sizes or ("unit" in sizes and len(sizes) > 1):
            raise InputError(
                f'{flag} names {",".join(lengths)}. Name either one axis "unit", or two axes '
                '"horizontal" and "vertical".'
            )
        if self.generator and ("unit" not in sizes or "unit" in self.selection):
            raise InputError(
                "--format reorders the units, which needs one complete unit axis. Name that axis "
                '"unit", and do not use --select on it.'
            )
        n_units = math.prod(sizes.values())
        if n_units > MAX_UNITS:
            raise InputError(
                f"{stored} has {n_units} units, but at most {MAX_UNITS} are supported. Check "
                f"{flag}."
            )
        panel = (sizes.get("horizontal", 1), sizes.get("vertical", 1))
        if self.array and (
            n_units != math.prod(self.array) if "unit" in sizes else panel != self.array
        ):
            raise InputError(
                f"{stored} has {'x'.join(map(str, sizes.values()))} units but the array is "
                f"{self.array[0]}x{self.array[1]}. Check {flag}, or give --set array=HxV."
            )


def settle_convention(
    given: str | None, stored: Stored, generator: Generator | None, axes: Axes | None
) -> str:
    """Return the convention on which the caller, the generator and the file agree."""
    claims = {"--convention": given, "--format": generator and generator.convention}
    claims["the file"] = stored.convention
    stated = {who: choose("convention", word, _CONVENTIONS) for who, word in claims.items() if word}
    if len(set(stated.values())) > 1:
        sides = " but ".join(f"{who} says {word}" for who, word in stated.items())
        raise InputError(f"The convention is unclear: {sides}. Remove the flag that is wrong.")
    if not stated:
        also = "" if axes or _stated_axes(stored) else f" {_ask(stored, '--axes', 'user')}."
        raise InputError(f"{stored} does not state its convention. Give {_ASK_CONVENTION}.{also}")
    return stated.popitem()[1]


def _one_variable(stored: Stored) -> Stored:
    """Return what `--axes` describes, which in a list is any one of the variables."""
    return (
        replace(stored, name="each variable", shape=stored.shape[1:]) if stored.is_list else stored
    )


def _warn_if_parts_may_be_links(stored: Stored, link: str) -> None:
    if stored.is_pair and not _NAMED_AS_PARTS.fullmatch(stored.name):
        warnings.warn(
            f"The two variables of {stored.name} are real, so they are read as the real and "
            f"imaginary parts of one {link}. If each variable is a separate {link}, give "
            f"{stored.name},0.",
            InputWarning,
            stacklevel=4,
        )


def _stated_axes(stored: Stored) -> str | None:
    return None if UNNAMED in (stored.axes or "") else stored.axes


def _ask(stored: Stored, flag: str, link: str) -> str:
    names = ["block", "unit", link]
    example = {1: ["unit"], 2: names[1:]}.get(len(stored.shape), names)
    example = [name for name in example if name != link or not stored.is_list]
    example += [f"extra{axis}" for axis in range(1, len(stored.shape) - 2)]
    generators = (
        ", or give --format deepmimo or sionna" if len(example) > 3 and not stored.is_list else ""
    )
    order = f" ({', '.join(stored.dimensions)})" * bool(stored.dimensions)
    return (
        f"Name the axes in their stored order{order}, like {flag} {','.join(example)}{generators}"
    )


def _angle_axes(stored: Stored) -> str:
    """Return the axes of angles whose shape allows only one reading."""
    *others, last = stored.shape
    if last == 2 and math.prod(others) == 1:
        return ",".join([*(f"extra{axis}" for axis in range(len(others))), "angle"])
    if last == 2 and len(others) == 2 and 2 not in others[:1] and not stored.is_list:
        return "block,target,angle"
    raise InputError(
        f"{stored} does not name its axes. "
        "Name them in their stored order, like --target-axes block,angle or target,angle."
    )
