"""Hyperparameters, tuned on training and validation seeds."""

from typing import Any, Literal, Protocol

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, ValidationError

from tris_agents.coverage import MOST_USERS_IN_NEURAL_MIX
from tris_agents.storage.card import AgentCard, Weights
from tris_gym import InputError, Scenario
from tris_gym.estimation.parts import PartFeatures
from tris_gym.model.constraints import MIN_GAIN
from tris_gym.model.fields import plain
from tris_gym.utils.errors import choose, suggest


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
    penalty_slope: float = Field(default=0.0, ge=0)  # of a second part, which never levels off
    n_envs: PositiveInt = 1
    group: PositiveInt = 1  # copies that play the same blocks, and are rewarded against each other
    n_steps: PositiveInt = 1  # per copy between updates
    n_updates: PositiveInt = 1  # epochs for PPO, gradient steps for SAC and TD3
    gamma: float = Field(default=0.0, ge=0, le=1)  # 0 unless an action changes later blocks
    exploration: PositiveFloat = 0.3  # standard deviation of the action, at the start
    final_exploration: PositiveFloat = 0.03
    pace: PositiveFloat = 1.0  # Penalty and exploration follow progress to this power.
    critic_width: PositiveInt | None = None  # for PPO, whose critic has little to do in groups
    network: Literal["mlp", "graph", "symmetric"] = "mlp"  # PPO's; the others fit any size
    activation: Literal["relu", "silu"] = "relu"  # of PPO's mlp
    optimiser: Literal["adam", "muon"] = "adam"  # PPO's
    # Whether PPO's exploration follows its schedule exactly. Otherwise that is only its floor.
    forced_exploration: bool = False
    bound_penalty: float = Field(default=0.0, ge=0)  # PPO's, on a mean action beyond [-1, 1]
    safe_step: bool = False  # Whether `neural` ends with a closed-form move to the gain threshold.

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
    "reinforce": Recipe(
        steps=4_000_000,
        checkpoint_steps=262_144,
        learning_rate=3e-3,
        batch_size=128,  # blocks
        depth=4,
        width=32,
        penalty=(1.0, 1.0),
        group=8,
        exploration=0.02,  # the entropy's weight. With a third of it, it settles on serving all.
        final_exploration=0.001,
        network="graph",
    ),
    "td": Recipe(
        steps=512_000,
        checkpoint_steps=102_400,
        learning_rate=3e-3,
        batch_size=800,  # blocks, in whole episodes
        depth=2,
        width=24,
        penalty=(1.0, 1.0),
        n_envs=128,
        n_updates=100,  # after each round of episodes
        gamma=0.97,
        exploration=0.1,  # on the worth of a bit
        final_exploration=0.05,
        network="graph",
    ),
    "recurrent": Recipe(
        steps=1_536_000,
        checkpoint_steps=512_000,
        learning_rate=3e-3,
        batch_size=12_800,  # blocks, in whole episodes
        depth=1,
        width=32,
        penalty=(1.0, 1.0),
        n_envs=512,
        n_updates=4,
        gamma=0.85,
        exploration=0.35,
        final_exploration=0.12,
    ),
}
_RL_ONLY = ("n_envs", "group", "n_steps", "n_updates", "gamma", "exploration", "final_exploration")
_PPO_ONLY = (
    "critic_width",
    "network",
    "activation",
    "optimiser",
    "forced_exploration",
    "bound_penalty",
)
_UNREAD = {
    "neural": (*_RL_ONLY, *_PPO_ONLY, "penalty_knee", "penalty_slope"),
    "reinforce": (
        *("n_envs", "n_steps", "n_updates", "gamma", "penalty", "penalty_knee"),
        *(*_PPO_ONLY, "penalty_slope", "safe_step"),
    ),
    "td": ("group", "n_steps", "penalty", "penalty_knee", "penalty_slope", "safe_step", *_PPO_ONLY),
    "recurrent": (
        *("group", "n_steps", "depth", "penalty", "penalty_knee", "penalty_slope", "safe_step"),
        *_PPO_ONLY,
    ),
    "ppo": ("safe_step",),
    "sac": (*_PPO_ONLY, "safe_step"),
    "td3": (*_PPO_ONLY, "safe_step"),
}
_CROWDED_NEURAL = {"steps": 500_000, "batch_size": 64, "learning_rate": 3e-3}
_RAW_PPO = {"depth": 2, "width": 256, "learning_rate": 5e-4, "batch_size": 1024, "exploration": 0.3}
_PPO_NETWORKS: dict[str, dict[str, Any]] = {
    "graph": {"width": 32, "critic_width": 8, "n_updates": 1, "final_exploration": 0.2},
    "symmetric": {
        "depth": 4,
        "width": 16,
        "critic_width": 8,
        "learning_rate": 2e-3,
        "n_steps": 1,
        "n_updates": 1,
        "penalty": (4.0, 40.0),
        "exploration": 0.06,
        "final_exploration": 0.008,
    },
}
# Over a range of settings, a learnt exploration stays wide, and the agent keeps a margin to match.
_VARIED_PPO = {
    "width": 128,
    "critic_width": 8,
    "activation": "silu",
    "optimiser": "muon",
    "learning_rate": 4e-3,
    "batch_size": 2048,
    "n_updates": 2,
    "penalty": (10.0, 700.0),
    "forced_exploration": True,
    "bound_penalty": 0.3,
    "exploration": 0.6,
    "final_exploration": 0.012,
    "pace": 0.8,
}
# Where the rates take most of the power, a penalty that levels off would be paid for the gain.
_VARIED_RATES = {"penalty_slope": 3.0, "penalty_knee": 0.2}
# The lowest rate doubles without the gain threshold, so a penalty that levels off would be paid.
# A user's own objective may gain as much from missing a limit, so it gets this penalty too.
_LOWEST_RATE = {"penalty_knee": 30.0, "penalty": (12.0, 60.0), "exploration": 0.4}
_TRAFFIC_GAMMA = 0.9
_TRAFFIC_PPO = {
    "n_envs": 256,
    "n_steps": 16,
    "group": 1,
    "n_updates": 2,
    "depth": 2,
    "critic_width": 32,
    "exploration": 0.5,
    "final_exploration": 0.1,
}
_TRACKING_GAMMA = 0.8
_TRACKING_PPO = {"n_envs": 512, "n_steps": 16, "group": 1, "exploration": 0.5, "penalty": (5, 100)}


