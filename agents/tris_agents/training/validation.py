"""Scoring a checkpoint as the benchmark would, on seeds apart from training and the benchmark."""

import numpy as np

from tris_agents.learners.base import Optimum
from tris_agents.storage.card import AgentCard
from tris_baselines import Policy
from tris_baselines.evaluation.playing import Task, episode_sums, play_policy
from tris_baselines.evaluation.references import Reference
from tris_gym import InputError, Recording, Scenario
from tris_gym.utils.seeds import validation_seeds


class Validation:
    def __init__(self, card: AgentCard, channels: Recording | None, n_blocks: int) -> None:
        # Single blocks vary the most for their cost, but coupled ones need whole episodes.
        scenario = Scenario(**card.scenario)
        length = min(scenario.episode_blocks, 100) if scenario.is_sequential else 1
        held_out = channels and channels.part("validation" if card.split == "train" else "all")
        self._task = Task(scenario.replace(episode_blocks=length), held_out)
        self._modes = {"action": card.action, "observation": card.observation}
        self._seeds = validation_seeds(-(-n_blocks // length))
        if scenario.traffic_load == 0:
            raise InputError("With traffic_load=0 there is nothing to learn. Raise it.")
        self._reference = Reference(self._task).values(self._seeds)
        self.optimum = Optimum(scenario.traffic_load) if scenario.traffic_load else self._optimum()

    def score(self, policy: Policy) -> tuple[float, float]:
        """Return the score, and the share of feasible blocks among those that can be."""
        played = play_policy(self._task, policy, self._seeds, **self._modes)
        sums = episode_sums(self._task.scenario, played, self._reference)
        earned, possible, feasible, _, counted = (float(each.sum()) for each in sums)
        return earned / possible if possible else 0.0, feasible / counted

    def _optimum(self) -> Optimum:
        best = self._reference["earned"]
        if not best.any():
            raise InputError(
                "The oracle earns no reward in any validation block, so there is nothing to learn. "
                "Relax the thresholds and limits, or raise unit_power_dbm."
            )
        share = np.mean(best == 0)
        unsolved = max(share - 3.0 * np.sqrt(share * (1.0 - share) / best.size), 0.0)
        return Optimum(float(best[best > 0].mean()), float(unsolved))
