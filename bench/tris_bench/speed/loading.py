"""How the time and the memory of loading channels grow with ten times the data."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from tris_bench._support.timing import seconds_of
from tris_gym.io import load_channels
from tris_gym.utils.arrays import ComplexArray

GROWTH = 10
_UNITS, _USERS = 16, 2


def _save_hdf5(path: Path, rows: ComplexArray) -> None:
    with h5py.File(path, "w") as file:
        file["H"] = rows


# Each format's writer, and how many times fewer blocks it gets because it is slow.
_FORMATS: dict[str, tuple[Callable[[Path, ComplexArray], None], int]] = {
    "npy": (np.save, 1),
    "npz": (lambda path, rows: np.savez_compressed(path, H=rows), 5),
    "mat": (lambda path, rows: scipy.io.savemat(path, {"H": rows}, do_compression=True), 5),
    "h5": (_save_hdf5, 1),
    "csv": (partial(np.savetxt, delimiter=","), 100),
}


def measure_loading(quick: bool) -> list[dict[str, Any]]:
    """Return one row per format, which compares a file with one of ten times the blocks.

    Time and memory are those of the larger file. A ratio of 10 is linear.
    """
    blocks, repeats = (2_000, 1) if quick else (20_000, 3)
    rng, results = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for suffix, (save, divisor) in _FORMATS.items():
            path, small = Path(folder) / f"channels.{suffix}", max(1, blocks // divisor)
            costs = []
            for count in (small, GROWTH * small):
                save(path, rng.standard_normal((count * _UNITS, 2 * _USERS)).view(complex))
                costs.append(_cost(path, repeats))
            (small_seconds, small_bytes), (seconds, peak_bytes) = costs
            results.append(
                {
                    "format": suffix,
                    "blocks": GROWTH * small,
                    "time [s]": seconds,
                    "peak [MB]": peak_bytes / 1e6,
                    "time ratio": seconds / small_seconds,
                    "memory ratio": peak_bytes / small_bytes,
                }
            )
    return results


def _cost(path: Path, repeats: int) -> tuple[float, int]:
    """Return the least seconds of `repeats` loads, and the most bytes that one load holds."""
    load = partial(load_channels, path, axes=f"block+unit={_UNITS},user", convention="plain")
    seconds = min(seconds_of(load) for _ in range(repeats))
    tracemalloc.start()
    try:
        load()
        return seconds, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