def make_recipe(
    algo: str, scenario: Scenario, action: str, changes: dict[str, Any], observation: str = "pairs"
) -> Recipe:
    """Return the recipe of `algo` for `scenario` and these modes, with `changes`."""
    fields = choose("algorithm", algo, RECIPES).model_dump()
    if algo == "ppo":
        usual = "graph" if (action, observation) == ("priorities", "pairs") else "mlp"
        fields |= _ppo_defaults(scenario, action, changes.get("network") or usual)
    fields |= _task_defaults(algo, scenario)
    if "penalty" in changes:  # Who sets one means to train with it.
        fields["safe_step"] = False
    for name in changes.keys() - fields.keys():
        raise InputError(f"A recipe has no field {name!r}. {suggest(name, fields)}")
    for name in changes.keys() & _UNREAD[algo]:
        if plain(changes[name]) != plain(fields[name]):  # A stored command spells out all defaults.
            raise InputError(f"{algo} does not use the recipe's {name}. Leave it out.")
    try:
        recipe = Recipe(**(fields | changes))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"Recipe {''.join(map(str, first['loc'][:1]))}: {first['msg']}.") from None
    if recipe.safe_step and recipe.penalty != fields["penalty"]:
        raise InputError("With safe_step no threshold is missed, so there is no penalty to set.")
    _check_together(recipe, algo, scenario)
    return recipe


def _ppo_defaults(scenario: Scenario, action: str, network: object) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if action == "beamformers":
        fields |= _RAW_PPO
    if action in ("aim", "aim-power") and scenario.vary:
        fields |= _VARIED_PPO | (_VARIED_RATES if scenario.varies_rates else {})
    return fields | _PPO_NETWORKS.get(str(network), {}) | {"network": network}


def _task_defaults(algo: str, scenario: Scenario) -> dict[str, Any]:
    if algo == "neural" and scenario.n_users > MOST_USERS_IN_NEURAL_MIX:
        return _CROWDED_NEURAL | {"safe_step": scenario.criterion.threshold == MIN_GAIN}
    fields: dict[str, Any] = {}
    if algo == "recurrent":
        return fields
    if (scenario.objective == "max_min_rate" or not scenario.is_compiled) and algo != "neural":
        fields |= _LOWEST_RATE
    if (scenario.tracks_targets or scenario.has_feedback) and algo != "td":
        fields |= {"gamma": _TRACKING_GAMMA} | (_TRACKING_PPO if algo == "ppo" else {})
    if (scenario.has_traffic or scenario.averages_gain) and algo in ("ppo", "sac", "td3"):
        fields |= {"gamma": _TRAFFIC_GAMMA} | (_TRAFFIC_PPO if algo == "ppo" else {})
    return fields


def _check_together(recipe: Recipe, algo: str, scenario: Scenario) -> None:
    if algo not in ("ppo", "sac", "td3", "recurrent") and not scenario.is_compiled:
        raise InputError(
            f"{algo} knows only the objectives sum_rate, gain and max_min_rate, without at_least "
            "or at_most. Use --algo ppo here."
        )
    if algo == "neural" and (hardware := scenario.impairments):
        raise InputError(
            f"neural cannot differentiate through {hardware.describe()}. Use --algo ppo."
        )
    if recipe.safe_step and scenario.criterion.threshold != MIN_GAIN:
        raise InputError(f"objective={scenario.objective} has no gain threshold for safe_step.")
    if recipe.network != "mlp" and recipe.activation != "relu":
        raise InputError(f"The {recipe.network} network has no choice of activation. Leave it out.")
    if recipe.network == "symmetric" and PartFeatures(scenario):
        raise InputError(
            "The symmetric network reads no queue, mean gain or feedback. Use another network."
        )
    if algo == "reinforce" and recipe.group < 2:
        raise InputError("Recipe group: reinforce compares the draws of a group. Give 2 or more.")
    if algo != "reinforce" and recipe.n_envs % recipe.group:
        raise InputError("Recipe: n_envs must be a multiple of group.")


def episode_length(card: AgentCard, usual: int) -> int:
    """Return the learner's `usual` blocks per episode, unless the user set `episode_blocks`."""
    length = card.scenario["episode_blocks"]
    return usual if length == Scenario.model_fields["episode_blocks"].default else length


def _glide(first: float, last: float, progress: float) -> float:
    return first * (last / first) ** progress
