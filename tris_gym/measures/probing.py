"""Running a measure once on synthetic blocks, to find its shape and to catch mistakes early."""

import dataclasses
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tris_gym.measures.base import Array, Block, Measure, Settings, find_measure
from tris_gym.utils.errors import InputError


class Sizes(NamedTuple):
    units: int
    users: int
    targets: int
    clutter: int
    beams: int
    settings: Settings


class Facts(NamedTuple):
    shape: tuple[int, ...]  # of one block's values: () or (count,)
    uses: frozenset[str]  # its own name, and those of the measures that it calls
    reads_weights: bool
    settings: frozenset[str]  # those that it reads


@lru_cache(maxsize=256)
def probe(measure: Measure, sizes: Sizes) -> Facts:
    """Return what `measure` does on problems of these `sizes`."""
    uses: set[str] = set()
    read: set[str] = set()

    class WatchedSettings(Settings):
        def __getitem__(self, name: str) -> Any:
            read.add(name)
            return super().__getitem__(name)

    class Watched(Block):
        def measure(self, name: str, beams: Array) -> Array:
            uses.add(find_measure(name).name)
            return super().measure(name, beams)

    block, beams = made_up_blocks(sizes)
    reweighted = dataclasses.replace(block, weights=2.0 * block.weights)
    with np.errstate(all="ignore"):  # It may be undefined on these blocks, which are not real.
        watched = Watched(**block.arrays(), settings=WatchedSettings(block.settings))
        values = _first_call(measure, watched, beams)
        alone = block.apply(lambda each: each[-1:]).measure(measure.name, beams[-1:])
        reads_weights = not _agree(values, reweighted.measure(measure.name, beams))
    if not _agree(values[-1:], alone):
        raise InputError(
            f"{measure.who} returns different values for the same block in a batch and alone. It "
            "must not mix the blocks, which lie along the first axis, or draw random numbers. "
            "Check its axis arguments."
        )
    if not values.size:
        raise InputError(
            f"{measure.who} has no entries with {sizes.targets} targets and {sizes.clutter} "
            "clutter directions. Add the targets or clutter that it needs, or leave the measure "
            "out."
        )
    return Facts(values.shape[1:], frozenset(uses), reads_weights, frozenset(read))


def _first_call(measure: Measure, block: Block, beams: Array) -> Array:
    """Return the values. For common mistakes, raise an error that describes the inputs."""
    try:
        return block.measure(measure.name, beams)
    except InputError:
        raise
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        cause = str(error).replace("'Watched' object", "block")
        arrays = ", ".join(f"{name} {each.shape}" for name, each in block.arrays().items())
        raise InputError(
            f"{measure.who} raised {type(error).__name__}: {cause}. It is called with (block, "
            f"beams). In this test call, beams is {beams.shape}, and block has {arrays}, settings, "
            "xp, measure and received."
        ) from error


def made_up_blocks(sizes: Sizes) -> tuple[Block, Array]:
    """Return synthetic read-only blocks and beams. The batch size differs from all other sizes."""
    batch, rng = min(set(range(2, 9)) - set(sizes)), np.random.default_rng(0)

    def normal(count: int, size: float) -> Array:
        return size * rng.normal(size=(batch, sizes.units, 2 * count)).view(complex)

    def plane_waves(count: int) -> Array:
        steps = rng.uniform(-np.pi, np.pi, (batch, 1, count))
        return 1e-3 * np.exp(1j * steps * np.arange(sizes.units)[:, None])

    links = normal(sizes.users, 1e-5), plane_waves(sizes.targets), plane_waves(sizes.clutter)
    peaks = 1e-2 * np.abs(np.concatenate(links[1:], axis=2)).sum(axis=1) ** 2
    noise_power, weights = rng.uniform(1.0, 2.0, (2, batch, sizes.users))
    noise_power *= 1e-12
    block = Block(*links, noise_power, weights, peaks, noise_power[:, :1], sizes.settings)
    return block.apply(read_only), read_only(normal(sizes.beams, 0.03))


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view through which a measure cannot change the environment's arrays."""
    view = array.view()
    view.flags.writeable = False
    return view


def _agree(one: Array, other: Array) -> bool:
    return one.shape == other.shape and np.allclose(one, other, 1e-6, 0.0, equal_nan=True)
