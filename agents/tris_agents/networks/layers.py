"""Dense layers by name, so that one forward pass serves NumPy to act and torch to learn."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tris_agents.storage.card import Weights

Array = Any  # of NumPy or of torch
Shapes = dict[str, tuple[int, int]]  # the inputs and outputs of each layer


def dense(weights: Mapping[str, Array], name: str, inputs: Array) -> Array:
    return inputs @ weights[f"{name}_weight"] + weights[f"{name}_bias"]


def relu(values: Array) -> Array:
    return np.maximum(values, 0.0) if isinstance(values, np.ndarray) else values.relu()


def check_shapes(weights: Weights, shapes: Shapes) -> Weights:
    """Return `weights`, or raise a `KeyError` if they are not those of these layers."""
    wanted: dict[str, tuple[int, ...]] = {f"{name}_weight": each for name, each in shapes.items()}
    wanted |= {f"{name}_bias": each[1:] for name, each in shapes.items()}
    if {name: each.shape for name, each in weights.items()} != wanted:
        raise KeyError("shapes")
    return weights
