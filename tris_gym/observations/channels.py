"""The `channels` observation: enough to rebuild the `Problem`, given the scenario.

For the newest estimate and then each earlier one, and in it for each link: the real and then the
imaginary parts of its direction, scaled to a mean square of 1, and its level, which is
10 log10(||h||^2 unit_power / noise_power) / 50. Then each target's gain threshold as a fraction,
the uncertainty of any tracks, and where each draw of `Scenario.shown_ranges` lies in its range.
Then come the entries of the task's parts, such as its queues. Where `vary` draws the rate
threshold, a tenth of it comes last.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from tris_gym.estimation.knowledge import Knowledge
from tris_gym.estimation.parts import PartFeatures, layout_of, n_shared_features
from tris_gym.model.metrics import Rules
from tris_gym.model.problem import Problem
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.errors import InputError
from tris_gym.utils.linalg import row_power

DECADES_PER_LEVEL = 5.0


class ChannelObservation:
    _varies_rates = False
    _parts: PartFeatures | None = None

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.link_shape = (scenario.history, scenario.n_links, 2 * scenario.n_units + 1)
        self._n_link_entries = math.prod(self.link_shape)
        self.size = self._n_link_entries + scenario.n_targets + n_shared_features(scenario)
        self._varies_rates = scenario.varies_rates
        self._parts = PartFeatures(scenario)
        self.size += self._parts.size + self._varies_rates
        self.bound = max(10.0, math.ceil(math.sqrt(scenario.n_units)))
        if self._varies_rates:
            self.bound = max(self.bound, math.ceil(scenario.ranges["min_rate"][1] / 10))
        self._snr_scales = snr_scales(scenario)

    def observe(self, knowledge: Knowledge) -> Float32Array:
        observations = np.empty((len(knowledge.links), self.size), np.float32)
        _observe(
            observations,
            knowledge.links,
            knowledge.history,
            knowledge.min_fractions,
            knowledge.shared_features,
            self._snr_scales,
            self.bound,
        )
        if self._varies_rates:
            observations[:, -1] = knowledge.min_rates[:, 0] / 10
        if self._parts:
            self._parts.write_end(observations[:, : self.size - self._varies_rates], knowledge)
        return observations

    def unpack(self, observations: ArrayLike) -> tuple[ComplexArray, FloatArray]:
        """Return the estimates (..., history, links, units) and thresholds (..., targets)."""
        values = np.asarray(observations, dtype=float)
        if values.shape[-1:] != (self.size,) or not np.isfinite(values).all():
            raise InputError(
                f"Expected {self.size} finite numbers per observation, got shape {values.shape}. "
                "Pass the environment's own `channels` observation, not normalised."
            )
        n_units, end = self._scenario.n_units, self._n_link_entries
        rows = values[..., :end].reshape(*values.shape[:-1], *self.link_shape)
        strengths = 10.0 ** (DECADES_PER_LEVEL * rows[..., -1]) / self._snr_scales
        directions = rows[..., :n_units] + 1j * rows[..., n_units:-1]
        links = directions * np.sqrt(strengths / n_units)[..., None]
        return links, values[..., end : end + self._scenario.n_targets]

    def to_problem(self, observation: ArrayLike) -> Problem:
        """Return the problem that one observation shows, to float32 precision.

        If `vary` draws a power or a noise that is not observed, the problem uses the scenario's own
        power and noise. The SNRs and the optimal action are the same.
        """
        scenario, estimates, min_fractions = self.read(observation)
        return scenario.problem(estimates[0], min_fractions)

    def read(self, observation: ArrayLike) -> tuple[Scenario, ComplexArray, FloatArray]:
        """Return `scenario_of` one observation, and `unpack` at that scenario's power and noise."""
        scenario, (estimates, min_fractions) = (
            self.scenario_of(observation),
            self.unpack(observation),
        )
        if scenario is not self._scenario:
            estimates *= np.sqrt(self._snr_scales / snr_scales(scenario))[:, None]
        return scenario, estimates, min_fractions

    def scenario_of(self, observation: ArrayLike) -> Scenario:
        """Return the scenario, with the draws of `vary` that one observation shows."""
        scenario, values = self._scenario, np.asarray(observation, float)
        if not scenario.vary and not scenario.observed_ranges:
            return scenario
        shares = values[self._n_link_entries + scenario.n_targets + layout_of(scenario).track :]
        ranges = zip(scenario.shown_ranges.items(), shares.tolist(), strict=False)
        drawn = {name: low + share * (high - low) for (name, (low, high)), share in ranges}
        if self._varies_rates:
            drawn["min_rate"] = 10.0 * float(values[-1])
        return scenario.drawn(drawn) if drawn else scenario

    def with_rates(self, rules: Rules, observations: Float32Array) -> Rules:
        """Return the scenario's `rules`, with the rate thresholds that `observations` show."""
        if not self._varies_rates:
            return rules
        rates = 10.0 * observations[:, -1:].astype(float)
        return rules._replace(min_rates=rates.repeat(self._scenario.n_users, axis=1))


def snr_scales(scenario: Scenario) -> FloatArray:
    """Return unit power over noise power per link; targets and clutter take the mean noise."""
    noise_powers = scenario.rules().noise_powers
    others = np.full(scenario.n_links - scenario.n_users, noise_powers.mean())
    return scenario.unit_power / np.concatenate([noise_powers, others])


@kernel
def _write_links(out: Float32Array, links: ComplexArray, scales: FloatArray, bound: float) -> None:
    n_units = links.shape[1]
    for link in range(len(links)):
        start = link * (2 * n_units + 1)
        strength = row_power(links, link)
        scale = math.sqrt(n_units / strength) if strength > 1e-300 else 0.0
        for unit in range(n_units):
            out[start + unit] = scale * links[link, unit].real
            out[start + n_units + unit] = scale * links[link, unit].imag
        level = math.log10(max(strength * scales[link], 1e-300)) / DECADES_PER_LEVEL
        out[start + 2 * n_units] = min(max(level, -bound), bound)


@compiled
def _observe(
    observations: Float32Array,
    links: ComplexArray,
    history: ComplexArray,
    min_fractions: FloatArray,
    track: FloatArray,
    scales: FloatArray,
    bound: float,
) -> None:
    frame, n_targets = links.shape[1] * (2 * links.shape[2] + 1), min_fractions.shape[1]
    end = frame * (1 + history.shape[1])
    for copy in range(len(links)):
        _write_links(observations[copy], links[copy], scales, bound)
        for age in range(history.shape[1]):
            _write_links(observations[copy, frame * (1 + age) :], history[copy, age], scales, bound)
        for target in range(n_targets):
            observations[copy, end + target] = min(min_fractions[copy, target], bound)
        for entry in range(track.shape[1]):
            observations[copy, end + n_targets + entry] = min(track[copy, entry], bound)
