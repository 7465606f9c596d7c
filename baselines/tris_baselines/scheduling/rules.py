"""Classical scheduling rules. They differ only in the utility that they maximise in a block.

Their defaults are the best found on training seeds of TRIS-ISAC-Traffic-v0.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from tris_baselines.policies.base import Policy, check_margin
from tris_baselines.policies.robust import needs_margin
from tris_baselines.scheduling.search import Decoder, Search, Trials, Utility, linear_utility
from tris_gym import InputError, Scenario
from tris_gym.actions.priorities import Blocks
from tris_gym.observations.channels import ChannelObservation
from tris_gym.stale.prediction import Prediction, predict
from tris_gym.traffic.features import Backlog, BacklogFeatures
from tris_gym.traffic.mean_gain import next_slack
from tris_gym.traffic.queues import drain
from tris_gym.utils.arrays import Float32Array, FloatArray
from tris_gym.utils.errors import check_count, check_number

USUAL_MARGIN, USUAL_EFFORT = 0.04, 2
TIE_BREAK = 1e-3  # per gain fraction, so that spare power raises the mean gain


class Seen(NamedTuple):
    """What a batch of observations tells."""

    prediction: Prediction
    needed: FloatArray  # (batch, targets), this block's gain thresholds
    backlog: Backlog


class Scheduler(Policy):
    """Base class of the scheduling rules.

    It searches for the `priorities` action with the highest `utility`.

    Args:
        margin: the relative amount by which the lowest gain tried exceeds the threshold. By default
            it is 0, or 0.04 where the targets' directions are only estimated.
        effort: the number of user sets whose weights and gain are refined.
    """

    def __init__(
        self, scenario: Scenario, margin: float | None = None, effort: int = USUAL_EFFORT
    ) -> None:
        if not scenario.has_traffic:
            raise InputError(
                "max-weight, deadline-greedy and drift-plus-penalty need queues, but traffic_load "
                "is unset. Set it, or use TRIS-ISAC-Traffic-v0."
            )
        usual = USUAL_MARGIN * needs_margin(scenario)
        self.margin = check_margin(usual if margin is None else margin, scenario)
        self.scenario, self.effort = scenario, check_count("effort", effort, 1)
        self._reader, self._decoder = ChannelObservation(scenario), Decoder(scenario)
        self._backlog = BacklogFeatures(scenario)

    def act(self, observations: Float32Array) -> Float32Array:
        return self.decide(self.read(observations))

    def read(self, observations: Float32Array) -> Seen:
        estimates, needed = self._reader.unpack(observations)
        return Seen(predict(self.scenario, estimates), needed, self._backlog.read_end(observations))

    def decide(self, seen: Seen) -> Float32Array:
        links, errors = seen.prediction
        search = Search(
            self._decoder,
            Blocks(links, seen.needed),
            self.utility(seen),
            errors if self.scenario.estimates_users else None,
            self.margin,
        )
        best = search.best(self.first_weights(seen.backlog), self.effort)
        return self._decoder.actions(best).astype(np.float32)

    def first_weights(self, backlog: Backlog) -> FloatArray:
        return np.where(backlog.amounts.any(axis=2), 1.0, 0.0)

    @abstractmethod
    def utility(self, seen: Seen) -> Utility:
        """Return the function that gives the utility of each trial on these blocks."""

    def after(self, seen: Seen, trials: Trials) -> Backlog:
        """Return the queues and the mean gain after each trial. Slot 0 holds the dropped data."""
        before = Backlog(*(each[trials.blocks] for each in seen.backlog))
        drain(before.amounts, trials.rates)
        if not self.scenario.averages_gain:
            return before
        memory = self.scenario.gain_memory
        return before._replace(slack=next_slack(before.slack, trials.gains, before.limits, memory))


class MaxWeight(Scheduler):
    """Maximises sum_k queue_k^exponent rate_k. It ignores deadlines."""

    def __init__(
        self,
        scenario: Scenario,
        exponent: float = 0.5,
        margin: float | None = None,
        effort: int = USUAL_EFFORT,
    ) -> None:
        super().__init__(scenario, margin, effort)
        self.exponent = check_number("exponent", exponent, 0.0, 10.0)

    def first_weights(self, backlog: Backlog) -> FloatArray:
        lengths = backlog.amounts.sum(axis=2)
        return np.where(lengths > 0.0, lengths**self.exponent, 0.0)

    def utility(self, seen: Seen) -> Utility:
        prices = np.full(seen.needed.shape, TIE_BREAK)
        return linear_utility(self.first_weights(seen.backlog), prices)


class DeadlineGreedy(Scheduler):
    """Maximises the value of the data that is sent, weighted by urgency.

    A bit that is due in this block has the value 1. A bit that may wait s more blocks has the value
    ``early * patience**s``.
    """

    def __init__(
        self,
        scenario: Scenario,
        patience: float = 0.88,
        early: float = 0.625,
        margin: float | None = None,
        effort: int = USUAL_EFFORT,
    ) -> None:
        super().__init__(scenario, margin, effort)
        self.patience = check_number("patience", patience, 0.0, 1.0)
        self.early = check_number("early", early, 0.0, 1.0)
        self._worth = self.early * self.patience ** np.arange(scenario.longest_deadline)
        self._worth[0] = 1.0

    def utility(self, seen: Seen) -> Utility:
        def value(trials: Trials) -> FloatArray:
            costs = self.costs(self.after(seen, trials))
            return TIE_BREAK * trials.gains.sum(axis=1) - costs.sum(axis=1)

        return value

    def costs(self, after: Backlog) -> FloatArray:
        """Return each user's expected loss from the data that remains queued, (trials, users)."""
        return after.amounts @ self._worth


class DriftPlusPenalty(DeadlineGreedy):
    """`DeadlineGreedy`, with a price on gain that rises as the mean gain J nears its threshold tau.

    The price per unit of gain fraction is ``price * exp(-(J - tau) / scale)``. Its integral is the
    penalty on the value of J after a block: ``price * scale * exp(-(J - tau) / scale) / (1 -
    gain_memory)``.
    """

    PRICE, SCALE = 20.0, 0.025

    def __init__(
        self,
        scenario: Scenario,
        patience: float = 0.88,
        early: float = 0.625,
        price: float | None = None,
        scale: float | None = None,
        margin: float | None = None,
        effort: int = USUAL_EFFORT,
    ) -> None:
        super().__init__(scenario, patience, early, margin, effort)
        if (price, scale) != (None, None) and not scenario.averages_gain:
            raise InputError(
                "price and scale need a gain_memory above 0. Set gain_memory, or leave them out."
            )
        self.price = check_number("price", self.PRICE if price is None else price, 0.0, 1e9)
        self.scale = check_number("scale", self.SCALE if scale is None else scale, 1e-6, 1e6)

    def costs(self, after: Backlog) -> FloatArray:
        closeness = np.exp(np.minimum(-after.slack / self.scale, 3.0)).sum(axis=1, keepdims=True)
        penalty = self.price * self.scale / (1.0 - self.scenario.gain_memory) * closeness
        return super().costs(after) + penalty / self.scenario.n_users


RULES: dict[str, type[Scheduler]] = {
    "max-weight": MaxWeight,
    "deadline-greedy": DeadlineGreedy,
    "drift-plus-penalty": DriftPlusPenalty,
}
