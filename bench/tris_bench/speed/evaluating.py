"""The time of `evaluate` with a filled cache, against a plain loop over the vector environment."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import tris_agents
from tris_bench._support.timing import take_turns
from tris_bench.evaluation import evaluate
from tris_bench.leaderboard.speed_run import SKIPPED
from tris_gym.utils.extras import has_extra
from tris_gym.utils.seeds import validation_seeds

ENV_ID = "TRIS-ISAC-v0"
EPISODES, QUICK_EPISODES = (100, 1_000, 10_000), (10, 100)


def measure_evaluate(quick: bool) -> list[dict[str, Any]]:
    if not has_extra("agents"):
        return SKIPPED
    agent = tris_agents.load("ppo-aim", gym.make(ENV_ID, action="aim"))
    sizes, rounds = (QUICK_EPISODES, 1) if quick else (EPISODES, 7)
    return [_row(agent, episodes, rounds) for episodes in sizes]


def _row(agent: Any, episodes: int, rounds: int) -> dict[str, Any]:
    cases: dict[str, Callable[[], object]] = {
        "evaluate": partial(evaluate, agent, ENV_ID, episodes=episodes, action="aim"),
        "loop": partial(_plain_loop, agent, episodes),
    }
    seconds = take_turns(cases, rounds)  # Its first call is not timed, and fills the cache.
    return {
        "episodes": episodes,
        "evaluate [ms]": 1e3 * float(np.median(seconds["evaluate"])),
        "plain loop [ms]": 1e3 * float(np.median(seconds["loop"])),
        "evaluate time / loop time": float(np.median(seconds["evaluate"] / seconds["loop"])),
    }


def _plain_loop(agent: Any, episodes: int) -> float:
    """Return the agent's total objective, with no reference values and no intervals."""
    envs = gym.make_vec(ENV_ID, episodes, action="aim", episode_blocks=1)
    observations: Any = envs.reset(seed=validation_seeds(episodes))[0]  # type: ignore[arg-type]
    info = envs.step(agent.predict(observations)[0])[4]
    return float((info["objective"] * info["feasible"]).sum())
