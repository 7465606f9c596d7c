"""A plug-in with one part of each kind, for the commands to load."""

import numpy as np

import tris_baselines
import tris_gym

SHARE = 1.0


def rayleigh(scenario, rng):
    while True:
        channels = 1e-4 * rng.normal(size=(scenario.n_units, 2 * scenario.n_users)).view(complex)
        yield channels, 1e-3 * np.exp(6j * rng.random((scenario.n_units, scenario.n_targets)))


def ride_the_radar(problem):
    beams = np.zeros((problem.n_units, problem.n_beams), complex)
    phases = np.exp(1j * np.angle(problem.targets[:, 0]))
    beams[:, 0] = np.sqrt(SHARE * problem.unit_power) * phases
    return beams


class Volume:
    """The same beam, at an amplitude from 0 to full."""

    size, default_observation = 1, "nothing"

    def __init__(self, scenario):
        self.scenario = scenario

    def decode(self, actions, links):
        scenario = self.scenario
        beams = np.zeros((len(links), scenario.n_units, scenario.n_beams), complex)
        amplitudes = np.sqrt(scenario.unit_power) * (np.clip(actions, -1, 1) + 1) / 2
        beams[:, :, 0] = amplitudes * np.exp(1j * np.angle(links[:, scenario.n_users]))
        return beams


class Nothing:
    size, bound = 1, 1.0

    def __init__(self, scenario):
        pass

    def observe(self, knowledge):
        return np.ones((len(knowledge.links), 1))


tris_gym.register_channel_source("rayleigh", rayleigh)
tris_gym.register_action("volume", Volume)
tris_gym.register_observation("nothing", Nothing)
tris_gym.register_reward("quarter", lambda metrics: -abs(metrics.gain_fraction - 0.25))
tris_gym.register_task(
    "Mine-v0", array="2x2", channel_source="rayleigh", action="volume", reward="quarter"
)
tris_baselines.register_solver("ride", ride_the_radar, objectives=["sum_rate"])
tris_baselines.register_policy("loud", lambda scenario: lambda observation: np.ones(1))
