"""What `vary` has drawn for the episode of each copy.

All copies compute at the scenario's own power P0 and noise N0, so one compiled call serves them. An
episode that has drawn P and N gets the same problem, since its links are multiplied by sqrt((P /
P0) (N0 / N)). All outputs of the environment are scaled back to SI units.
"""

import math

import numpy as np

from tris_gym.measures import Block
from tris_gym.model.goal import Goal
from tris_gym.model.metrics import GAIN, VALUE
from tris_gym.model.physics import dbm_to_watts
from tris_gym.model.ranges import draw_settings
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.saving import saved


class Variation:
    """The draws of `n_copies` copies.

    Attributes:
        scenarios: each copy's episode, with the drawn values in place of `vary`.
        link_scales: (copies,), what multiplies the links in SI.
        beam_scales: (copies,), sqrt(P / P0), which takes beamformers to SI.
        min_rates: (copies, users) [bit/s/Hz].
        shown: by the names of `Scenario.hidden_draws`, the draws (copies,).
    """

    SAVED = saved("scenarios", "link_scales", "beam_scales", "min_rates", "_thresholds", "shown")

    def __init__(self, scenario: Scenario, n_copies: int) -> None:
        self._scenario, self.scenarios = scenario, [scenario] * n_copies
        self.link_scales, self.beam_scales = np.ones(n_copies), np.ones(n_copies)
        self.min_rates = np.tile(scenario.rules().min_rates, (n_copies, 1))
        self.shown = {name: np.zeros(n_copies) for name in scenario.hidden_draws}
        lowest = scenario.drawn({name: ends[0] for name, ends in scenario.ranges.items()})
        self.has_absolute_threshold = lowest.in_force("min_gain_dbm") is not None
        self._thresholds = np.zeros(n_copies)  # as a fraction, or else in dBm

    def draw(self, copy: int, rng: np.random.Generator) -> Scenario:
        """Draw the next episode of `copy`, and return its scenario."""
        scenario = self._scenario
        values = draw_settings(scenario.ranges, rng)
        episode = self.scenarios[copy] = scenario.drawn(values)
        power_db, noise_db = (
            values[name] - getattr(scenario, name) if name in values else 0.0
            for name in ("unit_power_dbm", "noise_dbm")
        )
        self.beam_scales[copy] = math.pow(10.0, power_db / 20)
        self.link_scales[copy] = math.pow(10.0, (power_db - noise_db) / 20)
        threshold = "min_gain_dbm" if self.has_absolute_threshold else "min_gain_fraction"
        self._thresholds[copy] = episode.in_force(threshold) or 0.0
        for name, drawn in self.shown.items():
            drawn[copy] = values[name]
        if scenario.varies_rates:
            self.min_rates[copy] = values["min_rate"]
        return episode

    def assume(self, other: "Variation") -> None:
        """Copy the draws of `other`."""
        for name in ("scenarios", "link_scales", "beam_scales", "min_rates", "_thresholds"):
            getattr(self, name)[:] = getattr(other, name)
        for name, drawn in self.shown.items():
            drawn[:] = other.shown[name]

    def min_fractions(self, links: ComplexArray, copies: IntArray) -> FloatArray:
        """Return the gain thresholds (copies, targets), for the scaled `links` of `copies`."""
        scenario, thresholds = self._scenario, self._thresholds[copies, None]
        if not self.has_absolute_threshold:
            return thresholds.repeat(scenario.n_targets, axis=1)
        peaks = scenario.peak_gains(links[:, scenario.target_rows])
        return dbm_to_watts(thresholds) / (peaks * self._noise_ratios()[copies, None])

    def restore_watts(self, outcomes: FloatArray) -> None:
        """Convert the gains in a table from `measure` back to SI units, in place."""
        if "noise_dbm" in self._scenario.ranges:
            columns = [GAIN] + [VALUE] * self._scenario.criterion.is_in_watts
            outcomes[:, columns] *= self._noise_ratios()[:, None]

    def drawn_goal(self, goal: Goal) -> Goal:
        """Return `goal` with the bounds that each copy has drawn."""
        return goal.with_bounds({key: self.shown[key] for key in goal.limits if key in self.shown})

    def block_in_si(self, block: Block) -> Block:
        """Return the `block` of all copies' scaled links, at the drawn powers and noise."""
        return block.rescaled(self.link_scales, self._noise_ratios())

    def _noise_ratios(self) -> FloatArray:
        """Return N / N0."""
        return (self.beam_scales / self.link_scales) ** 2
