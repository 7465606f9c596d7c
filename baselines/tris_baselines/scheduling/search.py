"""A search over the `priorities` action that maximises a scheduler's utility.

It first tries sets of users at a few gains. It then refines the weights and the gain of the best
sets by a pattern search. Every candidate is decoded, so its rates are those that it would get.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from tris_gym import Scenario
from tris_gym.actions.priorities import SWITCHED_OFF, Blocks, PriorityAction
from tris_gym.model.metrics import FIRST_LINK, measure
from tris_gym.traffic.queues import usable_rates
from tris_gym.utils.arrays import BoolArray, ComplexArray, FloatArray, IntArray

MOST_USERS_ENUMERATED = 5
# A candidate is a weight for each user and a last entry u. The gain is at its maximum for u = 0,
# and at the threshold for u = 1. The rates vary with log(u), so u is changed by factors, like the
# weights.
FIRST_GAINS = (1.0, 0.5, 0.2, 0.06)
LONG_MEMORY = 0.9  # Over this gain_memory, FIRST_GAINS barely reach the threshold, or miss it.
GAIN_RATIO = 3.0  # between the further values of u that are then tried
FACTORS = ((4.0, 1.5), (3.0, 1.4), (2.0, 1.2))  # on a weight and on u, in each round


class Trials(NamedTuple):
    """What some candidates achieve."""

    blocks: IntArray  # (trials,), the block of each
    rates: FloatArray  # (trials, users), zero where it is infeasible
    gains: FloatArray  # (trials, targets), as fractions


Utility = Callable[[Trials], FloatArray]


def linear_utility(weights: FloatArray, prices: FloatArray) -> Utility:
    """Return sum_k weights_k rate_k + sum_t prices_t gain_t, with a row of each for each block."""
    return lambda trials: (
        np.vecdot(weights[trials.blocks], trials.rates)
        + np.vecdot(prices[trials.blocks], trials.gains)
    )


class Search:
    """The search on one batch of blocks.

    Args:
        errors: (blocks, users), the variance of a channel's error at each unit.
        margin: the share by which the least gain that is tried exceeds what is needed.
    """

    def __init__(
        self,
        decoder: "Decoder",
        blocks: Blocks,
        utility: Utility,
        errors: FloatArray | None = None,
        margin: float = 0.0,
    ) -> None:
        self._decoder, self._blocks, self._utility, self._errors = decoder, blocks, utility, errors
        needed = blocks.min_fractions.max(axis=1, initial=0.0)
        self._most = np.clip(1.0 - margin * needed / np.maximum(1.0 - needed, 1e-9), 0.0, 1.0)

    def best(self, weights: FloatArray, n_refined: int) -> FloatArray:
        """Return each block's best candidate, from first `weights` (blocks, users).

        A user with a weight of zero is never served. The best `n_refined` sets are refined.
        """
        candidates, values = self._sets(weights)
        order = np.argsort(-values, axis=1, kind="stable")[:, :n_refined]
        blocks = np.arange(len(weights)).repeat(order.shape[1])
        rows, kept = candidates[blocks, order.ravel()], values[blocks, order.ravel()]
        for factors in FACTORS:
            rows, kept = self._refined(blocks, rows, kept, *factors)
        shape = order.shape
        return _best_of(rows.reshape(*shape, -1), kept.reshape(shape))[0]

    def _sets(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return candidates (blocks, sets, users + 1), each at its best gain, and their values."""
        n_blocks, n_users = weights.shape
        if n_users <= MOST_USERS_ENUMERATED:
            sets = np.array(list(product([False, True], repeat=n_users)))
            return self._at_best_gain(weights, np.broadcast_to(sets, (n_blocks, *sets.shape)))
        flips, served = np.eye(n_users + 1, n_users, -1, dtype=bool), np.zeros(weights.shape, bool)
        for _ in range(2 * n_users):  # Add or drop one user while the utility improves.
            candidates, values = self._at_best_gain(weights, served[:, None] ^ flips)
            if not (moves := values.argmax(axis=1)).any():
                break
            served ^= flips[moves]
        return candidates, values

    def _at_best_gain(self, weights: FloatArray, sets: BoolArray) -> tuple[FloatArray, FloatArray]:
        gains, (n_blocks, n_sets, n_users) = self._decoder.first_gains, sets.shape
        tried, is_empty = (
            np.empty((n_blocks, n_sets, len(gains), n_users + 1)),
            sets.sum(axis=2) == 0,
        )
        tried[..., :-1] = (weights[:, None] * sets)[:, :, None]
        tried[..., -1] = self._most[:, None, None] * gains * ~is_empty[..., None]
        is_valid = ~(sets & (weights[:, None] == 0.0)).any(axis=2)
        is_new = is_valid[..., None] & (~is_empty[..., None] | (gains == 1.0))
        return _best_of(tried, self._values(np.arange(n_blocks), tried, is_new))

    def _refined(
        self,
        blocks: IntArray,
        rows: FloatArray,
        values: FloatArray,
        on_weight: float,
        on_gain: float,
    ) -> tuple[FloatArray, FloatArray]:
        """Move each entry up and down by its factor, and then all that gained, together."""
        size, served = rows.shape[1], rows[:, :-1] > 0.0
        factors = np.array([on_weight] * (size - 1) + [on_gain])
        steps = factors ** np.concatenate([np.eye(size), -np.eye(size)])
        tried = self._within_limits(blocks, rows[:, None] * steps)
        n_served = served.sum(axis=1, keepdims=True)
        has_gain = (n_served > 0) & bool(self._decoder.n_targets)
        # With two users, one's step up is the other's step down.
        ups, downs = (np.hstack([served & (n_served > least), has_gain]) for least in (2, 1))
        is_new = np.hstack([ups, downs]) & (tried != rows[:, None]).any(axis=2)
        found = self._values(blocks, tried, is_new & np.isfinite(values[:, None]))
        gained = found > values[:, None]
        joint = rows * np.where(gained[..., None], steps, 1.0).prod(axis=1)
        joint = self._within_limits(blocks, joint[:, None])
        joint_values = self._values(blocks, joint, gained.sum(axis=1, keepdims=True) > 1)
        return _best_of(
            np.hstack([rows[:, None], tried, joint]),
            np.hstack([values[:, None], found, joint_values]),
        )

    def _within_limits(self, blocks: IntArray, candidates: FloatArray) -> FloatArray:
        candidates[..., -1] = np.minimum(candidates[..., -1], self._most[blocks, None])
        return candidates

    def _values(self, blocks: IntArray, candidates: FloatArray, wanted: BoolArray) -> FloatArray:
        """Return the utility of each of `candidates` that is `wanted`, and else minus infinity."""
        values = np.full(wanted.shape, -np.inf)
        if wanted.any():
            own = blocks[np.nonzero(wanted)[0]]
            values[wanted] = self._utility(self._trials(own, candidates[wanted]))
        return values

    def _trials(self, blocks: IntArray, candidates: FloatArray) -> Trials:
        chosen = Blocks._make(each[blocks] for each in self._blocks)
        errors = None if self._errors is None else self._errors[blocks]
        return Trials(blocks, *self._decoder.achieved(chosen, candidates, errors))


