"""Timing that is robust to a busy machine."""

import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from tris_gym.utils.arrays import FloatArray

Key = TypeVar("Key")
FINE_TICK = 2e-4  # [s]


def seconds_of(work: Callable[[], object]) -> float:
    """Return the time that `work` takes, on the best clock that this system has."""
    clock = _best_clock()
    started = clock()
    work()
    return max(clock() - started, 1e-9)


def _best_clock() -> Callable[[], float]:
    """Prefer thread time, which other processes disturb less, unless its tick is coarse.

    On Windows, the tick is 16 ms.
    """
    started, deadline = time.thread_time(), time.perf_counter() + FINE_TICK
    while (tick := time.thread_time() - started) == 0 and time.perf_counter() < deadline:
        pass
    return time.thread_time if 0 < tick < FINE_TICK else time.perf_counter


def take_turns(cases: Mapping[Key, Callable[[], object]], rounds: int) -> dict[Key, FloatArray]:
    """Return each case's seconds per round.

    Cases alternate, so that changes in machine load affect them equally.
    """
    for work in cases.values():
        work()  # compiles, and fills caches
    seconds = np.array([[seconds_of(work) for work in cases.values()] for _ in range(rounds)])
    return dict(zip(cases, seconds.T, strict=True))
