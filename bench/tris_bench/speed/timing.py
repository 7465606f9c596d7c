"""Timing that stands up to a busy machine."""

import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from tris_gym.arrays import FloatArray

Key = TypeVar("Key")


def seconds_of(work: Callable[[], object]) -> float:
    """Return this thread's processor time, which other processes disturb less than the clock's."""
    started = time.thread_time()
    work()
    return time.thread_time() - started


def take_turns(cases: Mapping[Key, Callable[[], object]], rounds: int) -> dict[Key, FloatArray]:
    """Return each case's seconds per round. Cases alternate, so a slow spell hits them alike."""
    for work in cases.values():
        work()  # compiles, and fills caches
    seconds = np.array([[seconds_of(work) for work in cases.values()] for _ in range(rounds)])
    return dict(zip(cases, seconds.T, strict=True))
