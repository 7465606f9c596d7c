"""An episode of one policy, step by step, for datasets and pictures."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tris_baselines.policies.base import simulation_of
from tris_bench.policies.functions import explain
from tris_bench.policies.loading import Player
from tris_gym import InputError
from tris_gym._support.arrays import ComplexArray, Float32Array


class Step(NamedTuple):
    links: ComplexArray  # (links, units), the true block
    believed_links: ComplexArray
    action: Float32Array
    beamformers: ComplexArray
    reward: float
    info: dict[str, Any]
    next_observation: Float32Array


def roll_out(player: Player, label: str, seed: int) -> Iterator[Step]:
    simulation, observation = simulation_of(player.env), player.observation
    for block in range(simulation.scenario.episode_blocks):
        links = simulation.world.links[0].copy(), simulation.knowledge.links[0].copy()
        try:
            wanted = player.act(observation.copy())
            player.env.get_wrapper_attr("decode")(wanted)
            action = np.array(wanted, np.float32)  # What is stored must be what was played.
            beamformers = player.env.get_wrapper_attr("decode")(action)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{label} failed at seed {seed}, block {block}: {explain(error)}."
            ) from None
        observation, reward, _, _, info = player.env.step(action)
        yield Step(*links, action, beamformers, float(reward), info, observation)
