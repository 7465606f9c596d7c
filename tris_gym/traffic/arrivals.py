"""Bursty arrivals. Each user's source is a Markov chain that is on or off.

While it is on, a Poisson number of packets arrives in each block, with the mean

    traffic_load / (users * duty * packet_size)

where duty = burst_blocks / (burst_blocks + idle_blocks).
"""

import math

import numpy as np

from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import BoolArray, FloatArray, IntArray
from tris_gym.utils.compiling import compiled
from tris_gym.utils.saving import saved
from tris_gym.utils.seeds import state_hash

STRETCH_BLOCKS = 64  # drawn at once, to spread the cost of a Python call


class Arrivals:
    """The sources of `n_copies` copies. They never see an action.

    Attributes:
        amounts: (copies, users), what has arrived in the current block.
        burst_chances: (copies, users), the chance that a source is on in the next block, given all
            that has arrived. The true state stays hidden.
    """

    SAVED = saved("amounts", "burst_chances", "_is_on", "_stretches", "_cursors", "_rngs")

    def __init__(self, scenario: Scenario, n_copies: int) -> None:
        burst, idle, shape = (
            scenario.burst_blocks,
            scenario.idle_blocks,
            (n_copies, scenario.n_users),
        )
        self._duty, self._packet_size = burst / (burst + idle), scenario.packet_size
        self._stays_on, self._turns_on = (1.0 - 1.0 / burst, 1.0 / idle) if idle else (1.0, 1.0)
        per_user = (scenario.traffic_load or 0.0) / scenario.n_users
        self._mean_packets = per_user / (self._duty * scenario.packet_size)
        self.amounts, self.burst_chances = np.zeros(shape), np.zeros(shape)
        self._is_on = np.zeros(shape, bool)  # in the block after the stretch
        self._stretches = np.zeros((n_copies, STRETCH_BLOCKS, scenario.n_users))
        self._cursors = np.zeros(n_copies, np.int64)
        self._rngs: dict[int, np.random.Generator] = {}

    def restart(self, copy: int, rng: np.random.Generator) -> None:
        """Put `copy` just before a new episode, in the steady state. `rng` is left as it is."""
        self._rngs[copy] = np.random.default_rng(state_hash(rng, "arrivals", 16))
        self.burst_chances[copy] = self._duty
        self._draw_states(copy)

    def assume(self, other: "Arrivals") -> None:
        """Copy the observable state of `other`, and draw new future arrivals consistent with it."""
        self.amounts[:], self.burst_chances[:] = other.amounts, other.burst_chances
        for copy in range(len(self.amounts)):
            self._draw_states(copy)

    def advance(self, copies: IntArray) -> None:
        for copy in copies[self._cursors[copies] == STRETCH_BLOCKS].tolist():
            self._refill(copy)
        chain = self._stays_on, self._turns_on, math.exp(-self._mean_packets)
        _advance(self.amounts, self.burst_chances, self._stretches, self._cursors, copies, *chain)

    def _draw_states(self, copy: int) -> None:
        chances = self.burst_chances[copy]
        self._is_on[copy] = self._rngs[copy].random(len(chances)) < chances
        self._cursors[copy] = STRETCH_BLOCKS

    def _refill(self, copy: int) -> None:
        rng, stretch = self._rngs[copy], self._stretches[copy]
        uniforms = rng.random(stretch.shape)
        stretch[:] = self._packet_size * rng.poisson(self._mean_packets, stretch.shape)
        _silence_idle(stretch, self._is_on[copy], uniforms, self._stays_on, self._turns_on)
        self._cursors[copy] = 0


@compiled
def _silence_idle(
    stretch: FloatArray, is_on: BoolArray, uniforms: FloatArray, stays_on: float, turns_on: float
) -> None:
    """Run each chain along `stretch` (blocks, users), and clear the blocks in which it is off."""
    for block in range(len(stretch)):
        for user in range(len(is_on)):
            stretch[block, user] *= is_on[user]
            is_on[user] = uniforms[block, user] < (stays_on if is_on[user] else turns_on)


@compiled
def _advance(
    amounts: FloatArray,
    chances: FloatArray,
    stretches: FloatArray,
    cursors: IntArray,
    copies: IntArray,
    stays_on: float,
    turns_on: float,
    silent: float,
) -> None:
    """Load the next block, and filter the chance p that a source is on.

    After a packet p is 1. After none it is p s / (p s + 1 - p), where s = exp(-mean packets).
    """
    for copy in copies:
        for user in range(amounts.shape[1]):
            amounts[copy, user] = stretches[copy, cursors[copy], user]
            prior, is_on = chances[copy, user], 1.0
            if amounts[copy, user] == 0.0:
                is_on = prior * silent / (prior * silent + (1.0 - prior) + 1e-300)
            chances[copy, user] = is_on * stays_on + (1.0 - is_on) * turns_on
        cursors[copy] += 1
