"""The observation `reports` and the action `probing`."""

import math
from typing import Any, NamedTuple

import numpy as np

import tris_gym.feedback.part  # noqa: F401  It registers the part.
from tris_gym.actions import register_action
from tris_gym.actions.priorities import Blocks, PriorityAction
from tris_gym.beamforming.state import MARGIN
from tris_gym.estimation.parts import PartFeatures
from tris_gym.feedback.part import USER_FEATURES
from tris_gym.model.physics import shrink_rows
from tris_gym.model.scenario import Scenario
from tris_gym.observations import register_observation
from tris_gym.observations.channels import ChannelObservation
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray, IntArray
from tris_gym.utils.compiling import compiled
from tris_gym.utils.errors import InputError
from tris_gym.utils.linalg import inner_product, times

REPORT_SCALE = 5.0
LARGEST_PROBE = 0.4  # its amplitude at each unit, where the unit's limit is 1
CAUTION_DECADES = 2.0


class ReportObservation:
    """The last beams and the users' raw reports of them, without filtering.

    In order: the real and then the imaginary parts of the last beams (units, beams), divided by
    sqrt(unit power); the same for the reports r (users, beams), compressed to r ln(1 + |r|) / (5
    |r|); and the entries of the `channels` observation that do not describe the users.
    """

    def __init__(self, scenario: Scenario) -> None:
        _require_feedback('The observation "reports" needs', scenario)
        self._channels = rest = ChannelObservation(scenario)
        is_kept = np.arange(rest.size) >= scenario.n_users * rest.link_shape[2]
        is_kept[_filter_entries(scenario, rest)] = False
        self._kept, self.bound = np.flatnonzero(is_kept), rest.bound
        self.size = 2 * scenario.n_beams * (scenario.n_units + scenario.n_users) + len(self._kept)

    def observe(self, knowledge: Any) -> Float32Array:
        count = len(knowledge.links)
        beams, reports = (
            knowledge.last_beams.reshape(count, -1),
            knowledge.reports.reshape(count, -1),
        )
        sizes = np.abs(reports) + 1e-300
        reports = reports * (np.log1p(sizes) / (REPORT_SCALE * sizes))
        rest = self._channels.observe(knowledge)[:, self._kept]
        parts = beams.real, beams.imag, reports.real, reports.imag, rest
        return np.concatenate(parts, axis=1, dtype=np.float32).clip(-self.bound, self.bound)


class Belief(NamedTuple):
    """The input of the `probing` decoder."""

    links: ComplexArray  # (batch, links, units)
    min_fractions: FloatArray  # (batch, targets)
    leaks: FloatArray  # (batch, users)
    probes: ComplexArray  # (batch, units)

    def copy(self) -> "Belief":
        return Belief._make(each.copy() for each in self)

    def take(self, items: IntArray) -> "Belief":
        return Belief._make(each[items] for each in self)


def read_belief(
    scenario: Scenario, reader: ChannelObservation, observations: Float32Array
) -> tuple[Belief, FloatArray]:
    """Return what `channels` observations show, with no probe, and the filter's `user_features`."""
    estimates, min_fractions = reader.unpack(observations)
    features = observations[:, _filter_entries(scenario, reader)].astype(float)
    features = features.reshape(len(features), -1, USER_FEATURES)
    links, leaks = np.ascontiguousarray(estimates[:, 0]), 10.0 ** features[..., 1]
    return Belief(links, min_fractions.copy(), leaks, np.zeros_like(links[:, 0])), features


def _filter_entries(scenario: Scenario, channels: ChannelObservation) -> slice:
    first = channels.size - scenario.varies_rates - PartFeatures(scenario).size
    return slice(first, first + scenario.n_users * USER_FEATURES)


