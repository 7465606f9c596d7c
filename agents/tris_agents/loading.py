"""Finding an agent by name or path, and checking that it fits an environment."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from tris_agents.coverage import departures, outside_training, users_beyond
from tris_agents.learners import find_learner
from tris_agents.learners.base import Fit
from tris_agents.sb3_models.bounds import within_bounds
from tris_agents.sb3_models.normalisation import StatisticsChoice, with_statistics
from tris_agents.storage.card import AgentCard, Weights, read_card, read_weights
from tris_baselines import Policy
from tris_baselines.policies.base import following, simulation_of
from tris_gym import InputError, Scenario
from tris_gym.plugins.records import changed_plugins, check_loaded
from tris_gym.simulation import Simulation
from tris_gym.utils.errors import InputWarning, suggest
from tris_gym.utils.extras import require_extra

SHIPPED_FOLDER = Path(__file__).parent / "shipped"  # holds <name>/<environment id>/

# For a task, the first of each list that was trained nearest to it is recommended.
_STRONGEST = ("lookahead", "recurrent", "unfolded", "scheduler")
_MODEL_FREE = ("ppo-aim", "ppo-general", "ppo-priorities", "ppo-probing")
_RENAMED = {"scheduler": "lookahead"}  # The first name still finds the agents of the second.
# The scenario fields that must match. Thresholds, powers and geometry may differ from training.
_TASK_FIELDS = ("objective", "power_limit", "n_targets", "n_clutter")


class UntrainedWarning(InputWarning):
    """A shipped agent is used outside its training conditions."""


def shipped_names() -> list[str]:
    """Return the names of the agents that come with tris-gym, as `load` takes them."""
    return sorted({path.parent.parent.name for path in SHIPPED_FOLDER.glob("*/*/agent.json")})


def recommended(scenario: Scenario) -> list[str]:
    """Return the names of the recommended shipped agent for `scenario`, and of a model-free one.

    The list is shorter if no such agent fits. `tris bench` includes these agents by default.
    """
    found = []
    # With imperfect hardware, all other agents miss the gain threshold in most blocks.
    for names in [("ppo-aim",)] if scenario.impairments else [_STRONGEST, _MODEL_FREE]:
        cards = {name: _nearest(_shipped_folders(name), scenario)[1] for name in names}
        distances = {
            name: (users_beyond(card, scenario), len([*departures(card, scenario, None)]))
            for name, card in cards.items()
            if not mismatches(card, scenario)
        }
        found += sorted(distances, key=distances.__getitem__)[:1]
    return found


def load(
    name_or_path: str | os.PathLike[str], env: Any, *, vecnormalize: StatisticsChoice = True
) -> Any:
    """Return an agent with Stable-Baselines3's `predict`, ready for `env`.

    `name_or_path` is a shipped agent's name, a folder that `tris train` wrote, or a
    Stable-Baselines3 .zip. For a .zip, `vecnormalize` names its observation statistics: by default
    those saved beside it. None means no statistics.

    A .zip and its statistics can run code when they are loaded, so use them only if you trust
    their source.
    """
    simulation = simulation_of(env)
    if is_model_zip(name_or_path):
        require_extra("agents", "A Stable-Baselines3 model")
        from tris_agents.sb3_models.model_zip import load_model

        if vecnormalize is True and getattr(env, "norm_obs", False):
            vecnormalize = None  # `env` is under VecNormalize already.
        path = Path(name_or_path)
        model = with_statistics(load_model(path, simulation), path, vecnormalize)
        return within_bounds(model, path, env)
    if vecnormalize is not True:
        raise InputError(f"Only a model.zip takes vecnormalize. Leave it out for {name_or_path}.")
    folder, card = find_agent(name_or_path, simulation.scenario)
    if (card.action, card.observation) != (simulation.action_name, simulation.observation_name):
        raise InputError(
            f"{name_or_path} does not fit: the environment has action={simulation.action_name!r} "
            f"and observation={simulation.observation_name!r}. "
            f"Make it with action={card.action!r}, observation={card.observation!r}."
        )
    for plugin in changed_plugins(card.plugin_modes):
        line = f"{name_or_path} was trained before {plugin} changed, and its score may be wrong."
        warnings.warn(line, InputWarning, stacklevel=2)
    build = partial(_build_fitting, card, read_weights(folder))
    if folder.is_relative_to(SHIPPED_FOLDER):
        build = partial(_warn_if_outside, folder.parent.name, card, simulation, build)
    try:
        return following(simulation, build)
    except (KeyError, IndexError, RuntimeError):
        raise InputError(
            f"The weights in {folder} do not fit the learner {card.algo}. Restore or retrain them."
        ) from None


def is_model_zip(name_or_path: str | os.PathLike[str]) -> bool:
    return Path(name_or_path).suffix.lower() == ".zip"


def find_agent(name_or_path: str | os.PathLike[str], scenario: Scenario) -> tuple[Path, AgentCard]:
    """Return the folder and card of the agent that fits `scenario`; the card names its modes."""
    if isinstance(name_or_path, str) and name_or_path.lower() in shipped_names():
        name = name_or_path.lower()
        folders = _shipped_folders(name, *[_RENAMED[name]] if name in _RENAMED else [])
    elif Path(name_or_path).is_dir():
        folders = [Path(name_or_path)]
    else:
        hint = suggest(str(name_or_path), shipped_names())
        raise InputError(f"{name_or_path} is neither a shipped agent nor a folder. {hint}")
    for each in folders:
        check_loaded(read_card(each).plugin_modes, str(name_or_path))
    folder, card = _nearest(folders, scenario)
    if found := mismatches(card, scenario):
        raise InputError(
            f"{name_or_path} does not fit: {'; '.join(found)}. "
            f"This agent was trained on {card.env}. Change the environment, or train an agent "
            "for it with `tris train`."
        )
    return folder, card


def _shipped_folders(*names: str) -> list[Path]:
    return [each for n in names for each in sorted((SHIPPED_FOLDER / n).glob("TRIS-*"))[::-1]]


def _nearest(folders: list[Path], scenario: Scenario) -> tuple[Path, AgentCard]:
    cards = ((folder, read_card(folder)) for folder in folders)
    return min(cards, key=lambda each: _distance(each[1], scenario))


def _distance(card: AgentCard, scenario: Scenario) -> tuple[bool, int, int]:
    """Rank agents by fit. An error then speaks of one with the right objective, if there is one."""
    trained = Scenario(**card.scenario)
    is_other = (trained.objective, trained.has_traffic) != (
        scenario.objective,
        scenario.has_traffic,
    )
    return is_other, len(mismatches(card, scenario)), users_beyond(card, scenario)


def mismatches(card: AgentCard, scenario: Scenario) -> list[str]:
    trained, fit = Scenario(**card.scenario), _fit(card)
    properties = {name: attrgetter(name) for name in (*_TASK_FIELDS, *fit.fields)} | {**fit.derived}
    return [
        f"it was trained with {name}={of(trained)}, not {of(scenario)}"
        for name, of in properties.items()
        if of(trained) != of(scenario)
    ] + _unobserved(card, scenario)


def _fit(card: AgentCard) -> Fit:
    return find_learner(card.algo).fit(card)


def observed_ranges(card: AgentCard, scenario: Scenario) -> dict[str, Any]:
    """Return the keyword, if any is needed, that shows the limits as they were in training."""
    ranges = Scenario(**card.scenario).shown_ranges
    is_needed = _fit(card).observes_limits and ranges != scenario.shown_ranges
    return {"observed_ranges": ranges or None} if is_needed else {}


def _unobserved(card: AgentCard, scenario: Scenario) -> list[str]:
    if not _fit(card).observes_limits:
        return []
    known, varied = Scenario(**card.scenario).shown_ranges, scenario.hidden_draws
    found = [f"{name} varies, but did not in its training" for name in varied if name not in known]
    return found + [
        f"it observes {name}, which must have one value"
        for name in known
        if name not in varied and not isinstance(scenario.value_of(name), int | float)
    ]


def _warn_if_outside(
    name: str,
    card: AgentCard,
    simulation: Simulation,
    build: Callable[[Scenario], Policy],
    scenario: Scenario,
) -> Policy:
    policy = build(scenario)
    if found := list(departures(card, scenario, simulation.recording)):
        warnings.warn(outside_training(name, found), UntrainedWarning, stacklevel=4)
    return policy


def _build_fitting(card: AgentCard, weights: Weights, scenario: Scenario) -> Policy:
    if found := mismatches(card, scenario):
        raise InputError(f"The agent no longer fits: {'; '.join(found)}. Load one that does.")
    for name, ranges in observed_ranges(card, scenario).items():
        raise InputError(
            "The agent must observe its limits as it did in training. Make the environment with "
            f"{name}={ranges}."
        )
    return find_learner(card.algo).agent(card, weights, scenario)
