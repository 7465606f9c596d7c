"""The registered ids. Each is a set of `Scenario` fields, and the fields combine freely."""

from typing import Any

import gymnasium as gym

from tris_gym._support.errors import InputError, suggest
from tris_gym.model.scenario import Scenario

TASKS: dict[str, dict[str, Any]] = {
    "TRIS-ISAC-v0": {},
    "TRIS-ISAC-Gain-v0": {"objective": "gain"},
    "TRIS-ISAC-MultiTarget-v0": {"n_targets": 2, "n_clutter": 1, "min_gain_fraction": 0.38},
    "TRIS-ISAC-Delayed-v0": {
        "csi_delay": 1,
        "csi_error_db": -20.0,
        "direction_error_deg": 1.0,
        "history": 4,
    },
    "TRIS-ISAC-Tracking-v0": {"max_track_error_deg": 0.55, "min_gain_fraction": 0.0},
    "TRIS-ISAC-Crowded-v0": {"n_users": 8},
}


def task_id(name: str) -> str:
    """Return the id that `name` spells, whatever its letter case or `tris_gym:` prefix."""
    ids = {env_id.lower(): env_id for env_id in TASKS}
    key = name.strip().lower().removeprefix("tris_gym:")
    if key not in ids:
        raise InputError(f"Unknown environment {name!r}. {suggest(name, TASKS)}")
    return ids[key]


def task_settings(name: str) -> dict[str, Any]:
    return dict(TASKS[task_id(name)])


def task_departures(name: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Return those of a scenario's `settings`, in their JSON form, that differ from the id's."""
    usual = Scenario(**task_settings(name)).model_dump(mode="json")
    return {field: value for field, value in settings.items() if value != usual[field]}


def register_tasks() -> None:
    for env_id, settings in TASKS.items():
        gym.register(
            env_id,
            entry_point="tris_gym.env:TRISISACEnv",
            vector_entry_point="tris_gym.vector:TRISISACVectorEnv",
            kwargs={"task": settings},
        )
