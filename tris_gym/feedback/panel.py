"""Each user's estimate beside its true channel."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from tris_gym.model.scenario import Scenario
from tris_gym.rendering.panels.markers import link_labels
from tris_gym.rendering.panels.panel import View
from tris_gym.rendering.style import INK, WELL, Box, add_axes, add_card, add_text

_NAME_WIDTH, _READING_WIDTH, _LEAST_LABELLED = 72, 118, 15  # [pixels]


class Estimates:
    """The real part of each unit's entry, over the true channel's largest entry."""

    counted_by = "n_users"

    def __init__(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        room = add_card(figure, box, "Channel", "by unit;  true: coloured;  estimate: white")
        n_users, right = scenario.n_users, room.left + room.width
        labels, pitch = link_labels(scenario)[:n_users], room.height / n_users
        self._readings = []
        for row, (name, colour) in enumerate(labels if pitch >= _LEAST_LABELLED else ()):
            add_text(figure, room.left, y := room.top + (row + 0.5) * pitch, name, color=colour)
            self._readings.append(add_text(figure, right, y, ha="right"))
        width = room.width - _NAME_WIDTH - _READING_WIDTH
        room = room._replace(left=room.left + _NAME_WIDTH, width=width)
        limits = {"xlim": (-0.5, scenario.n_units - 0.5), "ylim": (n_users - 0.5, -0.5)}
        axes = add_axes(figure, room, **limits)
        axes.hlines(range(n_users), *limits["xlim"], color=WELL)
        self._truths = [axes.plot([], [], color=colour, lw=2.5)[0] for _, colour in labels]
        self._estimates = [axes.plot([], [], color=INK, lw=0.9)[0] for _ in labels]

    def update(self, view: View) -> list[Artist]:
        truths = view.snapshot.problem.channels.T
        estimates = view.snapshot.known["links"][: len(truths)]
        for user, pair in enumerate(zip(truths, estimates, strict=True)):
            scale, units = 0.48 / (abs(pair[0]).max() + 1e-300), np.arange(truths.shape[1])
            for lines, channel in zip((self._truths, self._estimates), pair, strict=True):
                lines[user].set_data(units, user - (scale * channel.real).clip(-0.5, 0.5))
        errors = np.sum(abs(truths - estimates) ** 2, axis=1) + 1e-300
        decibels = 10.0 * np.log10(errors / (np.sum(abs(truths) ** 2, axis=1) + 1e-300))
        for reading, error in zip(self._readings, decibels, strict=False):
            reading.set_text(f"error {error:.1f} dB".replace("-", "\u2212"))
        return [*self._truths, *self._estimates, *self._readings]
