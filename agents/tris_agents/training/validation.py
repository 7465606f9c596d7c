"""Scoring a checkpoint against the oracle, on seeds apart from training and the benchmark."""

import numpy as np

from tris_agents.storage.card import AgentCard
from tris_baselines import Policy, solve_batch
from tris_gym import InputError, Recording, TRISISACVectorEnv
from tris_gym._support.seeds import validation_seeds


class Validation:
    def __init__(self, card: AgentCard, channels: Recording | None, n_blocks: int) -> None:
        # Single blocks vary the most for their cost, but a track needs whole episodes.
        tracking = card.scenario["max_track_error_deg"] is not None
        self._length = min(card.scenario["episode_blocks"], 100) if tracking else 1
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
        self._env.reset(seed=self._seeds)
        solutions = []
        for _ in range(self._length):
            solutions += solve_batch(self._env.reference_problems, n_jobs=1)
            self._env.step(np.zeros_like(self._env.action_space.sample()))
        self._counted = np.array([each.status != "infeasible" for each in solutions])
        best = [each.metrics.objective for each in solutions if each.feasible]
        if not any(best):
            raise InputError(
                "The oracle gains nothing in any validation block, so there is nothing to learn. "
                "Lower min_rate or the gain threshold, or raise unit_power_dbm."
            )
        self.typical_objective, self._best_total = float(np.mean(best)), float(np.sum(best))

    def score(self, policy: Policy) -> tuple[float, float]:
        """Return the score, and the share of feasible blocks among those that can be."""
        observations, _ = self._env.reset(seed=self._seeds)
        earned, feasible = [], []
        for _ in range(self._length):
            observations, _, _, _, infos = self._env.step(policy.predict(observations)[0])
            earned.append(infos["objective"] * infos["feasible"])
            feasible.append(infos["feasible"])
        total = np.concatenate(earned)[self._counted].sum()
        return float(total / self._best_total), float(
            np.concatenate(feasible)[self._counted].mean()
        )
