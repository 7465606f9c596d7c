"""A ceiling for traffic: the best schedule when the whole episode is known in advance.

In block t it shares the time among choices c of the `priorities` action, with rates R and gains G:

    maximise    the share delivered on time,  over x >= 0 and y >= 0
    so that     sum_c x_tc = 1
                sum_a y_atk <= sum_c x_tc R_tck       y_atk is sent in block t, and arrived in a
                sum_t y_atk <= arrived_ak             for a <= t < a + deadline_k
                J_t = m J_{t-1} + (1 - m) sum_c x_tc G_tc >= tau_t

No policy can know the future or time-share a block. The choices come from column generation with
the scheduling rules' own search. The result is therefore a ceiling for what that search can find,
and not a proved bound over all beamformers.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tris_baselines.scheduling.search import Decoder, Search, Trials, linear_utility
from tris_gym import InputError, Scenario
from tris_gym.actions.priorities import Blocks
from tris_gym.traffic.mean_gain import least_gain
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray

MOST_ROUNDS = 12
TOLERANCE = 2e-4  # of all that arrives: the most that further choices could still deliver


class Schedule(NamedTuple):
    """How much of each block's arrivals the best schedule delivers and drops, (blocks, users)."""

    delivered: FloatArray
    dropped: FloatArray


class _Prices(NamedTuple):
    time: FloatArray  # (blocks,)
    rates: FloatArray  # (blocks, users)
    gains: FloatArray  # (blocks, targets)


def best_in_hindsight(scenario: Scenario, links: ComplexArray, arrived: FloatArray) -> Schedule:
    """Return the best schedule that the search finds with knowledge of the whole episode.

    `links` (blocks, links, units) are the true channels, and `arrived` (blocks, users) is the
    traffic. The result is the ceiling in the benchmark's tables.
    """
    scenario = scenario.ideal()
    limits, memory = scenario.min_fractions(links), scenario.gain_memory * scenario.averages_gain
    starts = [Blocks(links, least_gain(1.0 - limits, limits, memory))]
    if memory and scenario.n_targets > 1:
        # Several targets share the gain, so a search from below may end short of their thresholds.
        starts.append(Blocks(links, limits))
    program, decoder = _Program(scenario, arrived, limits, memory), Decoder(scenario)
    # A block may always deliver nothing and count as just met, so the program is never infeasible.
    silent = Trials(np.arange(len(links)), np.zeros_like(arrived), limits)
    choices, share = [silent], 1.0
    prices = _Prices(np.zeros(len(links)), np.ones_like(arrived), np.full(limits.shape, 10.0))
    for turn in range(MOST_ROUNDS):
        found, room = _better_choices(decoder, starts, prices, keep_all=not turn)
        if turn and room <= TOLERANCE * arrived.sum():
            break
        choices += found
        joined = Trials(*map(np.concatenate, zip(*choices, strict=True)))
        schedule, prices = program.solve(joined, share)
        settled = schedule.delivered.sum() + schedule.dropped.sum()
        share = schedule.delivered.sum() / settled if settled else 1.0  # Dinkelbach's update
        if schedule.dropped.sum() <= 1e-9 * settled:
            break
    return schedule


def _better_choices(
    decoder: Decoder, starts: list[Blocks], prices: _Prices, keep_all: bool
) -> tuple[list[Trials], float]:
    """Return choices that would pay at these prices, and the sum of each block's best profit."""
    value, found = linear_utility(prices.rates, prices.gains), []
    profits = np.zeros(len(prices.time))

    def keeping(trials: Trials) -> FloatArray:
        profit = value(trials) - prices.time[trials.blocks]
        np.maximum.at(profits, trials.blocks, profit)
        found.append(Trials._make(each[(profit > 1e-6) | keep_all] for each in trials))
        return profit

    for blocks in starts:
        Search(decoder, blocks, keeping).best(prices.rates * (prices.rates > 1e-9), 1)
    return found, profits.sum()