class ProbingAction:
    """`priorities` on the filter's estimate, with two more numbers: the caution c and the probe p.

    User k's noise is multiplied by 1 + 10^(2 c - 1) N leak_k, which avoids nulls that are too deep
    to survive the fading. The first radar beam then probes with the amplitude 0.4 max(p, 0)^2.
    """

    default_observation = "features"

    def __init__(self, scenario: Scenario) -> None:
        _require_feedback(
            'The action "probing", the policy "kalman" and the agent "recurrent" need', scenario
        )
        if not scenario.n_targets:
            raise InputError(
                'The action "probing" uses a radar beam, which needs a target. Set n_targets to 1 '
                "or more."
            )
        self._priorities, self._n_users = PriorityAction(scenario), scenario.n_users
        self._power, self._sharing = scenario.power, scenario.power.sharing(scenario.n_units)
        self._is_plain = scenario.n_links == scenario.n_users + 1
        self.size, self._unit_power = self._priorities.size + 2, scenario.unit_power

    def basis(self, knowledge: Any) -> Belief:
        blocks = self._priorities.basis(knowledge)
        return Belief(*blocks, knowledge.leaks, knowledge.probes)

    def decode(
        self, actions: FloatArray, links: Belief, out: ComplexArray | None = None
    ) -> ComplexArray:
        blocks, sizes = Blocks(*links[:2]).copy(), np.empty(len(actions))
        _prepare(*blocks, sizes, actions, links.leaks)
        beams = self._priorities.decode(actions, blocks, out)
        _add_probes(beams, sizes, links.probes, self._n_users, self._unit_power, self._sharing)
        if self._is_plain:
            target = links.links[:, self._n_users]
            strongest = self._power.strongest_beams(target.T).T
            _restore_gain(beams, target, np.ascontiguousarray(strongest), links.min_fractions)
        return beams


@compiled
def _prepare(
    links: ComplexArray,
    min_fractions: FloatArray,
    sizes: FloatArray,
    actions: FloatArray,
    leaks: FloatArray,
) -> None:
    """Weaken the users' `links` by the caution, and raise the thresholds to allow for a probe."""
    for item in range(len(actions)):
        caution = 10.0 ** (CAUTION_DECADES * min(max(actions[item, -2], -1.0), 1.0) - 1.0)
        for user in range(leaks.shape[1]):
            scale = 1.0 / math.sqrt(1.0 + caution * links.shape[2] * leaks[item, user])
            for unit in range(links.shape[2]):
                links[item, user, unit] = times(links[item, user, unit], scale)
        room = 1.0
        for target in range(min_fractions.shape[1]):
            room = min(room, max(1.0 - min_fractions[item, target], 0.0))
        size = LARGEST_PROBE * min(max(actions[item, -1], 0.0), 1.0) ** 2
        sizes[item] = min(size, math.sqrt(room))
        for target in range(min_fractions.shape[1]):
            min_fractions[item, target] /= 1.0 - sizes[item] ** 2


@compiled
def _add_probes(
    beams: ComplexArray,
    sizes: FloatArray,
    probes: ComplexArray,
    radar: int,
    unit_power: float,
    sharing: int,
) -> None:
    """W <- sqrt(1 - p^2) W, and the radar beam gains p times the probe. That keeps the nulls."""
    for item in range(len(beams)):
        kept, added = math.sqrt(1.0 - sizes[item] ** 2), sizes[item] * math.sqrt(unit_power)
        for unit in range(beams.shape[1]):
            for beam in range(beams.shape[2]):
                beams[item, unit, beam] = times(beams[item, unit, beam], kept)
            beams[item, unit, radar] += times(probes[item, unit], added)
        shrink_rows(beams[item].reshape(beams.shape[1] // sharing, -1), sharing * unit_power)


@compiled(allocates=True)
def _restore_gain(
    beams: ComplexArray, targets: ComplexArray, strongest: ComplexArray, needed: FloatArray
) -> None:
    """Take the step of `reach_gain`, since a probe can cancel a part of the radar beam."""
    received = np.empty(beams.shape[2], np.complex128)
    for item in range(len(beams)):
        peak = abs(inner_product(targets[item], strongest[item]))
        for beam in range(len(received)):
            received[beam] = inner_product(targets[item], beams[item, :, beam]) / peak
        reached = math.sqrt(inner_product(received, received).real) + 1e-150
        lack = math.sqrt(needed[item, 0] * (1.0 + MARGIN)) - reached
        share = min(max(lack / max(1.0 - reached, 1e-12), 0.0), 1.0)
        for unit in range(beams.shape[1] if share else 0):
            for beam in range(len(received)):
                toward = times(strongest[item, unit] * received[beam], share / reached)
                beams[item, unit, beam] = times(beams[item, unit, beam], 1.0 - share) + toward


def _require_feedback(what: str, scenario: Scenario) -> None:
    if not scenario.has_feedback:
        raise InputError(
            f"{what} the users' reports. Set feedback_error_db, or use TRIS-ISAC-Feedback-v0."
        )


register_observation("reports", ReportObservation)
register_action("probing", ProbingAction)
