"""Moving the world and the parts of a task from block to block, and keeping `Knowledge` current."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tris_gym.channels.world import World
from tris_gym.estimation.knowledge import Knowledge
from tris_gym.estimation.parts import Part, parts_of
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray


class Timeline:
    def __init__(self, scenario: Scenario, world: World) -> None:
        self._scenario, self._world = scenario, world
        self.knowledge = Knowledge(scenario, world)
        self.parts: dict[str, Part] = {}
        for kind in parts_of(scenario):
            self.parts[kind.name] = kind(scenario, world, self.knowledge, dict(self.parts))
        self._is_absolute = scenario.min_gain_dbm is not None
        if world.variation:
            self._is_absolute = world.variation.has_absolute_threshold
        self._has_estimates = self.knowledge.links is not world.links
        self._fractions = self.knowledge.min_fractions.copy()  # what each episode's settings ask
        # A step calls only the parts that have something to do in it.
        self._settling, self._informing = self._overriding("settle"), self._overriding("info")
        self._demanding = self._overriding("thresholds")[::-1]

    def restart(
        self, copies: IntArray, rngs: Sequence[np.random.Generator], episodes: Sequence[int]
    ) -> None:
        for part in self.parts.values():
            part.seed(copies, rngs)
        for copy, rng, episode in zip(copies.tolist(), rngs, episodes, strict=True):
            self._world.restart(copy, rng, episode)
        for part in self.parts.values():
            part.restart(copies)
        self._perceive(copies)
        for _ in range(self._scenario.warm_up_blocks):
            for part in self.parts.values():
                part.warm_up(copies)
            self._world.advance(copies)
            self._perceive(copies)
        self.read_settings(copies)
        self._set_thresholds(copies)

    def read_settings(self, copies: IntArray) -> None:
        """Note the gain fractions that the episodes of `copies` have drawn."""
        self._fractions[copies] = self._world.min_fractions(self._world.links, copies)

    def advance(self, copies: IntArray, beams: ComplexArray, outcomes: FloatArray) -> None:
        """Move `copies` on, after a block in which all copies had these `beams` and `outcomes`."""
        for part in self.parts.values():
            part.advance(copies, beams, outcomes)
        self._world.advance(copies)
        self._perceive(copies)
        if self._is_absolute or self._demanding:
            self._set_thresholds(copies)

    def settle(self, outcomes: FloatArray) -> FloatArray:
        for part in self._settling:
            outcomes = part.settle(outcomes)
        return outcomes

    def info(self, outcomes: FloatArray) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for part in self._informing:
            found |= part.info(self._scenario, outcomes)
        return found

    def assume(self, other: "Timeline") -> None:
        """Copy the knowledge of `other`, and make its estimated channels the true channels here."""
        self._world.assume(other._world, other.knowledge.links)
        self.knowledge.assume(other.knowledge)
        self.read_settings(np.arange(len(self._fractions)))
        for name, part in self.parts.items():
            part.assume(other.parts[name])

    def _overriding(self, method: str) -> list[Part]:
        usual = getattr(Part, method)
        return [part for part in self.parts.values() if getattr(type(part), method) is not usual]

    def _perceive(self, copies: IntArray) -> None:
        if not self._has_estimates:
            return
        links, history = self.knowledge.links, self.knowledge.history
        if history.shape[1]:
            history[copies, 1:], history[copies, 0] = history[copies, :-1], links[copies]
        links[copies] = self._world.links[copies]
        for part in self.parts.values():
            part.perceive(copies)
        self.knowledge.forget_prediction()

    def _set_thresholds(self, copies: IntArray) -> None:
        knowledge = self.knowledge
        knowledge.min_fractions[copies] = found = self._thresholds(knowledge.links, copies)
        if knowledge.true_min_fractions is not knowledge.min_fractions:
            true = self._thresholds(self._world.links, copies) if self._is_absolute else found
            knowledge.true_min_fractions[copies] = true

    def _thresholds(self, links: ComplexArray, copies: IntArray) -> FloatArray:
        """Return the gain thresholds as fractions.

        A threshold in watts gives a different fraction in each block.
        """
        world = self._world
        fractions = (
            world.min_fractions(links, copies)
            if self._is_absolute
            else self._fractions.take(copies, 0)
        )
        for part in self._demanding:
            fractions = part.thresholds(copies, fractions)
        return fractions
