"""Three disjoint ranges of seeds: benchmark, validation, and training or tuning."""

import hashlib

import numpy as np

DEFAULT_EPISODES = 100  # of protocol 1
FEWEST_EPISODES = 10  # for an interval
# Far from the small seeds that people usually train with.
_FIRST_BENCHMARK_SEED = 1_000_000_000
_FIRST_VALIDATION_SEED = 2_000_000_000
_FIRST_TRAINING_SEED = 2**62


def benchmark_seeds(episodes: int = DEFAULT_EPISODES) -> list[int]:
    """Return the seeds of the first `episodes` benchmark episodes. Never train or tune on them."""
    return list(range(_FIRST_BENCHMARK_SEED, _FIRST_BENCHMARK_SEED + episodes))


def validation_seeds(episodes: int) -> list[int]:
    """Return the seeds of the first `episodes` validation episodes, for comparing checkpoints."""
    return list(range(_FIRST_VALIDATION_SEED, _FIRST_VALIDATION_SEED + episodes))


def training_seeds(count: int, *key: int) -> list[int]:
    """Return `count` training seeds for the run that the integers `key` identify.

    Different keys give unrelated seeds, whereas the ranges seed + i of different runs would
    overlap.
    """
    draws = np.random.SeedSequence(list(key)).generate_state(count, np.uint64)
    return [_FIRST_TRAINING_SEED + int(draw) % _FIRST_TRAINING_SEED for draw in draws]


def state_hash(rng: np.random.Generator, name: str, n_bytes: int) -> int:
    """Return random bits for the purpose `name`, without advancing `rng`."""
    text = name + repr(rng.bit_generator.state["state"])
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=n_bytes).digest())
