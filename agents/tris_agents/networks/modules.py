"""The graph network and the symmetric network as torch modules, for any algorithm to train."""

import torch
from torch import Tensor, nn

from tris_agents.networks.graph import graph_shapes, run_graph
from tris_agents.networks.layers import Shapes
from tris_agents.networks.symmetric import Sizes, run_symmetric, symmetric_shapes
from tris_agents.storage.card import Weights


class _Network(nn.Module):
    def __init__(self, shapes: Shapes) -> None:
        super().__init__()
        self.layers = nn.ParameterDict()
        for name, (n_inputs, n_outputs) in shapes.items():
            bound = (0.05 if name.startswith("output") else 1.0) / n_inputs**0.5
            self.layers[f"{name}_weight"] = torch.empty(n_inputs, n_outputs).uniform_(-bound, bound)
            self.layers[f"{name}_bias"] = torch.zeros(n_outputs)

    def weights(self) -> Weights:
        """Return a copy of the weights, as an agent stores them."""
        return {name: each.detach().cpu().numpy().copy() for name, each in self.layers.items()}

    def load_weights(self, weights: Weights) -> None:
        self.layers.load_state_dict({name: torch.tensor(each) for name, each in weights.items()})


class GraphNetwork(_Network):
    """`depth` rounds of messages, on `pairs` observations with `user_size` numbers per user."""

    def __init__(self, user_size: int, depth: int, width: int) -> None:
        super().__init__(graph_shapes(user_size, depth, width))

    def forward(self, observations: Tensor, n_users: int) -> Tensor:
        """Return (batch, users + 1): an output for each user, and one for the block."""
        return torch.cat(run_graph(dict(self.layers), observations, n_users), dim=1)


class SymmetricNetwork(_Network):
    def __init__(self, depth: int, width: int) -> None:
        super().__init__(symmetric_shapes(depth, width))

    def forward(self, observations: Tensor, sizes: Sizes) -> Tensor:
        return run_symmetric(dict(self.layers), observations, sizes, torch)
