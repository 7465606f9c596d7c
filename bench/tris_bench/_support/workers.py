"""Running jobs on this machine's cores, or on a Dask cluster."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import TypeVar

import joblib

from tris_gym import InputError
from tris_gym.plugins.workers import Registrations, worker_pool
from tris_gym.utils.extras import require_extra

Item = TypeVar("Item")
Result = TypeVar("Result")
CONNECT_SECONDS = 10
FIRST_WORKER_SECONDS = 120
_DIED = (
    "A worker process died, perhaps because it ran out of memory or a policy crashed. Finished "
    "episodes are kept. Repeat the command to continue."
)


def check_workers(n_jobs: int, scheduler: str | None = None) -> None:
    if n_jobs == 0:
        raise InputError("--jobs cannot be 0. Give a number of processes, or -1 for every core.")
    if scheduler and n_jobs != -1:
        raise InputError(
            "--jobs has no effect with --scheduler, because the scheduler's workers run the "
            "episodes. Leave out --jobs."
        )
    if scheduler:
        require_extra("cluster", "--scheduler")


def run_all(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int, scheduler: str | None
) -> Iterator[tuple[int, Result]]:
    """Yield each item's index and result as it finishes. `n_jobs` -1 is every core."""
    check_workers(n_jobs, scheduler)
    if not items:
        return
    function = partial(_with_plugins, Registrations(), function)
    if scheduler:
        yield from _on_cluster(function, items, scheduler)
        return
    n_jobs = min(joblib.effective_n_jobs(n_jobs), len(items))
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = worker_pool(n_jobs, return_as="generator_unordered")
    calls = (joblib.delayed(_indexed)(function, *each) for each in enumerate(items))
    try:
        with warnings.catch_warnings():
            # loky mistakes loading torch for a memory leak, and replaces the worker. No job is
            # lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            yield from parallel(calls)
    except BrokenProcessPool:
        raise InputError(_DIED) from None


def _with_plugins(plugins: Registrations, function: Callable[[Item], Result], item: Item) -> Result:
    plugins.restore()
    return function(item)


def _indexed(function: Callable[[Item], Result], index: int, item: Item) -> tuple[int, Result]:
    return index, function(item)


def _on_cluster(
    function: Callable[[Item], Result], items: Sequence[Item], address: str
) -> Iterator[tuple[int, Result]]:
    from distributed import Client, KilledWorker, as_completed
    from distributed.client import FutureCancelledError

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"{address} has no workers. Start some with `dask worker`.") from None
        futures = [
            client.submit(_indexed, function, *each, pure=False) for each in enumerate(items)
        ]
        try:
            # The scheduler gives a lost worker's jobs to the others.
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
        except KilledWorker:
            raise InputError(_DIED) from None
        except FutureCancelledError:
            raise InputError(
                f"The connection to the scheduler at {address} was lost. Repeat the command to "
                "continue."
            ) from None
