"""A user's own Stable-Baselines3 model. Loading one unpickles it, which can run any code."""

import json
import zipfile
from pathlib import Path

from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm

from tris_gym import InputError, Scenario
from tris_gym.actions import ACTIONS
from tris_gym.observations import OBSERVATIONS
from tris_gym.simulation import Simulation

# By the module of the policy: A2C shares PPO's, and DDPG shares TD3's.
_LOADERS: dict[str, type[BaseAlgorithm]] = {
    "stable_baselines3.common.policies": PPO,
    "stable_baselines3.sac.policies": SAC,
    "stable_baselines3.td3.policies": TD3,
}


def load_model(path: Path, simulation: Simulation) -> BaseAlgorithm:
    model = _read(path)
    for name in ("action", "observation"):
        trained, given = (getattr(each, f"{name}_space").shape for each in (model, simulation))
        if trained != given:
            raise InputError(
                f"{path} does not fit: its {name} has shape {trained}, and the environment's "
                f"{given}. Use the modes, array and number of users that it was trained with."
            )
    return model


def model_modes(path: Path, scenario: Scenario) -> dict[str, str]:
    """Return the action and observation modes under which the model fits `scenario`."""
    model, modes = _read(path), {}
    for name, table in (("action", ACTIONS), ("observation", OBSERVATIONS)):
        shape = getattr(model, f"{name}_space").shape
        sizes = {key: build(scenario).size for key, build in table.items()}
        fitting = [key for key, size in sizes.items() if (size,) == shape]
        if len(fitting) != 1:
            raise InputError(
                f"{path} does not fit exactly one mode: its {name} has shape {shape}, and this "
                f"scenario offers {sizes}. Use the array and users that it was trained with."
            )
        modes[name] = fitting[0]
    return modes


def _read(path: Path) -> BaseAlgorithm:
    try:
        with zipfile.ZipFile(path) as archive:
            module = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (OSError, zipfile.BadZipFile, KeyError, ValueError) as error:
        raise InputError(
            f"Cannot read {path} as a Stable-Baselines3 model: {error}. Save it with model.save()."
        ) from None
    if module not in _LOADERS:
        raise InputError(
            f"{path} has a policy from {module}. Load it yourself, and pass it as module:function."
        )
    # Only the actor is wanted, so nothing is spent on training buffers or schedules.
    unused = {"buffer_size": 1, "n_envs": 1, "learning_rate": 0.0}
    return _LOADERS[module].load(path, device="cpu", custom_objects=unused)
