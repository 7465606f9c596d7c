"""What the trainers with a torch network of their own share."""

from typing import Any

import torch

from tris_agents.storage.card import Weights


class TorchTrainer:
    """The `weights`, `state` and `restore` of a `Trainer` with one network and one optimiser."""

    _network: torch.nn.Module
    _optimiser: torch.optim.Optimizer

    def weights(self) -> Weights:
        return {name: each.numpy().copy() for name, each in self._network.state_dict().items()}

    def state(self) -> dict[str, Any]:
        return {"network": self._network.state_dict(), "optimiser": self._optimiser.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self._network.load_state_dict(state["network"])
        self._optimiser.load_state_dict(state["optimiser"])
