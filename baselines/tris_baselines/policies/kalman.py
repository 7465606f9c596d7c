"""The tuned baseline for hidden channels. The environment's Kalman filter tracks the channels."""

from typing import NamedTuple

import numpy as np

from tris_baselines.policies.base import Policy, check_margin
from tris_baselines.policies.margins import tuned_margin
from tris_baselines.policies.robust import needs_margin
from tris_gym import InputError, Scenario
from tris_gym.feedback.modes import LARGEST_PROBE, Belief, ProbingAction, read_belief
from tris_gym.model.constraints import MIN_RATE
from tris_gym.model.metrics import measure
from tris_gym.model.rewards import constrained
from tris_gym.observations.channels import ChannelObservation
from tris_gym.utils.arrays import BoolArray, Float32Array, FloatArray
from tris_gym.utils.errors import check_number

SERVED = 0.25  # a user's entry of the action, in the middle of the range that serves it
MOST_WORTH = 3.0
LEAK_WEIGHT = 0.5  # The expected reward counts this share of the leak as noise.


class Survey(NamedTuple):
    belief: Belief
    features: FloatArray  # (batch, users, 3), the filter's own
    worths: FloatArray  # (batch, users), the expected reward with each user less that without


class Kalman(Policy):
    """Serves the users that raise the expected reward, and probes while the filter is uncertain.

    Args:
        probe: the amplitude of the probe at each unit, as a fraction of the maximum amplitude, when
            the channels are completely unknown. The amplitude is proportional to the square of the
            unknown fraction of the channel power.
        caution: the caution entry of the action `probing`, from -1 to 1. A higher value gives
            shallower nulls. The defaults of `probe` and `caution` are the best on training seeds of
            TRIS-ISAC-Feedback-v0.
        margin: the relative amount by which the gain threshold is raised. By default it is the
            solvers' tuned margin, or 0 where the targets are known exactly and the hardware is
            ideal.
    """

    def __init__(
        self,
        scenario: Scenario,
        probe: float = 0.06,
        caution: float = 0.5,
        margin: float | None = None,
    ) -> None:
        if scenario.criterion.threshold == MIN_RATE:
            raise InputError(
                "kalman maximises rates, so it does not support objective=gain. Use rzf instead."
            )
        usual = tuned_margin("kalman", scenario) * needs_margin(scenario)
        self.margin = check_margin(usual if margin is None else margin, scenario)
        self._decoder, self._reader = ProbingAction(scenario), ChannelObservation(scenario)
        self.scenario, self._rules = scenario, scenario.rules()
        self.probe = check_number("probe", probe, 0.0, LARGEST_PROBE)
        self.caution = check_number("caution", caution, -1.0, 1.0)

    def act(self, observations: Float32Array) -> Float32Array:
        survey = self.survey(observations)
        return self.decide(survey, survey.worths).astype(np.float32)

    def survey(self, observations: Float32Array) -> Survey:
        """Find each user's contribution, by removing the worst user while the reward improves."""
        belief, features = read_belief(self.scenario, self._reader, observations)
        served: BoolArray = np.ones(belief.leaks.shape, bool)
        worths, rows = np.full(served.shape, MOST_WORTH), np.arange(len(served))
        best = self._expected(belief, served, observations)
        for _ in range(served.shape[1] - 1):
            places, users = np.nonzero(served[rows])
            tried, blocks = served[rows[places]], rows[places]
            tried[np.arange(len(tried)), users] = False
            values = self._expected(belief.take(blocks), tried, observations[blocks])
            worths[blocks, users] = best[blocks] - values
            worst = np.where(served[rows], worths[rows], np.inf).argmin(axis=1)
            pays = worths[rows, worst] < 0.0
            rows, worst = rows[pays], worst[pays]
            best[rows], served[rows, worst] = best[rows] - worths[rows, worst], False
            worths[rows] = np.where(served[rows], MOST_WORTH, worths[rows])
            if not len(rows):
                break
        return Survey(belief, features, worths.clip(-MOST_WORTH, MOST_WORTH))

    def decide(self, survey: Survey, worths: FloatArray) -> FloatArray:
        """Return actions that serve the users with nonnegative `worths`, or else the best user."""
        served = (worths >= 0.0) | (worths == worths.max(axis=1, keepdims=True))
        actions = self._actions(survey.belief, served)
        unknown = np.mean(10.0 ** (survey.features[..., 0] / 2.0 - 1.0), axis=1).clip(max=1.0)
        actions[:, -1] = np.sqrt(self.probe / LARGEST_PROBE) * unknown
        return actions

    def _actions(self, belief: Belief, served: BoolArray) -> FloatArray:
        others, needed = np.tile([-1.0, self.caution, 0.0], (len(served), 1)), belief.min_fractions
        if self.margin:  # The gain's entry runs from what is needed to about 1 / targets.
            room = np.maximum(1.0 / needed.shape[1] - needed, 1e-9)
            others[:, 0] += 2.0 * np.minimum(self.margin * needed / room, 1.0).max(axis=1)
        return np.hstack([np.where(served, SERVED, -1.0), others])

    def _expected(self, belief: Belief, served: BoolArray, seen: Float32Array) -> FloatArray:
        """Return the reward if each user's noise grew by the fading's leak of the other beams."""
        beams = self._decoder.decode(self._actions(belief, served), belief)
        n_users = served.shape[1]
        powers = np.sum(beams.real**2 + beams.imag**2, axis=1) / self.scenario.unit_power
        leaks = belief.leaks * (powers.sum(axis=1, keepdims=True) - powers[:, :n_users])
        links = belief.links.copy()
        links[:, :n_users] /= np.sqrt(1.0 + LEAK_WEIGHT * leaks.clip(min=0.0))[..., None]
        rules = self._reader.with_rates(self._rules, seen)
        return constrained(measure(links, beams, belief.min_fractions, rules))
