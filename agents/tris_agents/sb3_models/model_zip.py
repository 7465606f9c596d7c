"""A user's own Stable-Baselines3 model. Loading one unpickles it, which can run any code."""

import json
import math
import pkgutil
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm

from tris_gym import InputError, Scenario
from tris_gym.actions import ACTIONS
from tris_gym.observations import OBSERVATIONS
from tris_gym.simulation import Simulation

# By the module of the policy: A2C shares PPO's, and DDPG shares TD3's.
_ALGORITHMS = {
    "stable_baselines3.common.policies": "stable_baselines3:PPO",
    "stable_baselines3.sac.policies": "stable_baselines3:SAC",
    "stable_baselines3.td3.policies": "stable_baselines3:TD3",
    "tris_agents.networks.policies": "stable_baselines3:PPO",
    "sb3_contrib.ars.policies": "sb3_contrib:ARS",
    "sb3_contrib.common.recurrent.policies": "sb3_contrib:RecurrentPPO",
    "sb3_contrib.crossq.policies": "sb3_contrib:CrossQ",
    "sb3_contrib.tqc.policies": "sb3_contrib:TQC",
}


def load_model(path: Path, simulation: Simulation) -> BaseAlgorithm:
    model = _read(path)
    for name in ("action", "observation"):
        trained, given = (getattr(each, f"{name}_space").shape for each in (model, simulation))
        if trained != given:
            if name == "observation":
                _refuse_stacked(path, trained, {simulation.observation_name: math.prod(given)})
            raise InputError(
                f"{path} does not fit: its {name} has shape {trained}, and the environment's "
                f"{given}. Use the modes, array and number of users that it was trained with."
            )
    return model


def model_modes(path: Path, scenario: Scenario, preferred: Mapping[str, Any]) -> dict[str, str]:
    """Return the action and observation modes under which the model fits `scenario`.

    Only their sizes tell. Where several fit, the `preferred` one of each kind is taken.
    """
    model = _read(path)
    modes: dict[str, str] = {}
    for name, table in (("action", ACTIONS), ("observation", OBSERVATIONS)):
        shape, sizes = getattr(model, f"{name}_space").shape, {}
        for key, build in table.items():
            with suppress(Exception):  # A plug-in's mode may not suit this scenario.
                sizes[key] = build(scenario).size
        fitting = [key for key, size in sizes.items() if (size,) == shape]
        if table.key(preferred.get(name)) in fitting:
            fitting = [table.key(preferred[name])]
        if "pairs" in fitting[1:]:  # Where another has its size, it goes with its own action alone.
            fitting = [
                key for key in fitting if (key == "pairs") == (modes["action"] == "priorities")
            ]
        if name == "observation" and not fitting:
            _refuse_stacked(path, shape, sizes)
        if len(fitting) != 1:
            cure = "Use the array and users that it was trained with."
            raise InputError(
                f"{path} does not fit exactly one mode: its {name} has shape {shape}, and this "
                f"scenario offers {sizes}. {f'Name one, as in [{name}=MODE].' if fitting else cure}"
            )
        modes[name] = fitting[0]
    return modes


def _refuse_stacked(path: Path, shape: tuple[int, ...] | None, sizes: Mapping[str, int]) -> None:
    """Refuse a model whose observation is several of those that have these `sizes`."""
    for mode, size in sizes.items():
        n_frames, rest = divmod(math.prod(shape or ()), size)
        if n_frames > 1 and not rest:
            raise InputError(
                f"{path} takes observations of shape {shape}, which is {n_frames} frames of "
                f"{mode!r}. It was probably trained with VecFrameStack or FrameStackObservation. "
                "Load it yourself, stack the frames, and pass it as module:function. If it was "
                "trained without stacking, use the settings of its training."
            )


def _read(path: Path) -> BaseAlgorithm:
    algorithm = _algorithm(path)
    # Only the actor is wanted, so nothing is spent on training buffers or schedules.
    unused = {"buffer_size": 1, "n_envs": 1, "learning_rate": 0.0}
    try:
        return algorithm.load(path, device="cpu", custom_objects=unused)
    except Exception as error:  # A pickle can fail in any way.
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        raise InputError(
            f"{algorithm.__name__} cannot load {path} ({cause}). Use the versions and the modules "
            "that it was saved with, or load it yourself and pass it as module:function."
        ) from None


def _algorithm(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            stored = json.loads(archive.read("data"))
        module = stored["policy_class"]["__module__"]
    except (OSError, zipfile.BadZipFile, KeyError, ValueError) as error:
        raise InputError(
            f"Cannot read {path} as a Stable-Baselines3 model: {error}. Save it with model.save()."
        ) from None
    if module not in _ALGORITHMS:
        raise InputError(
            f"{path} has a policy from {module}. Load it yourself, and pass it as module:function."
        )
    is_trpo = "cg_max_steps" in stored  # It shares PPO's policy too.
    try:
        return pkgutil.resolve_name("sb3_contrib:TRPO" if is_trpo else _ALGORITHMS[module])
    except ImportError:
        raise InputError(f"{path} is from sb3-contrib. Run: pip install sb3-contrib") from None
