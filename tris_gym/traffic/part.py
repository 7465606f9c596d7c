"""The settings `traffic_load` and `gain_memory`: queues, and a threshold on the mean gain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tris_gym.estimation.parts import Layout, Part, register_part
from tris_gym.model.metrics import FIRST_LINK, TRAFFIC_NAMES, traffic_info
from tris_gym.model.scenario import Scenario
from tris_gym.traffic.arrivals import STRETCH_BLOCKS
from tris_gym.traffic.features import write_mean_gain, write_queues
from tris_gym.traffic.mean_gain import MeanGain
from tris_gym.traffic.queues import Queues
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.saving import saved


@register_part
class Traffic(Part):
    """It shows `backlog`, `burst_chances` and `log_deadlines`."""

    name, stage, SAVED = "traffic", 8, saved("queues")
    panel = "tris_gym.traffic.panel:Queues"
    write_features = staticmethod(write_queues)

    def __init__(self, scenario: Scenario, world: Any, knowledge: Any, earlier: Any) -> None:
        super().__init__(scenario, world, knowledge, earlier)
        self.queues = knowledge.queues = queues = Queues(scenario, len(world.links))
        knowledge.show(backlog=queues.backlog, burst_chances=queues.arrivals.burst_chances)
        knowledge.show(log_deadlines=np.log(scenario.user_deadlines))

    @staticmethod
    def applies(scenario: Scenario) -> bool:
        return scenario.has_traffic

    @staticmethod
    def layout(scenario: Scenario) -> Layout:
        n_users, longest = scenario.n_users, scenario.longest_deadline
        n_bytes = 8 * n_users * (STRETCH_BLOCKS + 4 * longest)
        return Layout(per_user=longest + 2, columns=len(TRAFFIC_NAMES) * n_users, n_bytes=n_bytes)

    def seed(self, copies: IntArray, rngs: Sequence[np.random.Generator]) -> None:
        for copy, rng in zip(copies.tolist(), rngs, strict=True):
            self.queues.arrivals.restart(copy, rng)

    def restart(self, copies: IntArray) -> None:
        self.queues.restart(copies)

    def settle(self, outcomes: FloatArray) -> FloatArray:
        return self.queues.serve(outcomes)

    def advance(self, copies: IntArray, beams: ComplexArray, outcomes: FloatArray) -> None:
        self.queues.advance(copies, outcomes)

    def assume(self, other: "Traffic") -> None:
        self.queues.arrivals.assume(other.queues.arrivals)

    @staticmethod
    def info(scenario: Scenario, outcomes: FloatArray) -> dict[str, FloatArray]:
        return traffic_info(outcomes, scenario.n_users)


@register_part
class AveragedGain(Part):
    """It shows `mean_gains`, which is J, and `gain_slack` and `gain_limits`, J - tau and tau."""

    name, stage, SAVED = "mean_gain", 9, saved("mean_gain", "_means")
    panel = "tris_gym.traffic.panel:MeanGains"
    write_features = staticmethod(write_mean_gain)

    def __init__(self, scenario: Scenario, world: Any, knowledge: Any, earlier: Any) -> None:
        super().__init__(scenario, world, knowledge, earlier)
        self.mean_gain = mean = MeanGain(scenario, len(world.links))
        self._means = mean.limits.copy()
        knowledge.show(mean_gains=self._means, gain_slack=mean.slack, gain_limits=mean.limits)

    @staticmethod
    def applies(scenario: Scenario) -> bool:
        return scenario.averages_gain

    @staticmethod
    def layout(scenario: Scenario) -> Layout:
        return Layout(shared=2 * scenario.n_targets)

    def restart(self, copies: IntArray) -> None:
        self.mean_gain.restart(copies, self.world.min_fractions(self.world.links, copies))
        self._update_means()

    def advance(self, copies: IntArray, beams: ComplexArray, outcomes: FloatArray) -> None:
        self.mean_gain.advance(copies, outcomes[:, FIRST_LINK:][:, self.scenario.target_rows])
        self._update_means()

    def thresholds(self, copies: IntArray, fractions: FloatArray) -> FloatArray:
        return self.mean_gain.needed(copies)

    def _update_means(self) -> None:
        np.add(self.mean_gain.limits, self.mean_gain.slack, out=self._means)
