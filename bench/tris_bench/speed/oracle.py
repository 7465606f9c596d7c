"""The sum-rate oracle against the number of users, alone and in batches on all cores."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from tris_baselines import VectorOracleReward, solve, solve_batch
from tris_gym import TRISISACVectorEnv
from tris_gym.utils.seeds import validation_seeds

# The side of the array, the users, and the number of blocks.
SIZES = (
    *((4, 2, 1024), (4, 4, 256), (4, 8, 64), (4, 10, 32), (4, 12, 32)),
    *((8, 8, 32), (8, 16, 16), (8, 32, 8)),
)
QUICK_SIZES = ((4, 2, 8), (4, 4, 4))


def measure_oracle(quick: bool) -> list[dict[str, Any]]:
    return [_row(*size) for size in (QUICK_SIZES if quick else SIZES)]


def _row(side: int, n_users: int, n_blocks: int) -> dict[str, Any]:
    copies = gym.make_vec("TRIS-ISAC-v0", n_blocks, array=(side, side), n_users=n_users)
    assert isinstance(copies, TRISISACVectorEnv)
    rewarded, actions = VectorOracleReward(copies), copies.action_space.sample()
    copies.reset(seed=validation_seeds(n_blocks))
    rewarded.step(actions)  # compiles
    problems = copies.problems
    alone = _wall_seconds(lambda: [solve(problem) for problem in problems])
    batched = _wall_seconds(lambda: solve_batch(problems))
    stepped = _wall_seconds(lambda: rewarded.step(actions))
    return {
        "N": side * side,
        "K": n_users,
        "solve [ms]": 1e3 * alone / n_blocks,
        "solve_batch, times faster": alone / batched,
        "VectorOracleReward, times faster": alone / stepped,
    }


def _wall_seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
