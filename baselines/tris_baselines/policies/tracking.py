"""Baselines for tracked targets: the oracle on the believed block, at a threshold of their own."""

import numpy as np

from tris_baselines.methods import solve
from tris_baselines.policies.base import BeamformingPolicy
from tris_gym import Scenario
from tris_gym.arrays import ComplexArray, Float32Array, FloatArray
from tris_gym.physics import dbm_to_watts


class FixedGain(BeamformingPolicy):
    """Delivers the same gain in every block, whatever the track needs.

    The gain is `gain_dbm` if that is given, else `fraction` of the maximum. The default is the
    best of either kind on training seeds of TRIS-ISAC-Tracking-v0.
    """

    def __init__(
        self, scenario: Scenario, fraction: float = 0.7, gain_dbm: float | None = None
    ) -> None:
        super().__init__(scenario)
        self.fraction, self.gain_dbm = float(fraction), gain_dbm

    def design(self, observation: Float32Array) -> ComplexArray:
        links = self.reader.unpack(observation)[0][:1]
        fractions = np.full(self.scenario.n_targets, self.fraction)
        if self.gain_dbm is not None:
            peaks = self.scenario.peak_gains(links)[0, self.scenario.target_rows]
            fractions = dbm_to_watts(self.gain_dbm) / peaks
        return _solve_at(self.scenario, links[0], fractions)


class HoldTrack(BeamformingPolicy):
    """Delivers the gain that keeps the track within its limit this block, and no more.

    It adds a relative `margin`, since the true target is off the predicted direction. The
    default is the best on training seeds of TRIS-ISAC-Tracking-v0.
    """

    def __init__(self, scenario: Scenario, margin: float = 0.08) -> None:
        super().__init__(scenario)
        self.margin = float(margin)

    def design(self, observation: Float32Array) -> ComplexArray:
        links, needed = self.reader.unpack(observation)
        return _solve_at(self.scenario, links[0], needed * (1 + self.margin))


def _solve_at(scenario: Scenario, links: ComplexArray, fractions: FloatArray) -> ComplexArray:
    # Past the maximum the block is lost anyway, and full gain wins the track back soonest.
    return solve(scenario.problem(links, np.minimum(fractions, 1.0)), "oracle").beamformers
