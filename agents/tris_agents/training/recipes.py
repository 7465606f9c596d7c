"""Hyperparameters, tuned on training and validation seeds."""

from typing import Any, Protocol, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from tris_agents.storage.card import AgentCard, Weights
from tris_gym import InputError, Scenario
from tris_gym._support.errors import choose, suggest


class Recipe(BaseModel):
    """One run's settings, saved with its agent. A step is one block, of one copy or sample."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    steps: PositiveInt
    checkpoint_steps: PositiveInt
    learning_rate: PositiveFloat  # at the start; it falls to nearly zero
    batch_size: int = Field(ge=2)
    depth: PositiveInt
    width: PositiveInt
    penalty: tuple[PositiveFloat, PositiveFloat]  # on the shortfall, at the start and at the end
    penalty_knee: PositiveFloat = 0.3  # Past this size, the penalty grows only as its logarithm.
    n_envs: PositiveInt = 1
    group: PositiveInt = 1  # copies that play the same blocks, and are rewarded against each other
    n_steps: PositiveInt = 1  # per copy between updates
    n_updates: PositiveInt = 1  # epochs for PPO, gradient steps for SAC and TD3
    gamma: float = Field(default=0.0, ge=0, le=1)  # 0 unless an action changes later blocks
    exploration: PositiveFloat = 0.3  # standard deviation of the action, at the start
    final_exploration: PositiveFloat = 0.03
    pace: PositiveFloat = 1.0  # Penalty and exploration follow progress to this power.
    critic_width: PositiveInt | None = None  # for PPO, whose critic has little to do in groups

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        if self.n_envs % self.group:
            raise ValueError("n_envs must be a multiple of group")
        return self

    def learning_rate_at(self, progress: float) -> float:
        return self.learning_rate * max(1.0 - progress, 0.01)

    def penalty_at(self, progress: float) -> float:
        return _glide(*self.penalty, progress**self.pace)

    def exploration_at(self, progress: float) -> float:
        return _glide(self.exploration, self.final_exploration, progress**self.pace)


class Learner(Protocol):
    def learn(self, steps: int, progress: float) -> int:
        """Train for about `steps`, at `progress` in [0, 1) of the run. Return the steps taken."""

    def weights(self) -> Weights:
        """Return a copy of what the agent needs to act."""

    def state(self) -> dict[str, Any]:
        """Return what `restore` needs, as tensors and plain values."""

    def restore(self, state: dict[str, Any]) -> None: ...


_OFF_POLICY = Recipe(
    steps=1_500_000,
    checkpoint_steps=32_768,
    learning_rate=2e-3,
    batch_size=512,
    depth=3,
    width=96,
    penalty=(6.0, 400.0),
    n_envs=512,
    n_updates=8,
)
RECIPES = {
    "ppo": Recipe(
        steps=3_000_000,
        checkpoint_steps=131_072,
        learning_rate=2e-3,
        batch_size=512,
        depth=3,
        width=64,
        penalty=(10.0, 300.0),
        n_envs=1024,
        group=4,
        n_steps=4,
        n_updates=3,
        exploration=0.8,  # Narrower, it never finds that switching a user off can pay.
        final_exploration=0.02,
    ),
    "sac": _OFF_POLICY,
    "td3": _OFF_POLICY,
    "neural": Recipe(
        steps=1_000_000,
        checkpoint_steps=32_768,
        learning_rate=2e-3,
        batch_size=128,
        depth=10,
        width=24,
        penalty=(4.0, 25.0),
    ),
}
_RL_ONLY = ("n_envs", "group", "n_steps", "n_updates", "gamma", "exploration", "final_exploration")
_UNREAD = {
    "neural": (*_RL_ONLY, "critic_width", "penalty_knee"),
    "sac": ("critic_width",),
    "td3": ("critic_width",),
}
_RAW_PPO = {"depth": 2, "width": 256, "learning_rate": 5e-4, "batch_size": 1024, "exploration": 0.3}
# The lowest rate doubles without the gain threshold, so a penalty that levels off would be paid.
_LOWEST_RATE = {"penalty_knee": 30.0, "penalty": (12.0, 60.0), "exploration": 0.4}
_TRACKING_GAMMA = 0.8
_TRACKING_PPO = {"n_envs": 512, "n_steps": 16, "group": 1, "exploration": 0.5, "penalty": (5, 100)}


def make_recipe(algo: str, scenario: Scenario, action: str, changes: dict[str, Any]) -> Recipe:
    """Return the recipe of `algo` for `scenario` and the `action` mode, with `changes`."""
    fields = choose("algorithm", algo, RECIPES).model_dump()
    if algo == "ppo" and action == "beamformers":
        fields |= _RAW_PPO
    if scenario.objective == "max_min_rate" and algo != "neural":
        fields |= _LOWEST_RATE
    if scenario.tracks_targets:
        fields |= {"gamma": _TRACKING_GAMMA} | (_TRACKING_PPO if algo == "ppo" else {})
    for name in changes.keys() - fields.keys():
        raise InputError(f"A recipe has no field {name!r}. {suggest(name, fields)}")
    for name in changes.keys() & _UNREAD.get(algo, ()):
        if changes[name] != fields[name]:  # A stored command spells out every default.
            raise InputError(f"{algo} does not use the recipe's {name}. Leave it out.")
    try:
        return Recipe(**(fields | changes))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"Recipe {''.join(map(str, first['loc'][:1]))}: {first['msg']}.") from None


def episode_length(card: AgentCard, usual: int) -> int:
    """Return the learner's `usual` blocks per episode, unless the user set `episode_blocks`."""
    length = card.scenario["episode_blocks"]
    return usual if length == Scenario.model_fields["episode_blocks"].default else length


def _glide(first: float, last: float, progress: float) -> float:
    return first * (last / first) ** progress
