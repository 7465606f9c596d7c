"""Scoring a checkpoint as the benchmark would, on seeds apart from training and the benchmark."""

from typing import Any

import numpy as np

from tris_agents.storage.card import AgentCard
from tris_baselines import Policy, solve_batch
from tris_gym import InputError, Recording, Scenario, TRISISACVectorEnv
from tris_gym.utils.seeds import validation_seeds


class Validation:
    def __init__(self, card: AgentCard, channels: Recording | None, n_blocks: int) -> None:
        # Single blocks vary the most for their cost, but coupled ones need whole episodes.
        scenario = Scenario(**card.scenario)
        self._length = min(scenario.episode_blocks, 100) if scenario.is_sequential else 1
        self._env = TRISISACVectorEnv(
            -(-n_blocks // self._length),
            episode_blocks=self._length,
            scenario=card.scenario,
            action=card.action,
            observation=card.observation,
            channels=channels,
            split="validation" if card.split == "train" else "all",
        )
        self._seeds = validation_seeds(self._env.num_envs)
        if scenario.traffic_load == 0:
            raise InputError("With traffic_load=0 there is nothing to learn. Raise it.")
        self.typical_objective = scenario.traffic_load or self._solve()

    def score(self, policy: Policy) -> tuple[float, float]:
        """Return the score, and the share of feasible blocks among those that can be."""
        observations, _ = self._env.reset(seed=self._seeds)
        infos: list[dict[str, Any]] = []
        for _ in range(self._length):
            observations, _, _, _, info = self._env.step(policy.predict(observations)[0])
            infos.append(info)
        played = {name: np.concatenate([info[name] for info in infos]) for name in infos[0]}
        earned, feasible = played["objective"] * played["feasible"], played["feasible"]
        if self._env.scenario.has_traffic:
            settled = earned.sum() + played["dropped"].sum()
            return float(earned.sum() / settled if settled else 0.0), float(feasible.mean())
        counted = self._counted
        earned, possible = self._env.scenario.criterion.scored(earned[counted], self._best[counted])
        return float(earned.sum() / possible.sum()), float(feasible[counted].mean())

    def _solve(self) -> float:
        """Keep what the oracle achieves on the blocks, and return its typical objective."""
        self._env.reset(seed=self._seeds)
        solutions, simulation = [], self._env.simulation
        for _ in range(self._length):
            solutions += solve_batch(self._env.reference_problems, n_jobs=1)
            simulation.world.advance(simulation.copies)
        self._counted = np.array([each.status != "infeasible" for each in solutions])
        self._best = np.array([each.metrics.objective * each.feasible for each in solutions])
        if not self._best.any():
            raise InputError(
                "The oracle gains nothing in any validation block, so there is nothing to learn. "
                "Ease the thresholds and limits, or raise unit_power_dbm."
            )
        return float(np.mean([each.metrics.objective for each in solutions if each.feasible]))
