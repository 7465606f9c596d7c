"""The registered ids. Each is a set of `Scenario` fields, and the fields combine freely."""

import re
from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from tris_gym.channels.sources import register_channel_source
from tris_gym.model.rewards import register_reward
from tris_gym.model.scenario import Scenario, field_of, merge_settings, suggest_setting
from tris_gym.registry import Origin, Registry
from tris_gym.simulation import KEYWORDS, to_settings
from tris_gym.utils.errors import InputError, check_count

_ID = re.compile(r"([\w.-]+/)?[\w.-]+")


class Task(dict[str, Any]):
    """An id's `Scenario` fields. Its other keywords of `gym.make` stand beside them."""

    benchmark_episodes: int | None = None

    def __init__(self, settings: Mapping[str, Any], keywords: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.keywords = dict(keywords)


class _Tasks(Registry[dict[str, Any]]):
    """A registry that keeps Gymnasium's registry in sync. An id keeps its letter case."""

    def key(self, name: object) -> str:
        spelt = str(name).strip().removeprefix("tris_gym:")
        return {each.lower(): each for each in self}.get(spelt.lower(), spelt)

    def is_valid(self, name: object) -> bool:
        return isinstance(name, str) and bool(_ID.fullmatch(name))

    def naming_rule(self) -> str:
        return "Write it like Mine-v0."

    def put(
        self, key: str, entry: dict[str, Any], origin: Origin | None, run: object = None
    ) -> None:
        keywords = dict(getattr(entry, "keywords", {}))
        gym.registry.pop(key, None)
        gym.register(
            key,
            entry_point="tris_gym.env:TRISISACEnv",
            vector_entry_point="tris_gym.vector:TRISISACVectorEnv",
            disable_env_checker=keywords.pop("disable_env_checker", False),
            kwargs={"task": dict(entry), **keywords},
        )
        super().put(key, entry, origin, run)

    def remove(self, key: str) -> None:
        gym.registry.pop(key, None)
        super().remove(key)


TASKS = _Tasks("environment", "tris_gym.tasks:TASKS")


def register_task(
    env_id: str, *, replace: bool = False, benchmark_episodes: int | None = None, **keywords: Any
) -> None:
    """Register `env_id` for Gymnasium and for `--env`, with any keywords of `gym.make`.

    A function given as `channel_source` or `reward` is registered too, under the id in lower case.
    `benchmark_episodes` is the number of episodes in benchmark protocol 2. By default it depends on
    the size of the problem.
    """
    TASKS.check_free(env_id, replace)
    if env_id in gym.registry and env_id not in TASKS:
        raise InputError(
            f"Another package has already registered the id {env_id!r}. Choose another id."
        )
    try:
        task = _to_task(keywords)
        if benchmark_episodes is not None:
            task.benchmark_episodes = check_count("benchmark_episodes", benchmark_episodes, 1)
    except InputError as error:
        raise InputError(f"The task {env_id!r} cannot be registered. {error}") from None
    name = env_id.lower().replace("/", ".")
    if callable(task.get("channel_source")):
        register_channel_source(name, task["channel_source"], replace=replace)
        task["channel_source"] = name
    if callable(task.keywords.get("reward")):
        register_reward(name, task.keywords["reward"], replace=replace)
        task.keywords["reward"] = name
    TASKS.add(env_id, task, replace)


def _to_task(given: dict[str, Any]) -> Task:
    scenario, limit = given.pop("scenario", None), given.pop("max_episode_steps", None)
    others = [name for name in given if name in (*KEYWORDS, "disable_env_checker")]
    keywords = {name: given.pop(name) for name in others}
    for name in set(map(field_of, given)) - Scenario.model_fields.keys():
        hint = suggest_setting(name, KEYWORDS)
        raise InputError(f"Unknown keyword {name!r}. {hint}")
    settings = merge_settings(to_settings(scenario), given)
    if limit not in (None, -1):  # The commands run whole episodes, so shorten the episode.
        length = Scenario(**settings).episode_blocks
        settings["episode_blocks"] = min(length, Scenario(episode_blocks=limit).episode_blocks)
    stored = dict(Scenario(**settings))
    return Task({name: stored[name] for name in map(field_of, settings)}, keywords)


def task_id(name: str) -> str:
    """Return the id that `name` spells, whatever its letter case or `tris_gym:` prefix."""
    TASKS.find(name)
    return TASKS.key(name)


def task_settings(name: str) -> dict[str, Any]:
    return dict(TASKS.find(name))


def task_keywords(name: str) -> dict[str, Any]:
    """Return the id's modes, reward and channels, where it sets them."""
    keywords = getattr(TASKS.find(name), "keywords", {})
    wanted = ("action", "observation", "reward", "channels", "split")
    return {each: keywords[each] for each in wanted if keywords.get(each) is not None}


def task_episodes(name: str) -> int | None:
    """Return the number of episodes that the id states for protocol 2."""
    return getattr(TASKS.find(name), "benchmark_episodes", None)


def task_departures(name: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Return those of a scenario's `settings`, in their JSON form, that differ from the id's."""
    usual = Scenario(**task_settings(name)).stored()
    return {field: value for field, value in settings.items() if value != usual[field]}


register_task("TRIS-ISAC-v0", benchmark_episodes=10_000)
register_task("TRIS-ISAC-Gain-v0", benchmark_episodes=10_000, objective="gain")
register_task(
    "TRIS-ISAC-MultiTarget-v0",
    benchmark_episodes=10_000,
    n_targets=2,
    n_clutter=1,
    min_gain_fraction=0.38,
)
register_task(
    "TRIS-ISAC-Delayed-v0",
    benchmark_episodes=10_000,
    csi_delay=1,
    csi_error_db=-20.0,
    direction_error_deg=1.0,
    history=4,
)
register_task(
    "TRIS-ISAC-Tracking-v0",
    benchmark_episodes=1000,
    max_track_error_deg=0.55,
    min_gain_fraction=0.0,
)
register_task("TRIS-ISAC-Crowded-v0", benchmark_episodes=2500, n_users=8)
register_task("TRIS-ISAC-Fair-v0", benchmark_episodes=2500, objective="max_min_rate", n_users=4)
register_task(
    "TRIS-ISAC-Varied-v0",
    benchmark_episodes=10_000,
    vary={
        "unit_power_dbm": (-20, 20),
        "min_gain_fraction": (0.5, 0.95),
        "min_rate": (1, 12),  # It applies with objective="gain".
        "rician_factor": (0, 10),
    },
)
register_task(
    "TRIS-ISAC-Traffic-v0",
    benchmark_episodes=2000,
    n_users=4,
    episode_blocks=50,
    traffic_load=20.0,
    gain_memory=0.9,
    min_gain_fraction=0.9,
    action="priorities",
    # The scheduling rules need the channels, and `pairs` is only a summary.
    observation="channels",
)
register_task(
    "TRIS-ISAC-CRB-v0",
    benchmark_episodes=2500,
    objective="crb_deg",
    n_targets=2,
    at_least={"rate": 10},
    min_gain_fraction=0.0,
)
register_task(
    "TRIS-ISAC-Feedback-v0", benchmark_episodes=1000, feedback_error_db=-20.0, block_duration=0.001
)
register_task("TRIS-ISAC-FewBit-v0", benchmark_episodes=10_000, phase_bits=2, min_gain_fraction=0.6)
