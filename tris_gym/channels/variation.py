"""What `vary` has drawn for the episode of each copy.

All copies compute at the scenario's own power P0 and noise N0, so one compiled call serves them.
An episode that has drawn P and N gets the same problem, since its links are multiplied by
sqrt((P / P0) (N0 / N)). Whatever leaves the environment in SI is scaled back.
"""

import math

import numpy as np

from tris_gym._support.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.model.constraints import MIN_GAIN
from tris_gym.model.metrics import GAIN, VALUE
from tris_gym.model.physics import dbm_to_watts
from tris_gym.model.ranges import draw_settings
from tris_gym.model.scenario import Scenario


class Variation:
    """The draws of `n_copies` copies.

    Attributes:
        scenarios: each copy's episode, with the drawn values in place of `vary`.
        link_scales: (copies,), what multiplies the links in SI.
        beam_scales: (copies,), sqrt(P / P0), which takes beamformers to SI.
        min_rates: (copies, users) [bit/s/Hz].
    """

    def __init__(self, scenario: Scenario, n_copies: int) -> None:
        self._scenario, self.scenarios = scenario, [scenario] * n_copies
        self.link_scales, self.beam_scales = np.ones(n_copies), np.ones(n_copies)
        self.min_rates = np.tile(scenario.rules().min_rates, (n_copies, 1))
        lowest = scenario.drawn({name: ends[0] for name, ends in scenario.ranges.items()})
        self.has_absolute_threshold = lowest.min_gain_dbm is not None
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
        is_absolute = self.has_absolute_threshold
        self._thresholds[copy] = episode.min_gain_dbm if is_absolute else episode.min_gain_fraction
        if scenario.varies_rates:
            self.min_rates[copy] = values["min_rate"]
        return episode

    def assume(self, other: "Variation") -> None:
        """Take over the draws of `other`."""
        for name in ("scenarios", "link_scales", "beam_scales", "min_rates", "_thresholds"):
            getattr(self, name)[:] = getattr(other, name)

    def min_fractions(self, links: ComplexArray, copies: IntArray) -> FloatArray:
        """Return the gain thresholds (copies, targets), for the scaled `links` of `copies`."""
        scenario, thresholds = self._scenario, self._thresholds[copies, None]
        if scenario.criterion.threshold != MIN_GAIN:
            return np.zeros((len(links), scenario.n_targets))
        if not self.has_absolute_threshold:
            return thresholds.repeat(scenario.n_targets, axis=1)
        peaks = scenario.peak_gains(links[:, scenario.target_rows])
        return dbm_to_watts(thresholds) / (peaks * self._noise_ratios()[copies, None])

    def restore_watts(self, outcomes: FloatArray) -> None:
        """Take the gains in a table of `measure` back to SI, in place."""
        if "noise_dbm" in self._scenario.ranges:
            columns = [GAIN] if self._scenario.criterion.is_rate else [GAIN, VALUE]
            outcomes[:, columns] *= self._noise_ratios()[:, None]

    def _noise_ratios(self) -> FloatArray:
        """Return N / N0."""
        return (self.beam_scales / self.link_scales) ** 2
