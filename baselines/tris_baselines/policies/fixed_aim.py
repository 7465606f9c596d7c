"""Searches over the `aim` action: the best constant one, and the best for a single block."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tris_baselines.policies.base import ConstantPolicy, Policy
from tris_baselines.policies.tuning import Scorer, as_scored, as_tuned, constant_scorer
from tris_gym import InputError, Scenario
from tris_gym.actions import ACTIONS
from tris_gym.actions.aim import AimAction, AimPowerAction
from tris_gym.model.metrics import Rules, measure
from tris_gym.model.rewards import constrained
from tris_gym.observations.channels import ChannelObservation
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray

TUNING_BLOCKS = 1000
CANDIDATES = 40
MOST_USERS_TUNED_APART = 4
GRID_POINTS, GRID_WIDTHS = 9, (1.6, 0.32, 0.064, 0.0128)  # Each grid fills the gaps of the last.


class FixedAim(ConstantPolicy):
    """Uses the same `aim` action in every block. The default is the best on training seeds.

    Finding it takes some seconds, once per scenario and process.
    """

    def __init__(self, scenario: Scenario, action: ArrayLike | None = None) -> None:
        action = best_constant_aim(as_tuned(scenario)) if action is None else action
        super().__init__(action, AimAction(scenario).size)


class FixedAimPower(ConstantPolicy):
    """`fixed-aim` in the action `aim-power`, so the constant includes the power."""

    def __init__(self, scenario: Scenario, action: ArrayLike | None = None) -> None:
        action = best_constant_aim(as_tuned(scenario), "aim-power") if action is None else action
        super().__init__(action, AimPowerAction(scenario).size)


class LineSearchAim(Policy):
    """`fixed-aim`, with a line search in each block on all leans together, and on all protections.

    The leans alone cannot meet the threshold where a protected user lies in line with the target.
    """

    def __init__(self, scenario: Scenario) -> None:
        if not scenario.knows_truth:
            raise InputError(
                "line-search-aim needs the true channels, but this task has only estimates. Use "
                "robust or hold-track."
            )
        if scenario.hidden_draws:
            raise InputError(
                "line-search-aim does not support the settings that vary draws in this task. Use "
                "fixed-aim."
            )
        self._reader, self._aim = ChannelObservation(scenario), AimAction(scenario)
        self._rules, self._action = (
            scenario.rules(),
            np.array(best_constant_aim(as_tuned(scenario))),
        )
        self._lines = self._aim.leans, self._aim.user_protections, self._aim.leans

    def act(self, observations: Float32Array) -> Float32Array:
        estimates, min_fractions = self._reader.unpack(observations)
        rules = self._reader.with_rates(self._rules, observations.repeat(GRID_POINTS, 0))
        blocks = estimates[:, 0].repeat(GRID_POINTS, 0), min_fractions.repeat(GRID_POINTS, 0), rules
        actions = np.tile(self._action, (len(observations), 1))
        for entries in self._lines:
            for width in GRID_WIDTHS:
                actions = self._best_shift(actions, entries, width, *blocks)
        return actions.astype(np.float32)

    def _best_shift(
        self,
        actions: FloatArray,
        entries: slice,
        width: float,
        links: ComplexArray,
        min_fractions: FloatArray,
        rules: Rules,
    ) -> FloatArray:
        """Search a grid of shifts. Unlike bisection, that needs no monotone constraint."""
        tried = actions[:, None].repeat(GRID_POINTS, axis=1)
        tried[:, :, entries] += np.linspace(-width, width, GRID_POINTS)[:, None]
        tried = tried.clip(-1.0, 1.0)
        beams = self._aim.decode(tried.reshape(-1, self._aim.size), links)
        rewards = constrained(measure(links, beams, min_fractions, rules))
        return tried[np.arange(len(tried)), rewards.reshape(-1, GRID_POINTS).argmax(axis=1)]


@lru_cache(maxsize=64)
def best_constant_aim(scenario: Scenario, action: str = "aim") -> tuple[float, ...]:
    """Return the constant action with the best mean reward on simulated training seeds."""
    effort = (CANDIDATES // 2, 20) if scenario.is_sequential else (CANDIDATES, 45)
    score, size = constant_scorer(scenario, action, TUNING_BLOCKS), ACTIONS[action](scenario).size
    return tuple(_tune(score, scenario, size, *effort))


def best_aim(scenario: Scenario, links: ComplexArray, action: str = "aim") -> FloatArray:
    """Return the best action found for one block's `links` (links, units).

    This shows the best that the decoder can achieve.
    """
    aim, rules = ACTIONS[action](scenario), scenario.rules()

    def score(candidates: FloatArray) -> FloatArray:
        blocks = links[None].repeat(len(candidates), axis=0)
        beams = aim.decode(candidates, blocks)
        return as_scored(measure(blocks, beams, scenario.min_fractions(blocks), rules))

    return _evolve(score, aim.size, 15 * aim.size, 20 * aim.size)


def _tune(
    score: Scorer, scenario: Scenario, size: int, n_candidates: int, n_generations: int
) -> FloatArray:
    """Return the best constant action.

    With many users, they share their parameters, because the search fails with separate ones.
    """
    if scenario.n_users <= MOST_USERS_TUNED_APART:
        return _evolve(score, size, n_candidates, n_generations)
    size -= (scenario.n_users - 1) * (2 + scenario.n_targets)
    best = _evolve(
        lambda rows: score(_serving_alike(rows, scenario)), size, 4 * size, n_generations // 2
    )
    return _serving_alike(best[None], scenario)[0]


def _serving_alike(rows: FloatArray, scenario: Scenario) -> FloatArray:
    """Return actions that treat the users of the highest weights alike, and switch off the rest.

    A row holds how many they are, their protection, their lean to each target, and the rest.
    """
    n_users, n_targets = scenario.n_users, scenario.n_targets
    count, protection, leans, rest = np.split(rows, [1, 2, 2 + n_targets], axis=1)
    places = np.argsort(np.argsort(-scenario.rules().weights, kind="stable"))
    powers = np.where(places <= ((count + 1.0) / 2.0) ** 2 * n_users, 1.0, -1.0)
    return np.hstack([powers, np.tile(leans, n_users), np.tile(protection, n_users), rest])


def _evolve(score: Scorer, size: int, n_candidates: int, n_generations: int) -> FloatArray:
    from scipy.optimize import differential_evolution  # slow to import, and seldom needed

    rng = np.random.default_rng(0)
    return differential_evolution(
        lambda columns: -score(np.ascontiguousarray(columns.T)),
        [(-1.0, 1.0)] * size,
        init=rng.uniform(-1.0, 1.0, (n_candidates, size)),
        maxiter=n_generations,
        mutation=(0.4, 0.9),
        recombination=0.9,
        tol=0.0,
        polish=False,
        rng=rng,
        vectorized=True,
        updating="deferred",
    ).x
