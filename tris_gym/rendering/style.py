"""Sizes, colours, and placing things by pixel."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import to_hex, to_rgb, to_rgba
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Patch
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

WIDTH, HEIGHT, DPI = 1280, 720, 100  # Video codecs want multiples of 16 pixels.

BACKGROUND, CARD, WELL, LINE = "#0b101b", "#141c2c", "#0d1422", "#2c3950"
INK, MUTED, GOOD, BAD = "#eef2f8", "#93a1b8", "#4ade80", "#ff5c6c"
TARGET, CLUTTER = "#ffc53d", "#b4bdcc"
_USERS = ("#38bdf8", "#f472b6", "#5eead4", "#a78bfa", "#bef264", "#fb923c", "#6d8dff", "#f0abfc")

RC: dict[Any, Any] = {"font.family": "DejaVu Sans", "font.size": 10.5, "text.color": INK}
_PADDING, _HEADING = 18, 44


class Box(NamedTuple):
    """A rectangle in pixels, from the picture's top left corner."""

    left: float
    top: float
    width: float
    height: float


def user_colour(user: int) -> str:
    return _USERS[user % len(_USERS)]


def tint(colour: str, strength: float) -> str:
    """Return `colour` as it looks on the dark ground at an opacity of `strength`."""
    red, green, blue = np.average([to_rgb(WELL), to_rgb(colour)], 0, [1 - strength, strength])
    return to_hex((red, green, blue))


def recolour_for_print(figure: Figure) -> None:
    """Make the background white and the text dark. Every colour keeps its hue."""
    plates = [text.get_bbox_patch() for text in figure.findobj(Text)]
    artist: Any
    for artist in {*figure.findobj(), *plates}:
        if isinstance(artist, Text | Line2D):
            artist.set_color(_inverted(to_rgba(artist.get_color())))
        elif isinstance(artist, AxesImage):
            artist.set_data(_inverted(np.asarray(artist.get_array()) / 255))
        elif isinstance(artist, Patch | Collection):
            colours = {"facecolor": artist.get_facecolor(), "edgecolor": artist.get_edgecolor()}
            artist.set(**{key: _inverted(each) for key, each in colours.items() if np.any(each)})


def _inverted(colours: Any) -> Any:
    """Return RGBA `colours` (..., 4) with the opposite lightness, and BACKGROUND as white."""
    rgb, alpha = np.split(np.asarray(colours), [3], axis=-1)
    rgb = rgb + 1 - rgb.max(axis=-1, keepdims=True) - rgb.min(axis=-1, keepdims=True)
    return np.concatenate([np.clip(rgb / 0.89, 0, 1), alpha], axis=-1)


def add_axes(figure: Figure, box: Box, **limits: Any) -> Axes:
    """Return bare axes that fill `box`."""
    bottom = HEIGHT - box.top - box.height
    place = box.left / WIDTH, bottom / HEIGHT, box.width / WIDTH, box.height / HEIGHT
    axes = figure.add_axes(place, autoscale_on=False, **limits)
    axes.set_axis_off()
    return axes


def add_text(figure: Figure, x: float, y: float, text: str = "", **style: Any) -> Text:
    """Return `text`, with the middle of its line `y` pixels from the top."""
    return figure.text(x / WIDTH, 1 - y / HEIGHT, text, va="center_baseline", **style)


def add_card(figure: Figure, box: Box, title: str, note: str) -> Box:
    """Draw a card with its heading, and return the room that is left on it."""
    corner = box.left, HEIGHT - box.top - box.height
    shape = "round,pad=0,rounding_size=10"
    pixels = Affine2D().scale(1 / DPI) + figure.dpi_scale_trans  # A PDF has another resolution.
    figure.add_artist(
        FancyBboxPatch(corner, *box[2:], shape, fc=CARD, ec="none", transform=pixels, zorder=-1)
    )
    left, width = box.left + _PADDING, box.width - 2 * _PADDING
    add_text(figure, left, box.top + 22, title, size=12, weight="bold")
    add_text(figure, left + width, box.top + 22, note, size=9.5, color=MUTED, ha="right")
    return Box(left, box.top + _HEADING, width, box.height - _HEADING - 14)
