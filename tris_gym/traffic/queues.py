"""A queue for each user. Amounts are in bit/s/Hz times blocks, so a rate R sends R per block."""

import numpy as np

from tris_gym.model.metrics import (
    ARRIVED,
    COST,
    DELIVERED,
    DROPPED,
    FIRST_LINK,
    OBJECTIVE,
    QUEUED,
    TRAFFIC_NAMES,
    VALUE,
    WAITED,
)
from tris_gym.model.scenario import Scenario
from tris_gym.traffic.arrivals import Arrivals
from tris_gym.utils.arrays import FloatArray, IntArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.saving import saved

_N_NAMES = len(TRAFFIC_NAMES)


class Queues:
    """`backlog` (copies, users, slots) holds the waiting data, with this block's arrivals.

    Slot s may wait s more blocks, so what is left in slot 0 is dropped as this block ends.
    """

    SAVED = saved("backlog", "arrivals")

    def __init__(self, scenario: Scenario, n_copies: int) -> None:
        self.arrivals = Arrivals(scenario, n_copies)
        self.backlog = np.zeros((n_copies, scenario.n_users, scenario.longest_deadline))
        self._deadlines = scenario.user_deadlines

    def restart(self, copies: IntArray) -> None:
        """Begin an episode in `copies`, whose `arrivals` have just restarted."""
        self.backlog[copies] = 0.0
        self._move_on(copies, np.zeros(self.backlog.shape[:2]))

    def serve(self, outcomes: FloatArray) -> FloatArray:
        """Return `measure`'s table with what its rates deliver. The queues stay as they are."""
        width = outcomes.shape[1]
        table = np.empty((len(outcomes), width + _N_NAMES * len(self._deadlines)))
        table[:, :width] = outcomes
        _serve(table, self.backlog, self.arrivals.amounts, self._deadlines)
        return table

    def advance(self, copies: IntArray, outcomes: FloatArray) -> None:
        self._move_on(copies, usable_rates(outcomes, len(self._deadlines)))

    def _move_on(self, copies: IntArray, rates: FloatArray) -> None:
        self.arrivals.advance(copies)
        _advance(self.backlog, rates, self.arrivals.amounts, self._deadlines, copies)


def usable_rates(outcomes: FloatArray, n_users: int) -> FloatArray:
    """Return the rates (batch, users) in `measure`'s table.

    They are zero in an infeasible block.
    """
    return outcomes[:, FIRST_LINK : FIRST_LINK + n_users] * (outcomes[:, COST, None] == 0.0)


@compiled
def drain(backlog: FloatArray, rates: FloatArray) -> None:
    """Take `rates` (batch, users) out of `backlog` (batch, users, slots), in place."""
    for item in range(len(backlog)):
        for user in range(backlog.shape[1]):
            _drain(backlog[item, user], rates[item, user])


@kernel
def _drain(queue: FloatArray, rate: float) -> None:
    """The oldest go first: slot s loses min(q_s, max(rate - sum_{j < s} q_j, 0))."""
    for slot in range(len(queue)):
        sent = min(queue[slot], rate)
        queue[slot] -= sent
        rate -= sent


@compiled(allocates=True)
def _serve(
    table: FloatArray, backlog: FloatArray, arrived: FloatArray, deadlines: IntArray
) -> None:
    _, n_users, n_slots = backlog.shape
    first, left = table.shape[1] - _N_NAMES * n_users, np.empty(n_slots)
    for copy in range(len(table)):
        row, total = table[copy], 0.0
        for user in range(n_users):
            for slot in range(n_slots):
                left[slot] = backlog[copy, user, slot]
            _drain(left, row[FIRST_LINK + user] if row[COST] == 0.0 else 0.0)
            delivered, queued, waited = 0.0, 0.0, 0.0
            for slot in range(deadlines[user]):
                sent = backlog[copy, user, slot] - left[slot]
                delivered += sent
                waited += sent * (deadlines[user] - 1 - slot)
                queued += left[slot] * (slot > 0)
            row[first + ARRIVED * n_users + user] = arrived[copy, user]
            row[first + DELIVERED * n_users + user] = delivered
            row[first + DROPPED * n_users + user] = left[0]
            row[first + QUEUED * n_users + user] = queued
            row[first + WAITED * n_users + user] = waited
            total += delivered
        row[OBJECTIVE] = row[VALUE] = total


@compiled
def _advance(
    backlog: FloatArray,
    rates: FloatArray,
    arrived: FloatArray,
    deadlines: IntArray,
    copies: IntArray,
) -> None:
    for copy in copies:
        for user in range(len(deadlines)):
            queue, last = backlog[copy, user], deadlines[user] - 1
            _drain(queue, rates[copy, user])
            for slot in range(last):
                queue[slot] = queue[slot + 1]
            queue[last] = arrived[copy, user]
