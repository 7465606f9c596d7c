"""The observation statistics of a model that was trained under `VecNormalize`.

They are a pickle, so loading them can run any code, as loading the model can.
"""

import os
import pickle
import re
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np

from tris_agents.sb3_models.adapted import AdaptedModel
from tris_gym import InputError
from tris_gym.io.reading import existing_file, reading
from tris_gym.utils.errors import InputWarning

# True looks beside the model, and False or None means raw observations.
StatisticsChoice = str | os.PathLike[str] | Literal[True, False] | None
_NAMES = ("vecnormalize.pkl", "vec_normalize.pkl")
# Statistics that were saved later than a checkpoint have drifted, by under 0.5 after 1,000 steps.
# For a model that was trained on raw observations, the same ratio is usually above 1.
_MOST_DRIFT = 0.6


class NormalisedModel(AdaptedModel):
    """A model that takes raw observations."""

    def __init__(self, model: Any, statistics_file: Path) -> None:
        statistics = _read(statistics_file, model)
        super().__init__(model, before=statistics.normalize_obs)
        self.statistics, self.statistics_file = statistics, statistics_file


def with_statistics(model: Any, path: Path, choice: StatisticsChoice) -> Any:
    """Return the `model` from `path`, with the statistics that it was trained with."""
    normalised = _may_be_normalised(model)
    if not choice or (choice is True and normalised is False):
        return model
    found = find_statistics(path, choice)
    if found:
        adapted = NormalisedModel(model, found)
        if choice is not True or not _contradicts(model, adapted.statistics):
            return adapted
        line = f"{found} does not match the last observations of {path}, so"
    elif normalised:
        was = "may have been" if _is_off_policy(model) else "was"
        line = f"{path} {was} trained under VecNormalize, but its statistics are not beside it, so"
    else:
        return model
    warnings.warn(
        f"{line} the model gets raw observations, and its score may be wrong. Name its statistics: "
        f"{path}[vecnormalize=FILE]. If it was trained without any, give vecnormalize=none.",
        InputWarning,
        stacklevel=3,
    )
    return model


def find_statistics(path: Path, choice: StatisticsChoice = True) -> Path | None:
    """Return the statistics of the model at `path`: those named, or those in a usual place."""
    if choice is not True:
        return existing_file(str(choice)) if choice else None
    folder = path.parent
    # CheckpointCallback's name for those of the same step, then names after the model's.
    stems = [re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem), f"{path.stem}_vecnormalize"]
    places = [folder / f"{stem}.pkl" for stem in stems if stem != path.stem]
    places += [each / name for each in (folder / path.stem, folder) for name in _NAMES]
    # RL Zoo keeps them with its settings, in a folder named after the environment.
    places += [each.with_name(_NAMES[0]) for each in sorted(folder.glob("*/config.yml"))]
    return next((place for place in places if place.is_file()), None)


def _may_be_normalised(model: Any) -> bool | None:
    """Return False if the zip's last observations prove it raw, and None if it holds none."""
    seen, raw = model._last_obs, model._last_original_obs
    if seen is None:
        return None
    # Raw observations share any constant entry, which normalising would take to zero.
    if raw is None or ((seen == raw) & (raw != 0)).any():
        return False
    # Normalising keeps the order of the copies in each entry, and a step does not.
    is_reordered = (np.diff(seen, axis=0) * np.diff(raw, axis=0) < 0).any()
    return not (_is_off_policy(model) and is_reordered)


def _contradicts(model: Any, statistics: Any) -> bool:
    """Whether `statistics` fail to turn the model's last raw observation into the one it saw."""
    seen, raw = model._last_obs, model._last_original_obs
    if seen is None or not _is_off_policy(model):
        return False
    error, change = np.abs(statistics.normalize_obs(raw) - seen), np.abs(raw - seen)
    return bool(error.mean() > _MOST_DRIFT * change.mean())


def _is_off_policy(model: Any) -> bool:
    """Whether the zip holds a raw observation even without `VecNormalize`.

    It is then the one before the last. Under `VecNormalize`, it is the last one itself.
    """
    return hasattr(model, "replay_buffer")


def _read(path: Path, model: Any) -> Any:
    with reading(path), path.open("rb") as file:
        statistics = pickle.load(file)
    if not hasattr(statistics, "normalize_obs"):
        raise InputError(f"{path} holds no VecNormalize. Give what VecNormalize.save() wrote.")
    if (shape := statistics.observation_space.shape) != model.observation_space.shape:
        raise InputError(
            f"{path} is for observations of shape {shape}, and the model's have "
            f"{model.observation_space.shape}. Name the model's own with vecnormalize=FILE."
        )
    return statistics
