"""One episode of a policy, step by step, for datasets and animations."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tris_baselines.policies.base import simulation_of
from tris_bench.policies.loading import LoadedPolicy
from tris_gym import InputError
from tris_gym.simulation import check_actions
from tris_gym.utils.arrays import ComplexArray, Float32Array
from tris_gym.utils.errors import explain


class Step(NamedTuple):
    links: ComplexArray  # (links, units), the true block
    believed_links: ComplexArray
    action: Float32Array
    beamformers: ComplexArray
    reward: float
    info: dict[str, Any]
    next_observation: Float32Array
    measures: dict[str, Any]  # those that the problem names


def roll_out(loaded: LoadedPolicy, label: str, seed: int) -> Iterator[Step]:
    simulation, observation = simulation_of(loaded.env), loaded.observation
    for block in range(simulation.scenario.episode_blocks):
        links = [
            simulation.links_in_si(each.links, 0)
            for each in (simulation.world, simulation.knowledge)
        ]
        try:
            wanted = check_actions(loaded.act(observation.copy()), (simulation.action_mode.size,))
            action = wanted.astype(np.float32)  # Store exactly the action that was applied.
            observation, reward, _, _, info = loaded.env.step(action)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{label} failed at seed {seed}, block {block}: {explain(error)}."
            ) from None
        measures = simulation.goal.by_name(simulation.measured[0]) if simulation.goal else {}
        played = action, simulation.played[0], float(reward), info, observation
        yield Step(links[0], links[1], *played, measures)
