"""Learning: the Stable-Baselines3 adapter, learners, networks and shipped weights.

Importing this package does not load torch; the names that need it do so on first use.
"""

import pkgutil
from typing import Any

from tris_agents.loading import UntrainedWarning, load, recommended, shipped_names
from tris_baselines.policies import POLICIES
from tris_gym.plugins.loading import load_installed_plugins
from tris_gym.registry import LATER_NAMES
from tris_gym.utils.extras import require_extra
from tris_gym.utils.moved import keep_old_paths

_NEED_TORCH = {
    "GraphNetwork": "tris_agents.networks.modules:GraphNetwork",
    "GraphPolicy": "tris_agents.networks.policies:GraphPolicy",
    "TRISVecEnv": "tris_agents.vec_env:TRISVecEnv",
    "train": "tris_agents.training.run:train",
    "twin": "tris_agents.twin",
}

__all__ = [
    "GraphNetwork",
    "GraphPolicy",
    "TRISVecEnv",
    "UntrainedWarning",
    "load",
    "recommended",
    "shipped_names",
    "train",
    "twin",
]


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("agents", f"tris_agents.{name}")
    return pkgutil.resolve_name(_NEED_TORCH[name])


keep_old_paths(
    __name__,
    {
        "networks": ["mlp"],
        "sb3_models": ["model_zip"],
        "storage": ["card"],
    },
    {  # Pickled agents name these.
        **dict.fromkeys(["beam_network", "networks.beam_network"], "learners.neural.network"),
        **dict.fromkeys(["neural", "networks.neural"], "learners.neural.agent"),
        "networks.compiled_beams": "learners.neural.compiled",
        "networks.lookahead": "learners.td.agent",
    },
)
POLICIES.reserved.update(set(shipped_names()) - LATER_NAMES)
load_installed_plugins()
