"""The shipped agent `unfolded` against the solvers, and as a warm start of `general`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tris_agents
from tris_baselines import Solution, solve, solve_batch
from tris_baselines.nearest import nearest_problem
from tris_bench._support.timing import seconds_of, take_turns
from tris_bench.leaderboard.speed_run import SKIPPED
from tris_gym import TRISISACVectorEnv
from tris_gym.tasks import task_settings
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.extras import has_extra
from tris_gym.utils.seeds import validation_seeds

TASKS = ("Fair", "CRB", "MultiTarget", "Varied", "Gain")
BATCH, SINGLE, ROUNDS = 256, 12, 3  # blocks that are timed together, blocks that are timed alone


class _Blocks:
    """The first blocks of some validation episodes, and the agent for them."""

    def __init__(self, task: str, count: int) -> None:
        self.envs = TRISISACVectorEnv(count, **task_settings(f"TRIS-ISAC-{task}-v0"))
        self.observations = self.envs.reset(seed=validation_seeds(count))[0]
        self.problems, self.agent = self.envs.problems, tris_agents.load("unfolded", self.envs)
        solve_batch(self.problems[:1], "general", 1)  # This loads torch and the compiled code.

    def by_agent(self) -> ComplexArray:
        return self.envs.decode(self.agent.predict(self.observations)[0])

    def by_rzf(self) -> list[ComplexArray]:
        return [solve(nearest_problem(each), "rzf").beamformers for each in self.problems]

    def by_general(self, start: Callable[[], Any] = lambda: None) -> tuple[float, FloatArray]:
        """Return the milliseconds per block, including those of `start`, and the rewards."""
        found: list[Solution] = []
        seconds = seconds_of(
            lambda: found.extend(solve_batch(self.problems, "general", 1, warm_start=start()))
        )
        rewards = [each.metrics.objective * each.feasible for each in found]
        return 1e3 * seconds / len(found), np.array(rewards)


def measure_unfolded(quick: bool) -> list[dict[str, Any]]:
    return _rows(_timing_row, quick)


def measure_warm_start(quick: bool) -> list[dict[str, Any]]:
    return _rows(_warm_start_row, quick)


def _rows(row: Callable[[_Blocks], dict[str, float]], quick: bool) -> list[dict[str, Any]]:
    if not has_extra("agents"):
        return SKIPPED
    tasks, count = (TASKS[-2:], 2) if quick else (TASKS, BATCH)
    return [{"task": task} | row(_Blocks(task, count)) for task in tasks]


def _timing_row(blocks: _Blocks) -> dict[str, float]:
    alone = blocks.problems[:SINGLE]
    cases: dict[str, Callable[[], object]] = {
        "agent": lambda: [blocks.agent.predict(each) for each in blocks.observations[:SINGLE]],
        "reference": lambda: [solve(each) for each in alone],
        "batch": partial(blocks.agent.predict, blocks.observations),
        "general": partial(solve_batch, blocks.problems, "general", 1),
    }
    ms = {name: 1e3 * np.median(each) for name, each in take_turns(cases, ROUNDS).items()}
    return {
        "unfolded, one block [ms]": ms["agent"] / len(alone),
        "oracle, one block [ms]": ms["reference"] / len(alone),
        "unfolded, in a batch [ms]": ms["batch"] / len(blocks.problems),
        "general, in a batch [ms]": ms["general"] / len(blocks.problems),
        "speed-up in a batch": ms["general"] / ms["batch"],
    }


def _warm_start_row(blocks: _Blocks) -> dict[str, float]:
    """Each value is a percentage of what `general` reaches from its own starts."""
    cold_ms, cold = blocks.by_general()
    row = {"own starts [ms]": cold_ms}
    for name, start in (("unfolded", blocks.by_agent), ("rzf", blocks.by_rzf)):
        ms, warm = blocks.by_general(start)
        shares = 100.0 * warm[cold > 0] / cold[cold > 0]
        row[f"from {name} [ms]"] = ms
        row[f"from {name}, mean [%]"] = float(shares.mean())
        row[f"from {name}, worst block [%]"] = float(shares.min())
    return row
