"""What each queue has sent, has dropped and still holds; and each target's mean gain."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from tris_gym.model.scenario import Scenario
from tris_gym.rendering.panels.markers import link_labels
from tris_gym.rendering.panels.meters import Bars, at_least_reading
from tris_gym.rendering.panels.panel import View
from tris_gym.rendering.snapshot import Snapshot
from tris_gym.rendering.style import BAD, Box, add_card, tint, user_colour
from tris_gym.traffic.mean_gain import next_slack
from tris_gym.traffic.queues import drain
from tris_gym.utils.arrays import FloatArray

_STEP = 40  # A bar's full length is a multiple of it, so that the scale seldom jumps.


class Queues:
    counted_by = "n_users"

    def __init__(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        room = add_card(figure, box, "Queue", "sent: bright;  dropped: red;  queued: dim")
        self._bars = Bars(figure, room, link_labels(scenario)[: scenario.n_users])
        colours = [user_colour(user) for user in range(scenario.n_users)]
        self._colours = [*(tint(each, 0.4) for each in colours), *[BAD] * len(colours), *colours]

    @staticmethod
    def headline(snapshot: Snapshot) -> str:
        return f"{fates(snapshot)[0].sum():.1f} delivered"

    def update(self, view: View) -> list[Artist]:
        sent, dropped, waiting = fates(view.snapshot)
        ends = np.cumsum([sent, dropped, waiting], axis=0)[::-1]
        full = _STEP * math.ceil(max(ends.max(), 1) / _STEP)
        rows = [
            (f"{lost:.1f} lost" if lost >= 0.05 else f"{held:.1f}", lost >= 0.05)
            for lost, held in zip(dropped, ends[0], strict=True)
        ]
        return self._bars.show_stacks(ends / full, self._colours, rows)


class MeanGains:
    counted_by = "n_targets"

    def __init__(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        room = add_card(figure, box, "Mean gain", "% of the maximum gain")
        targets = link_labels(scenario)[scenario.target_rows]
        self._bars = Bars(figure, room, [(n.replace("target", "mean"), c) for n, c in targets])
        self._memory = scenario.gain_memory

    def update(self, view: View) -> list[Artist]:
        snapshot = view.snapshot
        slack, limits = snapshot.known["gain_slack"], snapshot.known["gain_limits"]
        if snapshot.block:
            slack = next_slack(slack, snapshot.metrics.gain_fractions, limits, self._memory)
        pairs = zip(100 * (limits + slack), 100 * limits, strict=True)
        rows = [at_least_reading(*pair) for pair in pairs]
        return self._bars.show(limits + slack, limits, rows, snapshot.block > 0)


def fates(snapshot: Snapshot) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return what each user's queue has sent, has dropped, and still holds."""
    backlog, metrics = snapshot.known["backlog"], snapshot.metrics
    left = backlog.copy()
    drain(left[None], metrics.rates[None] * metrics.feasible)
    dropped = left[:, 0] * (snapshot.block > 0)
    return (backlog - left).sum(axis=1), dropped, left.sum(axis=1) - dropped
