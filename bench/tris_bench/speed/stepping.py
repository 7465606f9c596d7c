"""Steps per second, compared with Gymnasium's Pendulum-v1 and for several scenario sizes."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from tris_bench._support.timing import take_turns

ENV_ID, FEEDBACK = "TRIS-ISAC-v0", "TRIS-ISAC-Feedback-v0"
TIMED_ACTIONS = ("beamformers", "aim")
PRIORITIES = "priorities, 4 users"
SINGLE_EPISODES = 20


class _Episodes:
    """Plays whole episodes, resets included, on actions that were drawn beforehand."""

    def __init__(
        self, env: gym.Env[Any, Any] | VectorEnv, length: int, episodes: int, action: Any = None
    ) -> None:
        self._env, self._length, self._episodes = env, length, episodes
        self.steps = length * episodes * getattr(env, "num_envs", 1)
        env.action_space.seed(0)
        self._actions: list[Any] = [env.action_space.sample() for _ in range(4)]
        if action is not None:
            self._actions = [0 * each + action for each in self._actions]
        env.reset(seed=0)

    def __call__(self) -> None:
        for _ in range(self._episodes):
            self._env.reset()
            for step in range(self._length):
                self._env.step(self._actions[step % 4])


def measure_stepping(quick: bool) -> list[dict[str, Any]]:
    cases: dict[tuple[str, object], _Episodes] = {
        ("Pendulum-v1", "gym.make"): _Episodes(gym.make("Pendulum-v1"), 200, SINGLE_EPISODES)
    }
    for action in TIMED_ACTIONS:
        cases[action, "gym.make"] = _Episodes(gym.make(ENV_ID, action=action), 100, SINGLE_EPISODES)
        for copies in (1024,) if quick else (1, 16, 128, 1024, 4096):
            env = gym.make_vec(ENV_ID, copies, action=action)
            cases[action, copies] = _Episodes(env, 100, max(1, 8 // copies))
    # This decoder is slowest when it serves every user.
    crowd: dict[str, Any] = {"action": "priorities", "n_users": 4}
    everyone = np.array([1, 1, 1, 1, -1], np.float32)
    cases[PRIORITIES, "gym.make"] = _Episodes(gym.make(ENV_ID, **crowd), 100, 5, everyone)
    cases[PRIORITIES, 64] = _Episodes(gym.make_vec(ENV_ID, 64, **crowd), 100, 1, everyone)
    for action in ("beamformers", "probing"):
        single, many = gym.make(FEEDBACK, action=action), gym.make_vec(FEEDBACK, 64, action=action)
        serving = np.array([1, 1, -1, 0, 0.2], np.float32) if action == "probing" else None
        cases[f"{action}, feedback", "gym.make"] = _Episodes(single, 100, 5, serving)
        cases[f"{action}, feedback", 64] = _Episodes(many, 100, 1, serving)
    seconds = take_turns(cases, 3 if quick else 11)
    rates = {key: cases[key].steps / seconds[key] for key in cases}
    pendulum = rates["Pendulum-v1", "gym.make"]
    return [
        {
            "action": action,
            "copies": copies,
            "steps per second": float(np.median(rate)),
            "times Pendulum": float(np.median(rate / pendulum)),
        }
        for (action, copies), rate in rates.items()
    ]


def measure_scaling(quick: bool) -> list[dict[str, Any]]:
    """The last column is constant or decreases if time grows no faster than N K (K + M)."""
    units, users = ((16, 256), (2,)) if quick else ((16, 64, 256, 1024), (2, 8))
    cases = {}
    for action, n_users, n_units in (
        (a, k, n) for a in TIMED_ACTIONS for k in users for n in units
    ):
        side = math.isqrt(n_units)
        env = gym.make_vec(ENV_ID, 16, action=action, array=(side, side), n_users=n_users)
        cases[action, n_units, n_users] = _Episodes(env, 100, 1)
    rows = []
    for (action, n_units, n_users), seconds in take_turns(cases, 1 if quick else 3).items():
        per_step = float(np.median(seconds)) / cases[action, n_units, n_users].steps
        rows.append(
            {
                "action": action,
                "N": n_units,
                "K": n_users,
                "per step [us]": 1e6 * per_step,
                "over N K (K + M) [ns]": 1e9 * per_step / (n_units * n_users * (n_users + 1)),
            }
        )
    return rows
