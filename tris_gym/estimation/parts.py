"""A *part* of a task is state that lasts between blocks, such as queues or a filter.

Each kind has one folder, and registers its class there. `Timeline` calls the parts in the order of
their `stage`, and nothing else needs to know which of them a scenario has.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from tris_gym.channels.world import World
from tris_gym.estimation.knowledge import Knowledge
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray, IntArray


class Layout(NamedTuple):
    """How much a part adds to every observation, to the table of outcomes, and to memory."""

    track: int = 0  # entries of `Knowledge.track`
    per_user: int = 0  # entries that `write_features` gives each user
    shared: int = 0  # and those that it gives once
    columns: int = 0  # at the end of the table. Only the last part may add any.
    n_bytes: int = 0  # of one copy, roughly


class Part:
    """Every method does nothing by default. `copies` are the ones to act on."""

    name: ClassVar[str]  # in pickles and snapshots
    stage: ClassVar[int]
    panel: ClassVar[str | None] = None  # "module:class" of its panel
    SAVED: ClassVar[dict[str, str]] = {}

    def __init__(
        self, scenario: Scenario, world: World, knowledge: Knowledge, earlier: dict[str, Any]
    ) -> None:
        """`earlier` holds the parts of earlier stages, by name."""
        self.scenario, self.world, self.knowledge = scenario, world, knowledge

    @staticmethod
    def applies(scenario: Scenario) -> bool:
        raise NotImplementedError

    @staticmethod
    def layout(scenario: Scenario) -> Layout:
        return Layout()

    def seed(self, copies: IntArray, rngs: Sequence[np.random.Generator]) -> None:
        """Derive generators for a new episode. It must take no draw from `rngs`."""

    def restart(self, copies: IntArray) -> None:
        """Begin an episode, in a world that has just restarted."""

    def warm_up(self, copies: IntArray) -> None:
        """Process one of the warm-up blocks before an episode."""

    def settle(self, outcomes: FloatArray) -> FloatArray:
        """Return the table of `outcomes` with this part's columns. Its state must not change."""
        return outcomes

    def advance(self, copies: IntArray, beams: ComplexArray, outcomes: FloatArray) -> None:
        """Take in the radiated `beams` and the `outcomes` of all copies, before the world moves."""

    def perceive(self, copies: IntArray) -> None:
        """Change `knowledge.links`, which start as the truth, to what is known of the new block."""

    def thresholds(self, copies: IntArray, fractions: FloatArray) -> FloatArray:
        """Return the gain thresholds (copies, targets), from those that the later stages set."""
        return fractions

    def assume(self, other: Any) -> None:
        """Copy what the transmitter knows of `other`, except the arrays in `Knowledge.shown`."""

    @staticmethod
    def write_features(
        scenario: Scenario, knowledge: Any, users: Float32Array, shared: Float32Array
    ) -> None:
        """Fill `users` (copies, users, per_user) and `shared` (copies, any, shared)."""

    @staticmethod
    def info(scenario: Scenario, outcomes: FloatArray) -> dict[str, FloatArray]:
        """Return its entries of `info`, from one row of the table or from all."""
        return {}


_NONE = np.empty(0, np.float32)
PARTS: list[type[Part]] = []
Kind = TypeVar("Kind", bound=type[Part])


def register_part(kind: Kind) -> Kind:
    PARTS.append(kind)
    PARTS.sort(key=lambda each: each.stage)
    return kind


def parts_of(scenario: Scenario) -> list[type[Part]]:
    return [kind for kind in PARTS if kind.applies(scenario)]


def layout_of(scenario: Scenario) -> Layout:
    """Return the sum over the scenario's parts."""
    layouts = [kind.layout(scenario) for kind in parts_of(scenario)]
    return Layout(*map(sum, zip(Layout(), *layouts, strict=True)))


def n_shared_features(scenario: Scenario) -> int:
    """Return the width of `Knowledge.shared_features`."""
    return layout_of(scenario).track + len(scenario.shown_ranges)


class PartFeatures:
    """Writes what the parts add to an observation. It is false if they add nothing."""

    def __init__(self, scenario: Scenario) -> None:
        layouts = {kind: kind.layout(scenario) for kind in parts_of(scenario)}
        self._sizes = {
            kind: (each.per_user, each.shared)
            for kind, each in layouts.items()
            if each.per_user + each.shared
        }
        self._scenario, self.row_size = scenario, sum(map(sum, self._sizes.values()))
        self.size = sum(scenario.n_users * own + shared for own, shared in self._sizes.values())

    def __bool__(self) -> bool:
        return bool(self.size)

    def write_end(self, observations: Float32Array, knowledge: Knowledge) -> None:
        """Fill the last `size` entries: for each part, those of each user and then the shared."""
        at, shape = observations.shape[1] - self.size, (len(observations), self._scenario.n_users)
        for kind, (per_user, n_shared) in self._sizes.items():
            middle = at + shape[1] * per_user
            users = observations[:, at:middle].reshape(*shape, per_user) if per_user else _NONE
            at = middle + n_shared
            kind.write_features(self._scenario, knowledge, users, observations[:, None, middle:at])

    def write_rows(self, rows: Float32Array, knowledge: Knowledge) -> None:
        """Fill the last `row_size` entries of each user's row in `rows` (copies, users, size)."""
        at = rows.shape[2] - self.row_size
        for kind, (per_user, n_shared) in self._sizes.items():
            users, at = rows[..., at : at + per_user], at + per_user + n_shared
            kind.write_features(self._scenario, knowledge, users, rows[..., at - n_shared : at])
