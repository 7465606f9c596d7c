"""The `unfolded` agent: the network, between the `channels` observation and raw beamformers."""

import math

import numpy as np

from tris_agents.learners.unfolded.blocks import Reader
from tris_agents.learners.unfolded.layout import make_layout, weight_shapes
from tris_agents.learners.unfolded.network import Network
from tris_agents.storage.card import Weights
from tris_baselines import Policy
from tris_gym import InputError, Scenario
from tris_gym.actions.beamformers import BeamformerAction
from tris_gym.utils.arrays import ComplexArray, Float32Array

CHUNK_PAIRS = 4096  # of links and beams in one pass, so that its arrays stay in the cache


class UnfoldedAgent(Policy):
    """It runs in NumPy, and needs no torch."""

    def __init__(self, weights: Weights, scenario: Scenario, depth: int, width: int) -> None:
        shapes = weight_shapes(scenario, depth, width)
        if any(weights[name].shape != shape for name, shape in shapes.items()):
            raise KeyError("shapes")
        self.weights, self._depth = weights, depth
        self._layout = make_layout(scenario, len(weights.get("directions", ())))
        self._reader, self._writer = Reader(scenario), BeamformerAction(scenario)
        self._amplitude = math.sqrt(scenario.unit_power)

    def act(self, observations: Float32Array) -> Float32Array:
        size = max(CHUNK_PAIRS // self._layout.own.size, 1)
        chunks = (observations[at : at + size] for at in range(0, len(observations), size))
        return self._writer.encode(np.concatenate([*map(self._beams, chunks)]) * self._amplitude)

    def _beams(self, observations: Float32Array) -> ComplexArray:
        """Return the beams (batch, units, beams), at a unit power of 1."""
        with np.errstate(all="ignore"):  # The error below says more than NumPy's warning.
            network = Network(self.weights, self._layout, self._reader.read(observations), np)
            beams = network.run(self._depth)[1].mT
        if not np.isfinite(beams).all():
            raise InputError(
                "The unfolded network gave a NaN. Check that each measure of the problem guards "
                "its divisions, roots and logarithms, because a beam can be zero."
            )
        return beams
