"""The `pairs` observation: the same numbers for each user, and then for each pair of users.

Reordering the users only reorders these, so one network can read any number of them. They describe
the predicted block. The first part is (users, `user_size`), and a user's row holds:

- its level, how unevenly it spreads over the units, the log of its weight and its rate threshold;
- per target and clutter direction: the size of their correlation, and the log of what is left;
- the uncertainty of its predicted channel, if any;
- what all rows share: the gain thresholds, the log of the number of units, any tracks' state,
  and the draws of `Scenario.shown_ranges`;
- its own and the shared entries of the task's parts, such as its queue.

The second part is (users, users, `PAIR_SIZE`), with zeros on the diagonal. A pair has the size of
its correlation, the log of what is left without it, the same with the first target's direction
taken out of both, and the real and imaginary part of its triple product with that target.
"""

import math
from typing import Any

import numpy as np

from tris_gym.estimation.knowledge import Knowledge, Prediction
from tris_gym.estimation.parts import PartFeatures, n_shared_features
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
from tris_gym.utils.linalg import fill, power, times

PAIR_SIZE = 5
_OWN_SIZE = 4  # of a row, before its correlations
SHORTEST_ROW = _OWN_SIZE + 1


class PairObservation:
    bound = 10.0
    _parts: PartFeatures | None = None

    def __init__(self, scenario: Scenario) -> None:
        n_users, weights = scenario.n_users, scenario.rules().weights
        n_shared = scenario.n_targets + 1 + n_shared_features(scenario)
        self._estimates_users = scenario.estimates_users
        self.user_size = _OWN_SIZE + 2 * (scenario.n_links - n_users)
        self.user_size += self._estimates_users + n_shared
        self._parts = PartFeatures(scenario)
        self.user_size += self._parts.row_size
        self.size = n_users * (self.user_size + n_users * PAIR_SIZE)
        log_weights = np.log(np.maximum(weights / weights.max(), math.exp(-5.0)))
        self._constants: tuple[Any, ...] = (
            self._estimates_users,
            snr_scales(scenario),
            log_weights,
            self.bound,
        )

    def observe(self, knowledge: Knowledge) -> Float32Array:
        limits = knowledge.min_fractions, knowledge.min_rates
        observations = self.describe(knowledge.prediction, *limits, knowledge.shared_features)
        if self._parts:
            n_copies, n_users = knowledge.min_rates.shape
            rows = observations[:, : n_users * self.user_size].reshape(n_copies, n_users, -1)
            self._parts.write_rows(rows, knowledge)
        return observations

    def describe(
        self, block: Prediction, min_fractions: FloatArray, min_rates: FloatArray, track: FloatArray
    ) -> Float32Array:
        """Return the observations of a batch of blocks, without the entries of any parts."""
        errors = error_levels(block) if self._estimates_users else block.errors
        observations = np.empty((len(block.links), self.size), np.float32)
        _observe(
            observations, block.links, min_fractions, min_rates, track, errors, *self._constants
        )
        return observations


@compiled(allocates=True)
def _observe(
    observations: Float32Array,
    links: ComplexArray,
    min_fractions: FloatArray,
    min_rates: FloatArray,
    track: FloatArray,
    errors: FloatArray,
    has_errors: bool,
    scales: FloatArray,
    log_weights: FloatArray,
    bound: float,
) -> None:
    (_, n_links, n_units), n_users = links.shape, len(log_weights)
    user_size = observations.shape[1] // n_users - n_users * PAIR_SIZE
    inverse_norms, peaks = np.empty(n_links), np.empty(n_links)
    correlations = np.empty((n_links, n_links), np.complex128)
    for copy in range(len(links)):
        out = observations[copy]
        correlate(correlations, inverse_norms, peaks, links[copy])
        for user in range(n_users):
            row = out[user * user_size :]
            row[0] = math.log10(peaks[user] * scales[user] + 1e-30) - 4.0
            row[1] = unevenness(peaks[user], inverse_norms[user], n_units)
            row[2], row[3], at = log_weights[user], min_rates[copy, user] / 10.0, _OWN_SIZE
            for link in range(n_users, n_links):
                _write_sizes(row[at:], correlations[user, link])
                at += 2
            row[at] = errors[copy, user]  # Without errors, the next entry takes its place.
            _write_shared(row[at + has_errors :], min_fractions[copy], n_units, track[copy])
        first_target = n_users if min_fractions.shape[1] else -1
        _write_pairs(out[n_users * user_size :], correlations, n_users, first_target)
        for entry in range(len(out)):
            out[entry] = min(max(out[entry], -bound), bound)


@kernel
def _write_sizes(out: Float32Array, correlation: complex) -> None:
    out[0], out[1] = 3.0 * math.sqrt(power(correlation)), 3.0 * remainder(correlation)


@kernel
def _write_shared(
    out: Float32Array, min_fractions: FloatArray, n_units: int, track: FloatArray
) -> None:
    for target in range(len(min_fractions)):
        out[target] = 4.0 * (min_fractions[target] - 0.8)
    out[len(min_fractions)] = math.log2(n_units / 16) / 4
    for entry in range(len(track)):
        out[len(min_fractions) + 1 + entry] = track[entry]


@kernel
def _write_pairs(out: Float32Array, correlations: ComplexArray, n_users: int, target: int) -> None:
    fill(out, 0.0)
    for p in range(n_users):
        for q in range(p):
            pair, mirrored = (
                out[(p * n_users + q) * PAIR_SIZE :],
                out[(q * n_users + p) * PAIR_SIZE :],
            )
            _write_sizes(pair, correlations[p, q])
            if target >= 0:
                # The partial correlation: (rho_pq - rho_pt rho_tq) over what is left of each.
                one, other = correlations[p, target], correlations[target, q]
                left = math.sqrt(max((1.0 - power(one)) * (1.0 - power(other)), 1e-12))
                pair[2] = 3.0 * remainder(times(correlations[p, q] - one * other, 1.0 / left))
                triple = triple_product(correlations, target, p, q)
                pair[3], pair[4] = triple.real, triple.imag
            for entry in range(PAIR_SIZE):
                mirrored[entry] = pair[entry]
            mirrored[4] = -pair[4]
