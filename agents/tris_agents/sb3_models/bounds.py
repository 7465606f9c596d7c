"""A model whose spaces have other bounds than the environment's, because a wrapper changed them."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from tris_agents.sb3_models.adapted import AdaptedModel
from tris_gym import InputError
from tris_gym.utils.arrays import Float32Array
from tris_gym.utils.errors import InputWarning

_CURE = "load it yourself, and pass it as module:function"


def within_bounds(model: Any, path: Path, env: Any) -> Any:
    """Return the `model` from `path`, with its actions in the bounds of `env` as it is wrapped."""
    trained, given = model.action_space, _space(env, "action")
    if not isinstance(trained, Box):
        raise InputError(f"{path} acts in {trained}, which is not a Box. To use it, {_CURE}.")
    if _differ(model.observation_space, _space(env, "observation")):
        _warn(
            f"{path} was trained on observations with other bounds, so its score may be wrong. "
            f"If a wrapper such as NormalizeObservation changed them, {_CURE}."
        )
    if not _differ(trained, given) or not given.is_bounded():
        return model
    _warn(
        f"{path} was trained with other action bounds, so its actions are mapped linearly, as by "
        f"RescaleAction. If another wrapper set those bounds, {_CURE}."
    )
    return AdaptedModel(model, after=partial(_rescale, trained, given))


def _space(env: Any, kind: str) -> Any:
    return getattr(env, f"single_{kind}_space", None) or getattr(env, f"{kind}_space")


def _differ(one: Any, other: Any) -> bool:
    if not (isinstance(one, Box) and isinstance(other, Box) and one.shape == other.shape):
        return False
    return not (np.allclose(one.low, other.low) and np.allclose(one.high, other.high))


def _rescale(trained: Box, given: Box, action: np.ndarray) -> Float32Array:
    share = (action - trained.low) / (trained.high - trained.low)
    return (given.low + share * (given.high - given.low)).astype(np.float32)


def _warn(line: str) -> None:
    warnings.warn(line, InputWarning, stacklevel=4)
