"""The interface of a channel source.

A source never sees an action, so the seed alone determines the channels.
"""

from typing import Protocol

import numpy as np

from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.saving import State


class Stream(Protocol):
    """An endless sequence of blocks for one episode."""

    def fill(self, links: ComplexArray, positions: FloatArray) -> None:
        """Write the next stretch into `links` (blocks, links, units) and `positions`.

        `positions` is (blocks, links, 3) [m], and NaN where a position is not known.
        """


class ChannelSource(Protocol):
    reads_ahead: bool  # whether a stream may be asked for more than one block at a time

    def start(self, rng: np.random.Generator, episode: int) -> Stream:
        """Begin an episode. `episode` is the seed plus the number of resets since seeding."""

    def resume(self, state: State) -> Stream:
        """Return the stream whose `state_of` is `state`."""

    def varied(self, scenario: Scenario) -> "ChannelSource":
        """Return this source for the `scenario` that `vary` has drawn for one episode."""
