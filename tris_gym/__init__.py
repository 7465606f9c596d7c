"""Gymnasium environments for ISAC beamforming with a transmissive RIS transceiver."""

from tris_gym.channels.recording import Recording
from tris_gym.env import TRISISACEnv
from tris_gym.errors import InputError
from tris_gym.files import load_channels, load_scenario, read_recording, save_scenario
from tris_gym.metrics import Metrics
from tris_gym.physics import project_unit_power, steering_vector
from tris_gym.problem import Problem
from tris_gym.scenario import Scenario
from tris_gym.tasks import TASKS, register_tasks
from tris_gym.vector import TRISISACVectorEnv

__version__ = "0.2.0"

__all__ = [
    "TASKS",
    "InputError",
    "Metrics",
    "Problem",
    "Recording",
    "Scenario",
    "TRISISACEnv",
    "TRISISACVectorEnv",
    "load_channels",
    "load_scenario",
    "project_unit_power",
    "read_recording",
    "save_scenario",
    "steering_vector",
]

register_tasks()
