"""The benchmark protocols: the number and the length of the episodes in each.

Protocol 1 uses 100 long episodes. Protocol 2 divides a similar number of blocks into many more
independent episodes, which makes its intervals about ten times narrower.
"""

from collections.abc import Sequence

import numpy as np

from tris_bench.setups import Setup
from tris_gym import InputError, Recording, Scenario
from tris_gym.tasks import task_episodes, task_settings
from tris_gym.utils.seeds import DEFAULT_EPISODES, FEWEST_EPISODES

PROTOCOLS = (1, 2)
MOST_EPISODES, FEWER_EPISODES, FEWEST_IN_PROTOCOL = 10_000, 2500, 1000
# Where blocks are slow to solve, protocol 1 uses only the first blocks of each episode.
SHORT_EPISODES = {"TRIS-ISAC-Crowded-v0": 25, "TRIS-ISAC-Fair-v0": 10}


def choose_protocol(protocol: int | None, sets_size: bool) -> int:
    """Return `protocol` if given. The default is 2, or 1 if the user set the size of the run."""
    if protocol is None:
        return 1 if sets_size else 2
    if isinstance(protocol, bool) or protocol not in PROTOCOLS:
        raise InputError(f"protocol is {protocol!r}. Give 1 or 2.")
    return int(protocol)


def under_protocol(
    protocol: int, setup: Setup, episodes: int | None = None, swept: Sequence[Setup] = ()
) -> tuple[Setup, int]:
    """Return `setup` with the protocol's episode length, and the number of episodes."""
    recording, length = setup.recording, setup.scenario.episode_blocks
    scenarios = [each.scenario for each in (setup, *swept)]
    is_sequential = any(each.is_sequential for each in scenarios[: 1 if protocol == 1 else None])
    if "episode_blocks" not in setup.given:
        if protocol == 2 and not is_sequential and not has_memory(recording):
            length = 1
        elif recording is None and protocol == 1:
            length = SHORT_EPISODES.get(setup.env, length)
        elif recording and not is_sequential and (episodes is None or protocol == 2):
            length = _cut(len(recording.channels), length)
    if episodes is None:
        episodes = DEFAULT_EPISODES
        if protocol == 2:
            size = min(protocol_size(setup.env, each) for each in scenarios)
            longest = max([length, *(each.changes.get("episode_blocks", 1) for each in swept)])
            episodes = size if is_sequential else max(size // longest, min(size, episodes))
        if recording:
            episodes = min(max(len(recording.channels) // length, 1), episodes)
    settings = setup.settings | {"episode_blocks": length}
    return setup.model_copy(update={"settings": settings}), episodes


def protocol_size(env: str, scenario: Scenario) -> int:
    """Return the episodes of protocol 2: those that the id states, or fewer for a slow problem."""
    by_cost, stated = _size_by_cost(scenario), task_episodes(env)
    is_slower = by_cost < _size_by_cost(Scenario(**task_settings(env)))
    return by_cost if stated is None else min(stated, by_cost) if is_slower else stated


def equality_margin(env: str, scenario: Scenario) -> float:
    """Return the difference of scores under which protocol 2 calls two policies equal."""
    return 0.002 if protocol_size(env, scenario) >= MOST_EPISODES else 0.004


def _size_by_cost(scenario: Scenario) -> int:
    if scenario.is_sequential or not scenario.is_compiled or scenario.n_units > 256:
        return FEWEST_IN_PROTOCOL
    is_quick = scenario.n_users <= 2 and scenario.objective != "max_min_rate"
    return MOST_EPISODES if is_quick and scenario.n_units <= 64 else FEWER_EPISODES


def has_memory(recording: Recording | None) -> bool:
    """Whether neighbouring blocks of a file are more alike than distant ones.

    Single blocks of such a file are not independent, and would give intervals that are too narrow.
    The users' directions and powers are compared, by a paired test at three standard errors.
    """
    if recording is None:
        return False
    channels = recording.channels[:MOST_EPISODES]
    if recording.instants is not None or len(channels) < 2 * FEWEST_EPISODES:
        return True
    norms = np.linalg.norm(channels, axis=1) + 1e-300
    directions, levels = channels / norms[:, None], np.log(norms)

    def likeness(lag: int) -> np.ndarray:
        products = np.einsum("bnk,bnk->bk", directions.conj(), np.roll(directions, lag, axis=0))
        return np.hstack([np.abs(products), -np.abs(levels - np.roll(levels, lag, axis=0))])

    excess = likeness(1) - likeness(round(0.382 * len(channels)))  # This lag avoids periodicities.
    excess = excess.reshape(len(channels), 2, -1).mean(axis=2)
    return bool((excess.mean(axis=0) > 3 * excess.std(axis=0) / np.sqrt(len(excess)) + 1e-9).any())


def _cut(n_blocks: int, longest: int) -> int:
    """Return an episode length that gives enough episodes for intervals and omits few blocks."""
    length = min(longest, max(n_blocks // FEWEST_EPISODES, 1))
    if length == longest:
        return length
    return min(range(length, length // 2, -1), key=lambda each: n_blocks % each)
