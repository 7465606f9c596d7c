"""Gymnasium environments for ISAC beamforming with a transmissive RIS transceiver."""

from tris_gym.actions import register_action
from tris_gym.channels.recording import Recording
from tris_gym.channels.sources import register_channel_source
from tris_gym.env import TRISISACEnv
from tris_gym.io import load_channels, load_scenario, read_recording, save_scenario
from tris_gym.measures import MEASURES, Block, Setting, register_measure
from tris_gym.model.hardware import register_hardware
from tris_gym.model.metrics import Metrics
from tris_gym.model.physics import project_total_power, project_unit_power, steering_vector
from tris_gym.model.problem import Problem
from tris_gym.model.rewards import register_reward
from tris_gym.model.scenario import Scenario
from tris_gym.observations import register_observation
from tris_gym.plugins.loading import load_installed_plugins, load_plugin
from tris_gym.tasks import TASKS, register_task
from tris_gym.utils.errors import InputError, InputWarning
from tris_gym.utils.moved import keep_old_paths
from tris_gym.utils.seeds import benchmark_seeds, training_seeds, validation_seeds
from tris_gym.vector import TRISISACVectorEnv

__version__ = "0.3.0"

__all__ = [
    "MEASURES",
    "TASKS",
    "Block",
    "InputError",
    "InputWarning",
    "Metrics",
    "Problem",
    "Recording",
    "Scenario",
    "Setting",
    "TRISISACEnv",
    "TRISISACVectorEnv",
    "benchmark_seeds",
    "load_channels",
    "load_plugin",
    "load_scenario",
    "project_total_power",
    "project_unit_power",
    "read_recording",
    "register_action",
    "register_channel_source",
    "register_hardware",
    "register_measure",
    "register_observation",
    "register_reward",
    "register_task",
    "save_scenario",
    "steering_vector",
    "training_seeds",
    "validation_seeds",
]

keep_old_paths(
    __name__,
    {
        "utils": ["arrays", "errors", "extras", "flag", "limits", "seeds"],
        "adapters": ["collecting", "configured", "spec"],
        "channels": ["world"],
        "model": ["metrics", "physics", "problem", "rewards", "scenario", "time_modulation"],
    },
    {
        "_support": "utils",
        "files": "io",
        "knowledge": "estimation",
        "knowledge.estimates": "estimation.knowledge",
        **{f"{old}.prediction": "stale.prediction" for old in ("knowledge", "estimation")},
        **{f"{old}.tracker": "tracking.tracker" for old in ("knowledge", "estimation")},
        "observations.backlog": "traffic.features",
    },
)
load_installed_plugins()
