"""The setting `feedback_error_db`. User k reports what it received of each beam j:

r_kj = w_j^H h_k / sigma_k + n_kj,    var n_kj = 1 + 10^(error_db / 10) |w_j^H h_k / sigma_k|^2
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tris_gym.channels.normals import complex_normals
from tris_gym.estimation.parts import Layout, Part, register_part
from tris_gym.feedback import filter as kalman
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray, IntArray
from tris_gym.utils.compiling import compiled
from tris_gym.utils.linalg import inner_product, power, times
from tris_gym.utils.saving import saved
from tris_gym.utils.seeds import state_hash

STRETCH_BLOCKS = 32  # of noise, drawn at once to spread the cost of a Python call
USER_FEATURES = 3


@register_part
class Feedback(Part):
    """Shows the filter's estimates and errors, and the following arrays for each copy.

    last_beams: (units, beams), as they were radiated, over sqrt(unit power).
    reports: (users, beams), of those beams.
    probes: (units,), the phases of the direction in which the users are least known.
    leaks: (users,), the power over the noise that one block's fading adds to a null, for each unit
        power in the beam.
    user_features: (users, 3): the logarithms of the error and of that leak, and the Doppler shift.
    """

    name, stage, panel = "feedback", 3, "tris_gym.feedback.panel:Estimates"
    SAVED = saved("_means", "_covariances", "_levels", "_rngs", "_noises", "_cursors")

    def __init__(self, scenario: Scenario, world: Any, knowledge: Any, earlier: Any) -> None:
        super().__init__(scenario, world, knowledge, earlier)
        n_copies, n_users, n_beams = len(world.links), scenario.n_users, scenario.n_beams
        self._prior = prior = kalman.make_prior(scenario)
        self._means = np.zeros((n_copies, *prior.means.shape), complex)
        self._covariances = np.zeros((n_copies, *prior.covariances.shape), complex)
        self._levels = np.zeros((n_copies, *prior.levels.shape))
        self._rngs: dict[int, np.random.Generator] = {}
        self._noises = np.zeros((n_copies, STRETCH_BLOCKS, n_users, n_beams), complex)
        self._cursors: IntArray = np.zeros(n_copies, np.int64)
        self._to_snr = np.sqrt(scenario.unit_power / scenario.rules().noise_powers)
        self._error = 10.0 ** ((scenario.feedback_error_db or 0.0) / 10.0)
        self._amplitude = math.sqrt(scenario.unit_power)
        knowledge.show(
            last_beams=np.zeros((n_copies, scenario.n_units, n_beams), complex),
            reports=np.zeros((n_copies, n_users, n_beams), complex),
            probes=np.ones((n_copies, scenario.n_units), complex),
            leaks=np.zeros((n_copies, n_users)),
            user_features=np.zeros((n_copies, n_users, USER_FEATURES)),
        )

    @staticmethod
    def applies(scenario: Scenario) -> bool:
        return scenario.has_feedback

    @staticmethod
    def layout(scenario: Scenario) -> Layout:
        state = scenario.n_units + 2 * max(scenario.array)
        entries = scenario.n_users * (state**2 + STRETCH_BLOCKS * scenario.n_beams)
        return Layout(per_user=USER_FEATURES, n_bytes=16 * entries)

    def seed(self, copies: IntArray, rngs: Sequence[np.random.Generator]) -> None:
        for copy, rng in zip(copies.tolist(), rngs, strict=True):
            self._rngs[copy] = np.random.default_rng(state_hash(rng, "reports", 16))
        self._cursors[copies] = STRETCH_BLOCKS

    def restart(self, copies: IntArray) -> None:
        """Start from the prior, at the power and the noise that each episode has drawn."""
        variation, prior = self.world.variation, self._prior
        scales = variation.link_scales[copies, None, None] if variation else np.ones((1, 1, 1))
        self._means[copies], self._covariances[copies] = scales * prior.means, prior.covariances
        self._covariances[copies, :, :-1, :-1] *= scales[..., None] ** 2
        self._levels[copies] = prior.levels
        self._levels[copies, :, kalman.FRESH : kalman.SCATTER + 1 : 2] *= scales**2
        self.knowledge.shown["last_beams"][copies] = self.knowledge.shown["reports"][copies] = 0.0

    def advance(self, copies: IntArray, beams: ComplexArray, outcomes: FloatArray) -> None:
        for copy in copies[self._cursors[copies] == STRETCH_BLOCKS].tolist():
            self._noises[copy] = complex_normals(self._rngs[copy], self._noises.shape[1:])
            self._cursors[copy] = 0
        shown, prior = self.knowledge.shown, self._prior
        heard = shown["last_beams"], shown["reports"]
        truth: tuple[Any, Any, Any, Any] = (
            self.world.links,
            self._to_snr,
            self._noises,
            self._cursors,
        )
        _report(*heard, beams, self._amplitude, *truth, self._error, copies)
        state = self._means, self._covariances, self._levels
        kalman.update(*state, *heard, copies, prior.basis, self._error, *prior[-2:])

    def perceive(self, copies: IntArray) -> None:
        knowledge, shown = self.knowledge, self.knowledge.shown
        estimates = knowledge.links, knowledge.errors
        state = self._means, self._covariances
        kalman.summarise(*estimates, shown["probes"], *state, copies, self._prior.basis)
        described = shown["leaks"], shown["user_features"]
        _describe(*estimates, *described, self._means, self._levels, self._to_snr, copies)

    def assume(self, other: "Feedback") -> None:
        for name in ("_means", "_covariances", "_levels"):
            getattr(self, name)[:] = getattr(other, name)

    @staticmethod
    def write_features(
        scenario: Scenario, knowledge: Any, users: Float32Array, shared: Float32Array
    ) -> None:
        users[...] = knowledge.user_features


@compiled
def _report(
    last_beams: ComplexArray,
    reports: ComplexArray,
    beams: ComplexArray,
    amplitude: float,
    links: ComplexArray,
    to_snr: FloatArray,
    noises: ComplexArray,
    cursors: IntArray,
    error: float,
    copies: IntArray,
) -> None:
    for copy in copies:
        for beam in range(beams.shape[2]):
            for unit in range(beams.shape[1]):
                last_beams[copy, unit, beam] = times(beams[copy, unit, beam], 1.0 / amplitude)
            for user in range(len(to_snr)):
                heard = inner_product(last_beams[copy, :, beam], links[copy, user])
                heard, noise = times(heard, to_snr[user]), noises[copy, cursors[copy], user, beam]
                reports[copy, user, beam] = heard + times(
                    noise, math.sqrt(1 + error * power(heard))
                )
        cursors[copy] += 1


@compiled
def _describe(
    links: ComplexArray,
    errors: FloatArray,
    leaks: FloatArray,
    features: FloatArray,
    means: ComplexArray,
    levels: FloatArray,
    to_snr: FloatArray,
    copies: IntArray,
) -> None:
    """Write the features, and then take the filter's `links` and `errors` from SNRs to SI."""
    n_units = links.shape[2]
    for copy in copies:
        for user in range(len(to_snr)):
            link, error, own = links[copy, user], errors[copy, user], features[copy, user]
            leak = leaks[copy, user] = levels[copy, user, kalman.FRESH]
            total = inner_product(link, link).real / n_units + error + 1e-300
            own[0] = 2.0 * math.log10(error / total + 1e-5) + 2.0
            own[1] = min(max(math.log10(leak + 1e-300), -10.0), 10.0)
            own[2] = 3.0 * means[copy, user, -1].imag
            errors[copy, user] /= to_snr[user] ** 2
            for unit in range(n_units):
                link[unit] = times(link[unit], 1.0 / to_snr[user])
