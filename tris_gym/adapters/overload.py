"""A warning for when more traffic arrives than the channels can carry."""

import math
import warnings
from functools import lru_cache

import numpy as np

from tris_gym.channels.recording import Recording
from tris_gym.model.scenario import Scenario
from tris_gym.simulation import Simulation
from tris_gym.traffic.queues import usable_rates
from tris_gym.utils.errors import InputWarning
from tris_gym.utils.seeds import training_seeds

SAMPLED_BLOCKS, MOST_COUNTS = 64, 8


def warn_if_overloaded(simulation: Simulation) -> None:
    if simulation.scenario.traffic_load:
        recording = simulation.recording and simulation.recording.part(simulation.split)
        if line := overload(simulation.scenario, recording):
            warnings.warn(line, InputWarning, stacklevel=3)


def overload(scenario: Scenario, recording: Recording | None) -> str | None:
    """Return a warning if the mean load clearly exceeds the achievable mean sum rate."""
    # The allowance covers sampling error, and a better selection among many users.
    load, allowance = scenario.traffic_load, 1.1 + 0.1 * max(math.log2(scenario.n_users / 8), 0.0)
    if not load or load <= allowance * (rate := _mean_sum_rate(scenario, recording)):
        return None
    return (
        f"No policy can carry traffic_load={load:g}. With these channels and constraints, serving "
        f"the strongest users gives a sum rate of about {rate:.3g}. Many packets will be dropped. "
        "Reduce traffic_load to avoid this."
    )


@lru_cache(maxsize=4)
def _mean_sum_rate(scenario: Scenario, recording: Recording | None) -> float:
    """Return the mean sum rate of the n strongest users, with the best n in each true block."""
    exact = {"csi_delay": 0, "csi_error_db": None, "direction_error_deg": 0.0, "history": 1}
    exact |= dict.fromkeys(("at_least", "at_most"))  # The beams tried here ignore these limits.
    exact |= dict.fromkeys(("phase_bits", "hardware", "feedback_error_db"))
    plain = scenario.replace(traffic_load=None, max_track_error_deg=None, episode_blocks=1, **exact)
    simulation = Simulation(SAMPLED_BLOCKS, plain, "priorities", channels=recording)
    seeds, n_users = training_seeds(SAMPLED_BLOCKS, 7), scenario.n_users
    simulation.restart_all(seeds)
    strengths = np.linalg.norm(simulation.world.links[:, :n_users], axis=2) ** 2
    places = np.argsort(np.argsort(-strengths / scenario.rules().noise_powers))
    actions, best = np.full((len(seeds), simulation.action_mode.size), -1.0), np.zeros(len(seeds))
    for count in np.unique(np.geomspace(1, min(n_users, scenario.n_units), MOST_COUNTS).round()):
        actions[:, :n_users] = np.where(places < count, 1.0, -1.0)
        rates = usable_rates(simulation.play(actions, actions.shape)[1], n_users)
        best = np.maximum(best, rates.sum(axis=1))
    return float(best.mean())
