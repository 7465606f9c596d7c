"""The true block of many copies at once, read from their channel streams."""

import numpy as np

from tris_gym.channels.protocols import ChannelSource, Stream
from tris_gym.channels.variation import Variation
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.compiling import compiled
from tris_gym.utils.saving import State, saved, state_of

# Long enough to spread the cost of a Python call, short enough to keep many copies small.
STRETCH_BYTES = 40_000


class World:
    """`links` (copies, links, units) holds each copy's current block, updated in place.

    They are in SI, unless a `variation` scales them.
    """

    SAVED = saved("links", "variation", "_stretches", "_positions", "_cursors")

    def __init__(
        self, scenario: Scenario, source: ChannelSource, n_copies: int, blocks_per_episode: int
    ) -> None:
        self._scenario, self._source = scenario, source
        self.variation = Variation(scenario, n_copies) if scenario.vary else None
        block_shape = (scenario.n_links, scenario.n_units)
        longest = max(
            1, source.reads_ahead * STRETCH_BYTES // (16 * scenario.n_links * scenario.n_units)
        )
        n_stretches = -(-blocks_per_episode // longest)
        length = -(-blocks_per_episode // n_stretches)
        self.links = np.zeros((n_copies, *block_shape), complex)
        self._stretches = np.zeros((n_copies, length, *block_shape), complex)
        self._positions = np.zeros((n_copies, length, scenario.n_links, 3))
        self._cursors = np.zeros(n_copies, np.int64)
        self._spent = np.zeros(n_copies, np.int64)
        self._streams: dict[int, Stream] = {}

    def restart(self, copy: int, rng: np.random.Generator, episode: int) -> None:
        """Put `copy` at the first block of a new episode."""
        source = self._source
        if self.variation:
            source = source.varied(self.variation.draw(copy, rng))
        self._streams[copy] = source.start(rng, episode)
        self._refill(copy)

    def stream_states(self) -> dict[int, State]:
        return {copy: state_of(stream) for copy, stream in self._streams.items()}

    def resume_streams(self, states: dict[int, State]) -> None:
        """Put each copy's stream where `stream_states` found it. Restore the world first."""
        for copy, state in states.items():
            source = self._source
            if self.variation:
                source = source.varied(self.variation.scenarios[copy])
            self._streams[copy] = source.resume(state)

    def assume(self, other: "World", links: ComplexArray) -> None:
        """Make `links` the current block, under the settings that `other` has drawn."""
        if self.variation and other.variation:
            ratios = other.variation.link_scales / self.variation.link_scales
            self._stretches *= ratios[:, None, None, None]
            self.variation.assume(other.variation)
        self.links[:] = links

    def advance(self, copies: IntArray) -> None:
        """Move `copies` on by one block."""
        n_spent = _advance(self.links, self._stretches, self._cursors, copies, self._spent)
        if n_spent:
            for copy in self._spent[:n_spent].tolist():
                self._refill(copy)

    def min_fractions(self, links: ComplexArray, copies: IntArray) -> FloatArray:
        """Return the settings' gain thresholds (copies, targets), from all copies' `links`."""
        if self.variation:
            return self.variation.min_fractions(links[copies], copies)
        return self._scenario.min_fractions(links[copies])

    def positions(self, copies: IntArray) -> FloatArray:
        """Return where the links of `copies` end now, (copies, links, 3) [m]."""
        return self._positions[copies, self._cursors[copies]]

    def _refill(self, copy: int) -> None:
        stretch = self._stretches[copy]
        self._cursors[copy] = 0
        self._streams[copy].fill(stretch, self._positions[copy])
        if self.variation:
            stretch *= self.variation.link_scales[copy]
        self.links[copy] = stretch[0]


@compiled
def _advance(
    links: ComplexArray,
    stretches: ComplexArray,
    cursors: IntArray,
    copies: IntArray,
    spent: IntArray,
) -> int:
    """Load each copy's next block. List in `spent` those that have none, and return how many."""
    n_spent = 0
    for copy in copies:
        cursor = cursors[copy] + 1
        if cursor == stretches.shape[1]:
            spent[n_spent] = copy
            n_spent += 1
            continue
        cursors[copy] = cursor
        for link in range(links.shape[1]):
            for unit in range(links.shape[2]):
                links[copy, link, unit] = stretches[copy, cursor, link, unit]
    return n_spent
