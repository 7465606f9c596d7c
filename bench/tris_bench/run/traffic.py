"""What a record holds of an episode with traffic."""

from typing import Any

import numpy as np

from tris_baselines.scheduling.hindsight import best_in_hindsight
from tris_bench.setups import Setup
from tris_gym import Scenario

_PER_USER = ("delivered", "dropped")


def traffic_names(scenario: Scenario) -> list[str]:
    """Return the columns that traffic adds to a policy's record."""
    per_user = [f"{name} {user}" for name in _PER_USER for user in range(scenario.n_users)]
    return ["waited", *per_user] * scenario.has_traffic


def traffic_values(info: dict[str, Any]) -> list[float]:
    """Return one block of those columns."""
    if "waited" not in info:
        return []
    return [info["waited"].sum(), *(amount for name in _PER_USER for amount in info[name])]


def reference_columns(setup: Setup, seed: int, with_ceiling: bool) -> dict[str, list[float]]:
    """Return what arrives in each block, and what becomes of it in the best schedule."""
    simulation, links, amounts = setup.start(seed), [], []
    assert simulation.knowledge.queues
    arrivals = simulation.knowledge.queues.arrivals
    for _ in range(simulation.scenario.episode_blocks):
        links.append(simulation.links_in_si(simulation.world.links, 0))
        amounts.append(arrivals.amounts[0].copy())
        simulation.world.advance(simulation.copies)
        arrivals.advance(simulation.copies)
    arrived = np.array(amounts)
    columns = {"earned": arrived.sum(axis=1), "counted": np.ones(len(arrived))}
    columns |= {f"arrived {user}": each for user, each in enumerate(arrived.T)}
    if with_ceiling:
        best = best_in_hindsight(simulation.episode_scenario(0), np.array(links), arrived)
        columns |= {name: each.sum(axis=1) for name, each in best._asdict().items()}
    return {name: each.tolist() for name, each in columns.items()}
