"""What the transmitter knows. A task's parts write it, and observations and actions read it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tris_gym.channels.world import World
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray
from tris_gym.utils.saving import saved


class Prediction(NamedTuple):
    links: ComplexArray  # (..., links, units)
    errors: FloatArray  # (..., users), the variance of a user's error at each unit


class Knowledge:
    """What the transmitter knows in each copy, as arrays that are updated in place.

    If the task has no parts, the arrays hold the true values.

    Attributes:
        links: (copies, links, units), the estimated channels of the block.
        errors: (copies, users), the variance of the error in `links` at each unit, where known.
        history: (copies, history - 1, links, units), earlier estimates, newest first.
        min_fractions: (copies, targets), the estimated gain thresholds.
        track: (copies, features), the uncertainty of any tracks.
        true_min_fractions: the thresholds that the reward applies. No policy sees them.
        shown: further arrays that a part has made known. Each is also an attribute.
    """

    SAVED = saved("links", "errors", "history", "min_fractions", "true_min_fractions", "track")
    simulation: Callable[[], Any]

    def __init__(self, scenario: Scenario, world: World) -> None:
        self._scenario, self._world, self._shown_ranges = scenario, world, scenario.shown_ranges
        n_copies, is_exact = len(world.links), scenario.knows_truth
        self.links = world.links if is_exact and scenario.history == 1 else world.links.copy()
        self.errors = np.zeros((n_copies, scenario.n_users))
        self.history = np.zeros((n_copies, scenario.history - 1, *world.links.shape[1:]), complex)
        self.min_fractions = np.zeros((n_copies, scenario.n_targets))
        self.true_min_fractions = self.min_fractions if is_exact else self.min_fractions.copy()
        self.track = np.zeros((n_copies, 0))
        self.shown: dict[str, np.ndarray] = {}
        self.predictor: Callable[[Knowledge], Prediction] | None = None

    def show(self, **arrays: np.ndarray) -> None:
        """Make `arrays` known to the transmitter. Their owner must update them in place."""
        self.shown |= arrays
        vars(self).update(arrays)

    @cached_property
    def min_rates(self) -> FloatArray:
        """(copies, users), the rate thresholds [bit/s/Hz]. They are zero where there are none."""
        if self._world.variation:
            return self._world.variation.min_rates
        return np.tile(self._scenario.rules().min_rates, (len(self.links), 1))

    @property
    def drawn(self) -> dict[str, FloatArray]:
        """The values (copies,) of `Scenario.shown_ranges`, by name."""
        variation, value_of = self._world.variation, self._scenario.value_of
        varied = variation.shown if variation else {}
        return {
            name: varied[name] if name in varied else np.full(len(self.links), value_of(name))
            for name in self._shown_ranges
        }

    @property
    def shared_features(self) -> FloatArray:
        """`track`, and then where each of `drawn` lies in its range, from 0 to 1."""
        if not self._shown_ranges:
            return self.track
        lowest, highest = np.transpose([*self._shown_ranges.values()])
        above = np.column_stack([*self.drawn.values()]) - lowest
        return np.hstack([self.track, above / np.maximum(highest - lowest, 1e-300)])

    @cached_property
    def prediction(self) -> Prediction:
        """The prediction of the current block, from the transmitter's knowledge alone."""
        return self.predictor(self) if self.predictor else Prediction(self.links, self.errors)

    def advance(self, copies: IntArray, outcomes: FloatArray) -> None:
        """Call `Simulation.advance`. This method is kept for backward compatibility."""
        self.simulation().advance(copies, outcomes)

    def forget_prediction(self) -> None:
        self.__dict__.pop("prediction", None)

    def assume(self, other: "Knowledge") -> None:
        """Copy the knowledge that `other` has of the current block."""
        for name in ("links", "errors", "history", "min_fractions", "track", *self.shown):
            getattr(self, name)[:] = getattr(other, name)
        self.true_min_fractions[:] = other.min_fractions
        self.forget_prediction()


class KnowledgeCopy:
    """A plug-in's view of `Knowledge`. It holds copies, to protect the true block from changes."""

    backlog = burst_chances = mean_gains = None  # unless a part shows them

    def __init__(self, knowledge: Knowledge) -> None:
        names = "links", "errors", "history", "min_fractions", "min_rates", "track"
        for name in (*names, "shared_features", *knowledge.shown):
            setattr(self, name, getattr(knowledge, name).copy())
        self.shown = {name: getattr(self, name) for name in knowledge.shown}
        self.drawn = {name: each.copy() for name, each in knowledge.drawn.items()}
        self._predict = lambda: knowledge.prediction

    @cached_property
    def prediction(self) -> Prediction:
        links, errors = self._predict()
        return Prediction(links.copy(), errors.copy())


class EstimatedKnowledge:
    """Only for the pickles of releases up to 0.2.0, which `migration` then converts."""

    SAVED: dict[str, Any] = {}  # noqa: RUF012
