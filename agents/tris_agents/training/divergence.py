"""The error for a run that diverges, which names its last good checkpoint."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tris_agents.learners.base import BaseRecipe
from tris_agents.storage.card import Weights
from tris_agents.training.curve import Point
from tris_gym import InputError

# torch's distributions have no error type of their own for parameters that are not finite.
_NOT_FINITE = re.compile(r"\bnan\b|found invalid values", re.IGNORECASE)
_LARGEST_WEIGHT = 1e6  # Sound ones are of order 1, and a few layers of these overflow.


def check_bounded(weights: Weights) -> Weights:
    if not all((np.abs(each) < _LARGEST_WEIGHT).all() for each in weights.values()):
        raise FloatingPointError
    return weights


@contextmanager
def explaining_divergence(folder: Path, curve: list[Point], recipe: BaseRecipe) -> Iterator[None]:
    try:
        with np.errstate(over="raise"):
            yield
    except (FloatingPointError, ValueError, RuntimeError) as error:
        if not (isinstance(error, FloatingPointError) or _NOT_FINITE.search(str(error))):
            raise
        left = "There is no checkpoint yet."
        if curve:
            best = max(reversed(curve), key=lambda point: point.score)
            left = (
                f"The last good checkpoint is of step {curve[-1].steps}, and {folder} holds the "
                f"agent of step {best.steps}, which scores {100 * best.score:.2f} %."
            )
        raise InputError(
            f"Training diverged: the network's values are no longer finite. {left} Train into "
            f"another --out with less than --recipe learning_rate={recipe.learning_rate:g}."
        ) from None
