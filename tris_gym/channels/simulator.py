"""Simulated channels: Rician fading to moving users, line of sight to targets and clutter."""

import math

import numpy as np
from scipy.special import j0

from tris_gym.arrays import ComplexArray, FloatArray, compiled, kernel
from tris_gym.channels.motion import SPEED, move, place, plan_movers
from tris_gym.physics import fill_steering
from tris_gym.scenario import Scenario


class Simulator:
    """The default `ChannelSource`."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.plan = plan_movers(scenario)
        self.phase_per_speed = 2 * math.pi * scenario.block_duration / scenario.wavelength
        self.scatter_shape = (scenario.n_users, scenario.n_units, 2)
        exponents = np.full(scenario.n_links, scenario.target_path_loss_exponent)
        exponents[: scenario.n_users] = scenario.user_path_loss_exponent
        self._propagation = (
            exponents,
            10 ** (-scenario.reference_loss_db / 20),
            scenario.tris_height,
            scenario.wavelength,
            scenario.array[1],
            scenario.spacing,
            scenario.rician_factor,
        )

    def start(self, rng: np.random.Generator, episode: int) -> "SimulatedStream":
        return SimulatedStream(self, rng)

    def propagate(self, links: ComplexArray, positions: FloatArray, scatter: ComplexArray) -> None:
        """Write the `links` to `positions`, given the users' unit-power `scatter`."""
        _propagate(links, positions, scatter, *self._propagation)


class SimulatedStream:
    """One episode. Every block takes the same draws, so stretch lengths do not matter."""

    def __init__(self, simulator: Simulator, rng: np.random.Generator) -> None:
        self._simulator, self._rng = simulator, rng
        self._movers = place(simulator.plan, rng.random((len(simulator.plan), 4)))
        self._scatter = rng.standard_normal(simulator.scatter_shape) * math.sqrt(0.5)
        speeds = self._movers[: len(self._scatter), SPEED]
        self._correlations = j0(simulator.phase_per_speed * speeds)

    def fill(self, links: ComplexArray, positions: FloatArray) -> None:
        self._simulator.propagate(links, positions, self.wander(positions))

    def wander(self, positions: FloatArray) -> ComplexArray:
        """Write the next `positions`, and return the users' scatter (blocks, users, units)."""
        scenario = self._simulator.scenario
        pace = scenario.block_duration, scenario.heading_drift
        return _wander(self._rng, positions, self._movers, self._scatter, self._correlations, *pace)


@compiled
def _wander(
    rng: np.random.Generator,
    positions: FloatArray,
    movers: FloatArray,
    state: FloatArray,
    correlations: FloatArray,
    duration: float,
    drift: float,
) -> ComplexArray:
    """Move the movers, and run the Gauss-Markov scatter from `state` (users, units, 2)."""
    n_users, n_units = state.shape[:2]
    turns = np.empty(positions.shape[:2])
    scatter = np.empty((len(positions), n_users, n_units), np.complex128)
    for block in range(len(positions)):
        for link in range(len(movers)):
            turns[block, link] = rng.standard_normal()
        for user in range(n_users):
            kept = correlations[user]
            fresh = math.sqrt(0.5 * (1.0 - kept * kept))
            for unit in range(n_units):
                real, imag = state[user, unit, 0], state[user, unit, 1]
                scatter[block, user, unit] = complex(real, imag)
                state[user, unit, 0] = kept * real + fresh * rng.standard_normal()
                state[user, unit, 1] = kept * imag + fresh * rng.standard_normal()
    move(positions, movers, turns, duration, drift)
    return scatter


@kernel
def _propagate(
    links: ComplexArray,
    positions: FloatArray,
    scatter: ComplexArray,
    exponents: FloatArray,
    amplitude_at_1m: float,
    tris_height: float,
    wavelength: float,
    n_vertical: int,
    spacing: float,
    rician_factor: float,
) -> None:
    direct = math.sqrt(rician_factor / (1.0 + rician_factor))
    scattered = math.sqrt(1.0 / (1.0 + rician_factor))
    for block in range(len(links)):
        for link in range(links.shape[1]):
            x, y = positions[block, link, 0], positions[block, link, 1]
            z = positions[block, link, 2] - tris_height
            distance = math.sqrt(x * x + y * y + z * z)
            amplitude = amplitude_at_1m * math.exp(-0.5 * exponents[link] * math.log(distance))
            is_user = link < scatter.shape[1]
            first = complex(amplitude, 0.0)
            if is_user:
                phase = 2.0 * math.pi * distance / wavelength  # h is the conjugate of the path.
                first *= complex(direct * math.cos(phase), direct * math.sin(phase))
            fill_steering(
                links[block, link], n_vertical, spacing, x / distance, z / distance, first
            )
            if is_user:
                for unit in range(links.shape[2]):
                    links[block, link, unit] += amplitude * scattered * scatter[block, link, unit]
