"""Baselines for tracked targets: the oracle on the estimated channels, with their own threshold."""

import numpy as np

from tris_baselines.policies.base import BeamformingPolicy, SolverPolicy, with_margin
from tris_baselines.solve import solve
from tris_gym import InputError, Scenario
from tris_gym.model.constraints import MIN_GAIN
from tris_gym.model.physics import dbm_to_watts
from tris_gym.utils.arrays import ComplexArray, Float32Array
from tris_gym.utils.errors import check_number


class FixedGain(BeamformingPolicy):
    """Delivers the same gain in every block, whatever the track needs.

    The gain is `gain_dbm`, or a `fraction` of the maximum. The default, a fraction of 0.7, is the
    best of either kind on training seeds of TRIS-ISAC-Tracking-v0.
    """

    def __init__(
        self, scenario: Scenario, fraction: float | None = None, gain_dbm: float | None = None
    ) -> None:
        super().__init__(scenario)
        if scenario.criterion.threshold != MIN_GAIN and (fraction, gain_dbm) != (None, None):
            raise InputError(
                f"objective={scenario.objective} has no gain threshold. Leave out the options "
                "fraction and gain_dbm of fixed-gain."
            )
        if not scenario.n_targets:
            raise InputError("fixed-gain needs a target, but n_targets is 0. Use the oracle.")
        if fraction is not None and gain_dbm is not None:
            raise InputError("Both fraction and gain_dbm were given to fixed-gain. Give only one.")
        if gain_dbm is not None and "noise_dbm" in scenario.ranges:
            raise InputError(
                "gain_dbm cannot be used while noise_dbm varies, because the observation does not "
                "show absolute powers. Give fraction instead."
            )
        self.fraction = 0.7 if fraction is None else check_number("fraction", fraction, 0.0, 1.0)
        self.gain_dbm = None if gain_dbm is None else check_number("gain_dbm", gain_dbm, -300, 300)

    def design(self, observation: Float32Array) -> ComplexArray:
        scenario, links, _ = self.reader.read(observation)
        fractions = np.full(self.scenario.n_targets, self.fraction)
        if self.gain_dbm is not None:
            peaks = scenario.peak_gains(links)[0, scenario.target_rows]
            fractions = dbm_to_watts(self.gain_dbm) / peaks
        return solve(with_margin(scenario, links[0], fractions, 0.0)).beamformers


class HoldTrack(SolverPolicy):
    """Delivers the gain that keeps the track within its limit this block, and no more.

    It is the oracle with a `margin`, since the true target is off the predicted direction. The
    default is the best on training seeds of TRIS-ISAC-Tracking-v0.
    """

    def __init__(self, scenario: Scenario, margin: float = 0.08) -> None:
        if margin and not scenario.n_targets:
            raise InputError("hold-track needs a target, but n_targets is 0. Use the oracle.")
        super().__init__(scenario, "oracle", margin)
