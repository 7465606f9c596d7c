"""Running a batch of seeded episodes, and computing the sums that make up a score."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tris_baselines.policies.checked import call_predict
from tris_gym import Recording, Scenario
from tris_gym.estimation.parts import layout_of
from tris_gym.model.metrics import (
    FIRST_LINK,
    goal_columns,
    to_info,
    traffic_info,
)
from tris_gym.simulation import Simulation
from tris_gym.utils.arrays import Float32Array, FloatArray
from tris_gym.utils.errors import InputWarning

Actor = Callable[[Float32Array], ArrayLike]  # from observations (batch, size) to actions
Columns = dict[str, FloatArray]  # each is (episodes, blocks), with NaN where nothing was played
CHUNK_ENTRIES = 24_000  # channel coefficients, which is 500 blocks of the default task


class Task(NamedTuple):
    """The scenario and the recording, which determine the blocks of each seed."""

    scenario: Scenario
    recording: Recording | None = None

    def simulate(self, n_copies: int, **modes: Any) -> Simulation:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # Callers show them.
            return Simulation(n_copies, self.scenario, channels=self.recording, **modes)

    def chunks(self, seeds: Sequence[int], fewest: int = 25) -> list[tuple[int, ...]]:
        """Cut `seeds` into batches, of at least `fewest` episodes where memory allows.

        The cuts do not depend on the number of seeds, so a longer run reuses a shorter one's work.
        """
        n_blocks = max(1, CHUNK_ENTRIES // (self.scenario.n_links * self.scenario.n_units))
        size = max(n_blocks // self.scenario.episode_blocks, min(n_blocks, fewest))
        return [tuple(seeds[first : first + size]) for first in range(0, len(seeds), size)]


def as_actor(policy: Any, n_episodes: int) -> Actor:
    """Return `policy` as a function that acts in `n_episodes` new episodes in parallel."""
    if hasattr(policy, "predict"):
        return _Predictor(policy, n_episodes)
    return lambda observations: _without_state(policy(observations))


def _without_state(answer: Any) -> Any:
    """Return the action, also from the (action, None) that `predict` gives."""
    is_pair = isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None
    return answer[0] if is_pair else answer


class _Predictor:
    """Calls Stable-Baselines3's `predict`, and carries a recurrent policy's state."""

    def __init__(self, policy: Any, n_episodes: int) -> None:
        self._policy, self._state, self._starts = policy, None, np.ones(n_episodes, bool)

    def __call__(self, observations: Any) -> Any:
        offered = {"state": self._state, "episode_start": self._starts, "deterministic": True}
        actions, self._state = call_predict(self._policy, observations, offered)
        self._starts = np.zeros_like(self._starts)
        return actions


def play_blocks(simulation: Simulation, act: Actor) -> Iterator[FloatArray]:
    """Yield the outcomes (copies, width) of each block of the episodes that have just begun."""
    shape = len(simulation.copies), simulation.action_mode.size
    for remaining in reversed(range(simulation.scenario.episode_blocks)):
        outcomes = simulation.play(act(simulation.observe()), shape)[1]
        yield outcomes
        if remaining:
            simulation.advance(simulation.copies, outcomes)


def play_policy(task: Task, policy: Any, seeds: Sequence[int], **modes: Any) -> Columns:
    """Run the episodes of `seeds` in batches.

    `policy` has `predict`, or is a function of a batch.
    """
    parts, simulation = [], None
    for chunk in task.chunks(seeds, fewest=len(seeds)):
        if simulation is None or len(simulation.copies) != len(chunk):
            simulation = task.simulate(len(chunk), **modes)
        simulation.restart_all(chunk)
        outcomes = np.stack([*play_blocks(simulation, as_actor(policy, len(chunk)))], axis=1)
        parts.append(to_columns(task.scenario, outcomes))
    return joined(parts)


def unplayed(scenario: Scenario, n_episodes: int) -> FloatArray:
    """Return outcomes (episodes, blocks, width) that are all NaN."""
    width = FIRST_LINK + scenario.n_links + (scenario.goal.width if scenario.goal else 0)
    width += layout_of(scenario).columns
    return np.full((n_episodes, scenario.episode_blocks, width), np.nan)


def to_columns(scenario: Scenario, outcomes: FloatArray) -> Columns:
    """Return what scores and tables need of `outcomes` (episodes, blocks, width)."""
    info = to_info(np.moveaxis(outcomes, -1, 0), scenario.n_users)
    columns = {name: info[name].copy() for name in ("cost", "sum_rate", "gain_fraction")}
    columns["earned"] = info["objective"] * info["feasible"]
    columns["feasible"] = info["feasible"].astype(float)
    if goal := scenario.goal:
        values = goal_columns(outcomes, scenario.n_links)
        columns |= {f"measure {n}": goal.worst(n, values).copy() for n in scenario.report or ()}
    if scenario.has_traffic:
        traffic = traffic_info(outcomes, scenario.n_users)
        columns["waited"] = traffic["waited"].sum(axis=-1)
        for name, user in product(("delivered", "dropped"), range(scenario.n_users)):
            columns[f"{name} {user}"] = traffic[name][..., user]
    return columns


def joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}


class Sums(NamedTuple):
    """Sums (episodes,) over the blocks that count. The score is sum(earned) / sum(possible)."""

    earned: FloatArray
    possible: FloatArray
    feasible: FloatArray
    cost: FloatArray
    counted: FloatArray


def episode_sums(scenario: Scenario, played: Columns, reference: Columns) -> Sums:
    """Return the sums of one run. Blocks after a policy failure count as zero."""
    counted = reference["counted"]
    earned, feasible, cost = (
        np.where(np.isnan(played[name]) | (counted == 0), 0.0, played[name])
        for name in ("earned", "feasible", "cost")
    )
    if scenario.has_traffic:
        possible = sum(settled(played, reference, user) for user in range(scenario.n_users))
    else:
        earned, possible = scenario.criterion.scored(earned, reference["earned"])
    return Sums(*(np.sum(each, axis=1) for each in (earned, possible, feasible, cost, counted)))


def settled(played: Columns, reference: Columns, user: int) -> FloatArray:
    """Return a user's traffic that was delivered or dropped. A failure drops all the rest."""
    has_failed = np.isnan(played["earned"][:, -1:])
    amounts = played[f"delivered {user}"] + played[f"dropped {user}"]
    return np.where(has_failed, reference[f"arrived {user}"], amounts)
