"""The `features` observation: what the optimum mainly depends on, the same size for any array.

They describe the predicted block, as the `aim` decoder has it. With exact knowledge, none changes
when units are reordered or a link's phase turns. In order:

- per link: its level, and how evenly it spreads over the units;
- per pair of links: the size of their correlation, and the log of what is left without it;
- per pair without the first target, if any: their triple product with it, real and imaginary;
- per earlier estimate and link: the log of how far the prediction has turned from it;
- a probe, which is one fixed `aim` action tried on the believed block: per user its rate less the
  rate that it would get alone, and per other link its gain fraction. Correlations do not show
  what the per-unit limit costs, and this does;
- the gain thresholds, the rate thresholds, the weights and the log of the number of units;
- the uncertainty of the tracks, the draws of `Scenario.shown_ranges`, and the uncertainty of
  each user's predicted channel, if any;
- the entries of the task's parts, such as its queues.
"""

import math

import numpy as np

from tris_gym.actions.aim import AimAction
from tris_gym.estimation.knowledge import Knowledge
from tris_gym.estimation.parts import PartFeatures, n_shared_features
from tris_gym.model.metrics import FIRST_LINK, measure
from tris_gym.model.scenario import Scenario
from tris_gym.observations.channels import snr_scales
from tris_gym.observations.correlations import (
    correlate,
    error_levels,
    remainder,
    triple_product,
    unevenness,
)
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.linalg import inner_product, power, row_power

PROBE_LEAN = 0.4
PROBE_ROUNDS = 4


class FeatureObservation:
    bound = 10.0
    _parts: PartFeatures | None = None

    def __init__(self, scenario: Scenario) -> None:
        n_links, self._n_users = scenario.n_links, scenario.n_users
        self._rules, self._snr_scales = (
            scenario.ideal().rules()._replace(goal=None),
            snr_scales(scenario),
        )
        self._probe = AimAction(scenario, PROBE_ROUNDS)
        self._probe_actions = np.zeros((1, self._probe.size))
        self._probe_actions[:, self._probe.leans] = PROBE_LEAN
        self._beams: ComplexArray | None = None
        weights = self._rules.weights / self._rules.weights.max()
        size = math.log2(scenario.n_units / 16) / 4
        self._constants = np.concatenate([self._rules.min_rates / 10, weights, [size]])
        self._varies_rates = scenario.varies_rates
        n_triples = math.comb(n_links - 1, 2) * bool(scenario.n_targets)
        n_channel_features = (
            (2 + scenario.history) * n_links + n_links * (n_links - 1) + 2 * n_triples
        )
        self.size = n_channel_features + scenario.n_targets + len(self._constants)
        self._estimates_users = scenario.estimates_users
        self.size += n_shared_features(scenario) + scenario.n_users * scenario.estimates_users
        self._parts = PartFeatures(scenario)
        self.size += self._parts.size

    def observe(self, knowledge: Knowledge) -> Float32Array:
        links, min_fractions = knowledge.prediction.links, knowledge.min_fractions
        last = self._last_features(knowledge)
        if len(self._probe_actions) != len(links):
            self._probe_actions, self._beams = self._probe_actions[[0] * len(links)], None
        self._beams = self._probe.decode(self._probe_actions, links, self._beams)
        probed = measure(links, self._beams, min_fractions, self._rules)
        features = np.empty((len(links), self.size), np.float32)
        sizes = self._n_users, min_fractions.shape[1]
        _describe(features, links, knowledge.history, probed, self._snr_scales, *sizes)
        _finish(features, min_fractions, self._constants, last, self.bound)
        if self._varies_rates:
            first = self.size - len(self._constants) - last.shape[1]
            rates = np.minimum(knowledge.min_rates / 10, self.bound)
            features[:, first : first + self._n_users] = rates
        return features

    def _last_features(self, knowledge: Knowledge) -> FloatArray:
        last = knowledge.shared_features
        if self._estimates_users:
            last = np.hstack([last, error_levels(knowledge.prediction)])
        if self._parts:
            added = np.empty((len(last), self._parts.size), np.float32)
            self._parts.write_end(added, knowledge)
            last = np.hstack([last, added])
        return last


@compiled
def _finish(
    features: Float32Array,
    min_fractions: FloatArray,
    constants: FloatArray,
    last: FloatArray,
    bound: float,
) -> None:
    """Write the features that follow those of the channels, and clip them all."""
    for copy in range(len(features)):
        out = features[copy]
        at = len(out) - min_fractions.shape[1] - len(constants) - last.shape[1]
        for part in (min_fractions[copy], constants, last[copy]):
            for entry in range(len(part)):
                out[at + entry] = part[entry]
            at += len(part)
        for entry in range(len(out)):
            out[entry] = min(max(out[entry], -bound), bound)


@kernel
def _describe_pairs(out: Float32Array, correlations: ComplexArray, target: int) -> int:
    """Write the features of every pair of links, and return how many there are."""
    at = 0
    for p in range(len(correlations)):
        for q in range(p + 1, len(correlations)):
            out[at] = 4.0 * math.sqrt(power(correlations[p, q])) - 1.0
            out[at + 1] = 2.0 * remainder(correlations[p, q])
            at += 2
            if target >= 0 and target != p and target != q:
                triple = triple_product(correlations, target, p, q)
                out[at], out[at + 1] = triple.real, triple.imag
                at += 2
    return at


@compiled(allocates=True)
def _describe(
    features: Float32Array,
    links: ComplexArray,
    history: ComplexArray,
    probed: FloatArray,
    scales: FloatArray,
    n_users: int,
    n_targets: int,
) -> None:
    _, n_links, n_units = links.shape
    inverse_norms, peak_snrs = np.empty(n_links), np.empty(n_links)
    correlations = np.empty((n_links, n_links), np.complex128)
    for copy in range(len(links)):
        out = features[copy]
        correlate(correlations, inverse_norms, peak_snrs, links[copy])
        for p in range(n_links):
            out[2 * p + 1] = unevenness(peak_snrs[p], inverse_norms[p], n_units)
            peak_snrs[p] *= scales[p]
            out[2 * p] = math.log10(peak_snrs[p] + 1e-30) - (4.0 if p < n_users else 6.0)
        first_target = n_users if n_targets else -1
        at = 2 * n_links + _describe_pairs(out[2 * n_links :], correlations, first_target)
        for age in range(history.shape[1]):
            for p in range(n_links):
                scale = inverse_norms[p] / math.sqrt(row_power(history[copy, age], p) + 1e-300)
                out[at] = remainder(inner_product(links[copy, p], history[copy, age, p]) * scale)
                at += 1
        for p in range(n_links):
            outcome = probed[copy, FIRST_LINK + p]
            alone = math.log2(1.0 + peak_snrs[p])
            out[at + p] = (outcome - alone + 3.0) / 2.0 if p < n_users else 8.0 * (outcome - 0.7)
