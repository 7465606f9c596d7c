"""A graph network from the `pairs` observation to the `priorities` action.

Each user's state h_k starts from its own features. With e_kj those of a pair, a round is

    m_k = sum_j relu(A h_k + B h_j + C e_kj) / 4,    h_k <- h_k + V relu(U h_k + M m_k)

A user's entry of the action is read off its state, and the gain's off their mean. All users share
the weights, so these fit any number of users, and reordering the users reorders the action.
"""

from collections.abc import Mapping

import numpy as np

from tris_agents.networks.layers import Array, Shapes, check_shapes, dense, relu
from tris_agents.networks.mlp import check_observations
from tris_agents.storage.card import Weights
from tris_baselines import Policy
from tris_gym import Scenario
from tris_gym.actions.priorities import PriorityAction
from tris_gym.observations.pairs import PAIR_SIZE, PairObservation
from tris_gym.utils.arrays import Float32Array

GRAPH_MODES = "priorities", "pairs"


def graph_shapes(user_size: int, depth: int, width: int) -> Shapes:
    shapes = {"input": (user_size, width)}
    for layer in range(depth):
        shapes[f"users{layer}"] = width, 4 * width  # A, B and U
        shapes[f"pairs{layer}"] = PAIR_SIZE, width
        shapes[f"messages{layer}"] = width, 2 * width
        shapes[f"change{layer}"] = 2 * width, width
    return shapes | {"output": (width, 2)}


def run_graph(
    weights: Mapping[str, Array], observations: Array, n_users: int
) -> tuple[Array, Array]:
    """Return an output for each user (batch, users), and one for the block (batch, 1)."""
    first_pair = observations.shape[1] - n_users * n_users * PAIR_SIZE
    users = observations[:, :first_pair].reshape(len(observations), n_users, -1)
    pairs = observations[:, first_pair:].reshape(len(observations), -1, PAIR_SIZE)
    states = dense(weights, "input", users)
    width, layer = states.shape[2], 0
    while f"users{layer}_bias" in weights:
        parts = dense(weights, f"users{layer}", states)
        edges = (pairs @ weights[f"pairs{layer}_weight"]).reshape(-1, n_users, n_users, width)
        edges += (parts[..., :width] + weights[f"pairs{layer}_bias"])[:, :, None]
        edges += parts[:, None, :, width : 2 * width]
        messages = dense(weights, f"messages{layer}", relu(edges).sum(2) / 4.0)
        states = states + dense(weights, f"change{layer}", relu(parts[..., 2 * width :] + messages))
        layer += 1
    outputs = dense(weights, "output", states)
    return outputs[..., 0], outputs[..., 1:].mean(1)


class GraphAgent(Policy):
    def __init__(self, weights: Weights, scenario: Scenario, depth: int, width: int) -> None:
        reader = PairObservation(scenario)
        self.weights = check_shapes(weights, graph_shapes(reader.user_size, depth, width))
        self.observation_size, self._n_users = reader.size, scenario.n_users
        self._action_size = PriorityAction(scenario).size

    def act(self, observations: Float32Array) -> Float32Array:
        values = check_observations(observations, self.observation_size)
        outputs = np.concatenate(run_graph(self.weights, values, self._n_users), axis=1)
        return outputs[:, : self._action_size].clip(-1.0, 1.0)
