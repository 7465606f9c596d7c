"""The `neural` agent: a `BeamNetwork` between the `channels` observation and raw beamformers."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tris_agents.learners.neural.compiled import run_compiled, stack_layers
from tris_agents.storage.card import Weights
from tris_baselines import Policy
from tris_gym import InputError, Scenario
from tris_gym.actions.beamformers import BeamformerAction
from tris_gym.model.scaled import scale_blocks
from tris_gym.observations.channels import ChannelObservation
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray

if TYPE_CHECKING:
    from tris_agents.learners.neural.network import BeamNetwork, Blocks


class NeuralAgent(Policy):
    """It acts in compiled code. `network` is the same function in torch."""

    def __init__(
        self, weights: Weights, scenario: Scenario, depth: int, width: int, safe_step: bool = False
    ) -> None:
        if (scenario.n_targets, scenario.n_clutter) != (1, 0):
            raise InputError("neural needs one target and no clutter. Change the environment.")
        self._layers, self._safe_step = stack_layers(weights, depth, width), safe_step
        self._weights, self._arguments = weights, (depth, width, safe_step)
        self._scenario, self._rules = scenario, scenario.rules()
        self._reader, self._writer = ChannelObservation(scenario), BeamformerAction(scenario)

    @cached_property
    def network(self) -> "BeamNetwork":
        import torch

        from tris_agents.learners.neural.network import BeamNetwork

        network = BeamNetwork(*self._arguments).double()
        network.load_state_dict({name: torch.tensor(each) for name, each in self._weights.items()})
        return network

    def act(self, observations: Float32Array) -> Float32Array:
        scenario = self._scenario
        estimates, min_fractions = self._reader.unpack(observations)
        rules = self._reader.with_rates(self._rules, observations)
        blocks = scale_blocks(estimates[:, 0], min_fractions, rules)
        beams = run_compiled(
            self._layers, blocks._replace(n_beams=scenario.n_beams), self._safe_step
        )
        return self._writer.encode(beams * math.sqrt(scenario.unit_power))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_layers" not in state:  # Version 0.1.0 kept only the torch network.
            network = state["network"]
            weights = {name: each.numpy() for name, each in network.state_dict().items()}
            NeuralAgent.__init__(self, weights, self._scenario, len(network.layers), network.width)


def to_blocks(scenario: Scenario, links: ComplexArray, min_fractions: FloatArray) -> "Blocks":
    """Return SI `links` (batch, links, units) free of units, as the tensors of `network`."""
    from tris_agents.learners.neural.network import as_tensors

    return as_tensors(scale_blocks(links, min_fractions, scenario.rules()))
