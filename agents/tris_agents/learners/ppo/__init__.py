"""PPO from Stable-Baselines3, with a plain network, the graph network or the symmetric network."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from tris_agents.learners.base import GRAPH_FIT, PART_FIELDS, BatchSize, Fit, Modes
from tris_agents.learners.sb3 import SB3Learner, SB3Recipe, learns_from_beams, plans_ahead
from tris_agents.networks.graph import GRAPH_MODES, GraphAgent
from tris_agents.networks.mlp import MLPAgent
from tris_agents.networks.symmetric import SymmetricAgent
from tris_agents.storage.card import AgentCard, Weights
from tris_baselines import Policy
from tris_gym import InputError, Scenario
from tris_gym.estimation.parts import PartFeatures


class PPOFields(SB3Recipe):
    critic_width: PositiveInt | None = None  # The critic has little to do where there are groups.
    network: Literal["mlp", "graph", "symmetric"] = "mlp"  # The last two fit any size.
    activation: Literal["relu", "silu"] = "relu"  # of the mlp
    optimiser: Literal["adam", "muon"] = "adam"
    # Whether the exploration follows its schedule exactly. Otherwise that is only its floor.
    forced_exploration: bool = False
    bound_penalty: NonNegativeFloat = 0.0  # on a mean action beyond [-1, 1]


class PPORecipe(PPOFields):
    """The recipe of `ppo`."""

    steps: PositiveInt = 3_000_000
    checkpoint_steps: PositiveInt = 131_072
    learning_rate: PositiveFloat = 2e-3
    batch_size: BatchSize = 512
    depth: PositiveInt = 3
    width: PositiveInt = 64
    penalty: tuple[PositiveFloat, PositiveFloat] = (10.0, 300.0)
    n_envs: PositiveInt = 1024
    group: PositiveInt = 4
    n_steps: PositiveInt = 4
    n_updates: PositiveInt = 3
    exploration: PositiveFloat = 0.8  # With less, it never finds that switching a user off can pay.
    final_exploration: PositiveFloat = 0.02


class SharedNetwork(NamedTuple):
    """A network whose weights are shared among the users, so that it fits any number of them."""

    modes: Modes
    agent: Callable[..., Policy]
    fit: Fit
    defaults: dict[str, Any]


SHARED_NETWORKS = {
    "graph": SharedNetwork(
        GRAPH_MODES,
        GraphAgent,
        GRAPH_FIT,
        {"width": 32, "critic_width": 8, "n_updates": 1, "final_exploration": 0.2},
    ),
    "symmetric": SharedNetwork(
        ("beamformers", "channels"),
        SymmetricAgent,
        Fit(("radar_beams", *PART_FIELDS)),
        {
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
    ),
}
_RAW = {"depth": 2, "width": 256, "learning_rate": 5e-4, "batch_size": 1024, "exploration": 0.3}
# Over a range of settings, a learnt exploration stays wide, and the agent keeps a margin to match.
_VARIED = {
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
# Where the rates take most of the power, an agent would accept a penalty that levels off.
_VARIED_RATES = {"penalty_slope": 3.0, "penalty_knee": 0.2}
_TRACKING = {"n_envs": 512, "n_steps": 16, "group": 1, "exploration": 0.5, "penalty": (5, 100)}
_TRAFFIC = {
    "n_envs": 256,
    "n_steps": 16,
    "group": 1,
    "n_updates": 2,
    "depth": 2,
    "critic_width": 32,
    "exploration": 0.5,
    "final_exploration": 0.1,
}


class PPO(SB3Learner):
    name, recipe, trainer_class = "ppo", PPORecipe, f"{__name__}.training:PPOTrainer"

    def needed_modes(self, recipe: Mapping[str, Any]) -> tuple[str, Modes] | None:
        shared = _shared(recipe)
        return shared and (recipe["network"], shared.modes)

    def defaults(
        self, scenario: Scenario, modes: Modes, changes: Mapping[str, Any]
    ) -> dict[str, Any]:
        usual = "graph" if modes == GRAPH_MODES else "mlp"
        fields: dict[str, Any] = {"network": changes.get("network") or usual}
        if modes[0] == "beamformers":
            fields |= _RAW
        if modes[0] in ("aim", "aim-power") and scenario.vary:
            fields |= _VARIED | (_VARIED_RATES if scenario.varies_rates else {})
        if shared := _shared(fields):
            fields |= shared.defaults
        fields |= super().defaults(scenario, modes, changes)
        fields |= _TRACKING if learns_from_beams(scenario) else {}
        return fields | (_TRAFFIC if plans_ahead(scenario) else {})

    def check(self, recipe: PPORecipe, scenario: Scenario) -> None:
        if recipe.network != "mlp" and recipe.activation != "relu":
            raise InputError(
                f"The {recipe.network} network has no choice of activation. Leave activation out."
            )
        if recipe.network == "symmetric" and PartFeatures(scenario):
            raise InputError(
                "The symmetric network reads no queue, mean gain or feedback. Use another network."
            )
        super().check(recipe, scenario)

    def agent(self, card: AgentCard, weights: Weights, scenario: Scenario) -> Policy:
        if shared := _shared(card.recipe):
            return shared.agent(weights, scenario, card.recipe["depth"], card.recipe["width"])
        return MLPAgent(weights, False, card.recipe.get("activation", "relu"))

    def fit(self, card: AgentCard) -> Fit:
        return shared.fit if (shared := _shared(card.recipe)) else super().fit(card)


def _shared(recipe: Mapping[str, Any]) -> SharedNetwork | None:
    return SHARED_NETWORKS.get(str(recipe.get("network")))


LEARNERS = [PPO()]
