"""The `neural` agent: a `BeamNetwork` between the `channels` observation and raw beamformers."""

import numpy as np
import torch

from tris_agents.networks.beam_network import BeamNetwork, Blocks
from tris_agents.storage.card import Weights
from tris_baselines import Policy
from tris_gym import Scenario
from tris_gym._support.arrays import ComplexArray, Float32Array, FloatArray
from tris_gym.actions.beamformers import BeamformerAction
from tris_gym.model.scaled import scale_blocks
from tris_gym.observations.channels import ChannelObservation


class NeuralAgent(Policy):
    def __init__(self, weights: Weights, scenario: Scenario, depth: int, width: int) -> None:
        self.network = BeamNetwork(depth, width).double()
        self.network.load_state_dict({name: torch.tensor(each) for name, each in weights.items()})
        self._scenario = scenario
        self._reader, self._writer = ChannelObservation(scenario), BeamformerAction(scenario)

    def act(self, observations: Float32Array) -> Float32Array:
        scenario = self._scenario
        estimates, min_fractions = self._reader.unpack(observations)
        with torch.inference_mode():
            formed = self.network(to_blocks(scenario, estimates[:, 0], min_fractions)).numpy()
        beams = np.zeros((len(observations), scenario.n_units, scenario.n_beams), complex)
        beams[..., : scenario.n_users + 1] = formed * np.sqrt(scenario.unit_power)
        return self._writer.encode(beams)


def to_blocks(scenario: Scenario, links: ComplexArray, min_fractions: FloatArray) -> Blocks:
    """Return SI `links` (batch, links, units) free of units, as tensors."""
    scaled = scale_blocks(links, min_fractions, scenario.rules())
    arrays = scaled.channels, scaled.targets, scaled.weights, scaled.min_rates, min_fractions
    return Blocks(*map(torch.tensor, arrays))
