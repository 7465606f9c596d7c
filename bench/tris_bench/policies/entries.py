"""Reading `[LABEL=]SOURCE[OPTION=VALUE,...]`. Entries that share a label are pooled."""

import glob
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, Literal

from tris_agents import shipped_names
from tris_agents.loading import is_model_zip
from tris_agents.storage.card import read_card
from tris_baselines import POLICIES
from tris_bench._support.stored import Stored
from tris_bench.policies.options import Pattern, parse_options
from tris_gym import InputError
from tris_gym.registry import PLUGIN_HINT
from tris_gym.utils.errors import suggest

Kind = Literal["baseline", "agent", "model", "function"]
MODES = ("action", "observation")
BATCH, TRAINING_STEPS = "batch", "training_steps"  # options for the benchmark, not the policy
OUR_OPTIONS = (*MODES, BATCH, TRAINING_STEPS)
ENV_FIELD = "{env}"
_SAME_AGENT = {
    "reward",
    "algo",
    "action",
    "observation",
    "scenario",
    "recipe",
    "channels_digest",
    "split",
}


class Entry(Stored):
    label: str
    kind: Kind
    source: str
    options: dict[str, Any] = {}  # noqa: RUF012

    @property
    def training_steps(self) -> int | None:
        """The training steps that the user has stated."""
        steps: Any = self.options.get(TRAINING_STEPS)
        return int(steps) if type(steps) in (int, float) and steps == int(steps) > 0 else None


def parse_entries(texts: Sequence[str | Path], env: str = ENV_FIELD) -> list[Entry]:
    """Return an entry per run. Unlabelled agents that differ only in their seed share a label.

    The id `env` takes the place of {env} in a path or an option, and not in a label.
    """
    entries = {}
    for text in map(str, texts):
        label, pattern, options = _split(text.replace(ENV_FIELD, env))
        label = label.replace(env, ENV_FIELD) if ENV_FIELD in text else label
        is_named = options or ENV_FIELD in text
        for source, own in product(_expand(pattern), _expand_options(options)):
            entry = _entry(label or (text if is_named else source), source, own)
            entries[entry.digest()] = entry
    return _pool_seeds(list(entries.values()))


def _pool_seeds(entries: list[Entry]) -> list[Entry]:
    pools: dict[str, dict[int, int]] = defaultdict(dict)  # the entries' places by their seeds
    for index, entry in enumerate(entries):
        if entry.kind == "agent" and entry.label == entry.source not in shipped_names():
            card = read_card(Path(entry.source))
            trained = card.model_dump_json(include=_SAME_AGENT)
            pools[trained].setdefault(card.seed, index)
    for pool in pools.values():
        first, *others = pool.values()
        label = f"{entries[first].source} and {len(others)} more"
        for index in pool.values() if others else ():
            entries[index] = entries[index].model_copy(update={"label": label})
    return entries


def parse_entry(text: str, env: str = ENV_FIELD) -> Entry:
    entries = parse_entries([text], env)
    if len(entries) > 1:
        raise InputError(
            f"{text} matches {len(entries)} policies. This command takes only one, so give a more "
            "specific name."
        )
    return entries[0]


def _split(text: str) -> tuple[str, str, dict[str, Any]]:
    if _exists(text):
        return "", text, {}
    rest, options = text, {}
    if found := re.fullmatch(r"(.+?)\[(\w+\s*=.*)\]", text, re.DOTALL):
        rest, options = found[1], parse_options(found[2])
    splits = [(rest[:at], rest[at + 1 :]) for at, sign in enumerate(rest) if sign == "="]
    # A path may hold "=" too, so a split that leaves a real one goes first.
    label, source = next(
        (each for each in splits if _exists(each[1])), (splits or [("", rest)])[-1]
    )
    return label.strip(), source.strip(), options


def _expand(pattern: str) -> list[str]:
    if pattern.lower() in (*POLICIES, *shipped_names()):
        return [pattern.lower()]
    if "*" in pattern and not _exists(pattern):
        return sorted(glob.glob(pattern)) or [pattern]  # noqa: PTH207
    return [pattern.rstrip("/") or pattern]


def _expand_options(options: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the options of each run. Several patterns are paired, in the order of their names."""
    patterns = {name: each for name, each in options.items() if isinstance(each, Pattern)}
    found = {name: sorted(glob.glob(each)) for name, each in patterns.items()}  # noqa: PTH207
    plain = options | {name: str(each) for name, each in patterns.items()}
    if not any(found.values()):
        return [plain]
    if len({len(paths) for paths in found.values()}) > 1:
        counts = " and ".join(f"{patterns[name]} matches {len(found[name])}" for name in found)
        raise InputError(
            f"{counts} files. Each run needs one file from each pattern, so the counts must be "
            "equal. If a * is not a file pattern, put the value in quotes."
        )
    return [plain | dict(zip(found, run, strict=True)) for run in zip(*found.values(), strict=True)]


def _entry(label: str, source: str, options: dict[str, Any]) -> Entry:
    kind: Kind
    if source in POLICIES:
        kind = "baseline"
    elif source in shipped_names() or (_exists(source) and Path(source).is_dir()):
        kind = "agent"
    elif is_model_zip(source):
        kind = "model"
    elif ":" in source:
        kind = "function"
    else:
        raise InputError(
            f"Unknown policy {source!r}. {suggest(source, [*POLICIES, *shipped_names()])} You can "
            "also give an agent's folder, a model.zip or module:function. " + PLUGIN_HINT
        )
    if options and kind == "agent":
        raise InputError(f"{source} takes no options. Leave out the brackets.")
    for name in (
        options.keys() - {"vecnormalize", TRAINING_STEPS, *MODES} if kind == "model" else ()
    ):
        raise InputError(
            f"{source} has no option {name!r}. It takes vecnormalize=FILE, action, observation "
            "and training_steps."
        )
    if kind == "baseline" and source in POLICIES.reserved:
        raise InputError(
            f"{POLICIES.plugin(source)} has the name of a shipped agent. Register it under another "
            "name."
        )
    return Entry(label=label, kind=kind, source=source, options=options)


def _exists(text: str) -> bool:
    try:
        return bool(text) and Path(text).exists()
    except (OSError, ValueError):  # too long for a path
        return False
