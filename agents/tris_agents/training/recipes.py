"""A learner's recipe for a task, with a user's changes. Defaults were tuned on validation seeds."""

from typing import Any

from pydantic import ValidationError

from tris_agents.learners import LEARNERS, find_learner
from tris_agents.learners.base import BaseRecipe
from tris_agents.learners.ppo import PPOFields
from tris_gym import InputError, Scenario
from tris_gym.model.fields import plain
from tris_gym.utils.errors import suggest


class Recipe(PPOFields):
    """All the fields that the recipes had in version 0.2, when every learner used this class.

    Each learner now has its own recipe class, with only the fields that it uses.
    """

    safe_step: bool = False  # whether `neural` ends with a closed-form step to the gain threshold


# A command that version 0.2 stored spells out every field of `Recipe`. An unused field had its
# default there, or else the value in this table.
_UNUSED_VALUES: dict[str, dict[str, Any]] = {
    **{algo: {} for algo in ("ppo", "sac", "td3", "neural")},
    **{algo: {"penalty": (1.0, 1.0), "network": "graph"} for algo in ("reinforce", "td")},
    "recurrent": {"penalty": (1.0, 1.0), "depth": 1},
}
RECIPES = {  # the defaults of those learners, in that form
    algo: Recipe(**unused | dict(LEARNERS[algo].recipe.model_validate({})))
    for algo, unused in _UNUSED_VALUES.items()
}


def make_recipe(
    algo: str, scenario: Scenario, action: str, changes: dict[str, Any], observation: str = "pairs"
) -> BaseRecipe:
    """Return the recipe of `algo` for `scenario` and these modes, with `changes`."""
    learner = find_learner(algo)
    known = learner.recipe.model_fields
    for name in changes.keys() - known.keys():
        _check_unused(learner.name, name, changes[name])
    fields = learner.defaults(scenario, (action, observation), changes) | changes
    try:
        recipe = learner.recipe(**{name: each for name, each in fields.items() if name in known})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"Recipe {''.join(map(str, first['loc'][:1]))}: {first['msg']}.") from None
    learner.check(recipe, scenario)
    return recipe


def _check_unused(algo: str, name: str, value: Any) -> None:
    """Refuse a field that `algo` does not have, unless a stored command would spell it so."""
    spelt_out = dict(RECIPES.get(algo, {}))
    if name in spelt_out and plain(value) == plain(spelt_out[name]):
        return
    if any(name in each.recipe.model_fields for each in LEARNERS.values()):
        raise InputError(f"{algo} does not use the recipe's {name}. Leave that field out.")
    hint = suggest(name, LEARNERS[algo].recipe.model_fields)
    raise InputError(f"The recipe of {algo} has no field {name!r}. {hint}")
