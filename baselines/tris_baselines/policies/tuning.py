"""Scoring constant actions on simulated training seeds, in any action mode."""

from collections.abc import Callable

import numpy as np

from tris_gym import Scenario
from tris_gym.model.rewards import constrained
from tris_gym.simulation import Simulation
from tris_gym.utils.arrays import FloatArray
from tris_gym.utils.seeds import training_seeds

Scorer = Callable[[FloatArray], FloatArray]  # the mean reward of each of (candidates, size)
TUNING_EPISODES = 24


def as_tuned(scenario: Scenario) -> Scenario:
    """Return `scenario` in a form that lets one search serve episodes of any length."""
    return scenario if scenario.is_sequential else scenario.replace(episode_blocks=1)


def constant_scorer(scenario: Scenario, action: str, n_blocks: int) -> Scorer:
    """Return a scorer on about `n_blocks` blocks, or on whole episodes where blocks are coupled."""
    if scenario.is_sequential:
        return _episode_scorer(scenario, action)
    simulation = _started(scenario, action, training_seeds(_affordable(n_blocks, scenario), 0))

    def score_one(candidate: FloatArray) -> float:
        actions = np.tile(candidate, (len(simulation.copies), 1))
        return as_scored(simulation.play(actions, actions.shape)[1]).mean()

    return lambda candidates: np.array([score_one(each) for each in candidates])


def as_scored(outcomes: FloatArray) -> FloatArray:
    """Score an infeasible block as almost zero.

    A small penalty guides the search to feasibility.
    """
    rewards = constrained(outcomes)
    return np.where(rewards < 0, 1e-3 * rewards, rewards)


def _affordable(count: int, scenario: Scenario) -> int:
    """Return `count`, lowered for arrays so large that tuning would take many minutes."""
    return int(np.clip(count * 2000 / (scenario.n_units * scenario.n_links**2), count / 20, count))


def _started(scenario: Scenario, action: str, seeds: list[int]) -> Simulation:
    simulation = Simulation(len(seeds), scenario, action=action)
    simulation.restart_all(seeds)
    return simulation


def _episode_scorer(scenario: Scenario, action: str) -> Scorer:
    seeds = training_seeds(_affordable(TUNING_EPISODES, scenario), 0)

    def score(candidates: FloatArray) -> FloatArray:
        actions = candidates.repeat(len(seeds), axis=0)
        simulation = _started(scenario, action, seeds * len(candidates))
        total = np.zeros(len(actions))
        for _ in range(min(scenario.episode_blocks, 100)):
            outcomes = simulation.play(actions, actions.shape)[1]
            total += as_scored(outcomes)
            simulation.advance(simulation.copies, outcomes)
        return total.reshape(len(candidates), len(seeds)).mean(axis=1)

    return score
