"""Gymnasium environments for ISAC beamforming with a transmissive RIS transceiver."""

from tris_gym.channels.recording import Recording
from tris_gym.errors import InputError
from tris_gym.metrics import Metrics
from tris_gym.physics import project_unit_power, steering_vector
from tris_gym.problem import Problem
from tris_gym.scenario import Scenario

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "Metrics",
    "Problem",
    "Recording",
    "Scenario",
    "project_unit_power",
    "steering_vector",
]