class _Program:
    """The linear program of one episode. Its variables are y, then J, and then x."""

    def __init__(
        self, scenario: Scenario, arrived: FloatArray, limits: FloatArray, memory: float
    ) -> None:
        (n_blocks, n_users), deadlines = arrived.shape, scenario.user_deadlines
        waits = np.arange(scenario.longest_deadline)
        starts = np.arange(n_blocks)[:, None]
        may_send = (waits < deadlines[:, None]) & (starts[..., None] + waits < n_blocks)
        start, user, wait = np.nonzero(may_send & (arrived > 0)[..., None])
        self._origins = start * n_users + user
        self._sent = _indicators((start + wait) * n_users + user, arrived.size)
        self._is_due = starts + deadlines <= n_blocks  # The rest is still queued at the end.
        self._arrived, self._limits, self._memory = arrived, limits, memory

    def solve(self, choices: Trials, share: float) -> tuple[Schedule, _Prices]:
        """Maximise (1 - share) delivered - share dropped."""
        from scipy.optimize import linprog  # slow to import

        arrived, limits, memory = self._arrived, self._limits, self._memory
        n_sent, n_blocks, n_choices = len(self._origins), len(arrived), len(choices.blocks)
        means = sparse.eye_array(limits.size, format="csc")
        means -= memory * sparse.eye_array(limits.size, k=-limits.shape[1], format="csc")
        rows = sparse.block_array(
            [
                [self._sent, None, -_by_block(choices.blocks, choices.rates, n_blocks)],
                [_indicators(self._origins, arrived.size), None, None],
                [None, means, (memory - 1.0) * _by_block(choices.blocks, choices.gains, n_blocks)],
                [None, None, _indicators(choices.blocks, n_blocks)],
            ]
        )
        first_mean = memory * limits * (np.arange(n_blocks) == 0)[:, None]
        sides = [np.zeros(arrived.size), arrived.ravel(), first_mean.ravel(), np.ones(n_blocks)]
        worth = np.where(self._is_due, 1.0, max(1.0 - share, 1e-6)).ravel()[self._origins]
        lowest = np.concatenate([np.zeros(n_sent), limits.ravel(), np.zeros(n_choices)])
        costs = np.concatenate([-worth, np.zeros(limits.size + n_choices)])
        bounds = np.column_stack([lowest, np.full(len(lowest), np.inf)])
        for method in ("highs", "highs-ipm"):  # The simplex method fails in a rare episode.
            answer = linprog(costs, rows, np.concatenate(sides), bounds=bounds, method=method)
            if answer.success:
                break
        if not answer.success:
            raise InputError(
                f"The linear program for the hindsight ceiling failed: {answer.message}. Pass "
                "--reference none to run without the ceiling."
            )
        delivered = np.zeros(arrived.shape)
        np.add.at(delivered.ravel(), self._origins, answer.x[:n_sent])
        dropped = np.maximum(arrived - delivered, 0.0) * self._is_due
        ends = np.cumsum([len(each) for each in sides[:-1]])
        rates, _, gains, time = np.split(-answer.ineqlin.marginals, ends)
        gain_prices = (1.0 - memory) * gains.reshape(limits.shape)
        return Schedule(delivered, dropped), _Prices(
            time, rates.reshape(arrived.shape), gain_prices
        )


def _indicators(rows: IntArray, n_rows: int) -> sparse.csc_array:
    """Return the matrix whose column j has a 1 in `rows[j]`."""
    return _by_block(rows, np.ones((len(rows), 1)), n_rows)


def _by_block(blocks: IntArray, values: FloatArray, n_blocks: int) -> sparse.csc_array:
    """Return the matrix whose column j has `values[j]` in the rows of block `blocks[j]`."""
    n_columns, size = values.shape
    rows = (blocks[:, None] * size + np.arange(size)).ravel()
    columns = np.arange(n_columns).repeat(size)
    return sparse.csc_array((values.ravel(), (rows, columns)), shape=(n_blocks * size, n_columns))