class Decoder:
    """The `priorities` action of one scenario, on candidates."""

    first_gains = np.array(FIRST_GAINS)  # a default for older pickles

    def __init__(self, scenario: Scenario) -> None:
        self._mode, self._rules = PriorityAction(scenario), scenario.rules()
        self._targets, self.n_targets = scenario.target_rows, scenario.n_targets
        self.first_gains = _first_gains(scenario)

    def actions(self, candidates: FloatArray) -> FloatArray:
        weights = candidates[:, :-1] / np.maximum(candidates[:, :-1].max(axis=1)[:, None], 1e-300)
        users = np.where(weights > 0.0, SWITCHED_OFF + (1.0 - SWITCHED_OFF) * weights, -1.0)
        return np.hstack([users, 1.0 - 2.0 * candidates[:, -1:]])[:, : self._mode.size].copy()

    def achieved(
        self, blocks: Blocks, candidates: FloatArray, errors: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the rates and the gain fractions of one candidate on each of `blocks`."""
        beams, n_users = self._mode.decode(self.actions(candidates), blocks), self._targets.start
        links = blocks.links if errors is None else self._faded(blocks.links, beams, errors)
        table = measure(links, beams, blocks.min_fractions, self._rules)
        return usable_rates(table, n_users), table[:, FIRST_LINK:][:, self._targets]

    def _faded(self, links: ComplexArray, beams: ComplexArray, errors: FloatArray) -> ComplexArray:
        """Weaken each user's link, as if its error times the other beams' power were noise."""
        n_users, powers = errors.shape[1], np.sum(np.abs(beams) ** 2, axis=1)
        others = np.maximum(powers.sum(axis=1, keepdims=True) - powers[:, :n_users], 0.0)
        faded = links.copy()
        faded[:, :n_users] /= np.sqrt(1.0 + errors * others / self._rules.noise_powers)[..., None]
        return faded


def _first_gains(scenario: Scenario) -> FloatArray:
    """Return the values of u at which each set is tried. The last exceeds the threshold.

    With the mean gain at its highest, a block needs only 1 - (1 - tau) / (1 - m). The threshold tau
    then lies at u = 1 - m. The values must go past it, since only gains over tau raise the mean.
    """
    gains = list(FIRST_GAINS if scenario.n_targets else FIRST_GAINS[:1])
    memory = scenario.gain_memory * scenario.averages_gain
    while memory > LONG_MEMORY and gains[-1] > (1.0 - memory) / 4.0:
        gains.append(gains[-1] / GAIN_RATIO)
    return np.array(gains)


def _best_of(candidates: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the best of `candidates` (..., choices, size) and its value. A tie keeps the first."""
    best = values.argmax(axis=-1)[..., None]
    rows = np.take_along_axis(candidates, best[..., None], axis=-2)[..., 0, :]
    return rows, np.take_along_axis(values, best, axis=-1)[..., 0]
