"""Simulated channels: Rician fading to moving users, line of sight to targets and clutter."""

import math
from copy import copy

import numpy as np
from scipy.special import j0

from tris_gym.channels.motion import SPEED, move, place, plan_movers
from tris_gym.channels.normals import complex_normals
from tris_gym.model.physics import fill_steering
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled
from tris_gym.utils.fast_math import logarithm, phasor
from tris_gym.utils.linalg import times
from tris_gym.utils.saving import State, restore, saved


class Simulator:
    """The default `ChannelSource`."""

    reads_ahead = True

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.plan = plan_movers(scenario)
        self.phase_per_speed = 2 * math.pi * scenario.block_duration / scenario.wavelength
        self.scatter_shape = (scenario.n_users, 2 * scenario.n_units)
        self._propagation = _propagation(scenario)

    def varied(self, scenario: Scenario) -> "Simulator":
        other = copy(self)
        other.scenario, other._propagation = scenario, _propagation(scenario)
        if _heights(scenario) != _heights(self.scenario):
            other.plan = plan_movers(scenario)
        return other

    def start(self, rng: np.random.Generator, episode: int) -> "SimulatedStream":
        return SimulatedStream(self, rng)

    def resume(self, state: State) -> "SimulatedStream":
        restore(stream := self.start(np.random.default_rng(0), 0), state)
        return stream

    def propagate(self, links: ComplexArray, positions: FloatArray, scatter: ComplexArray) -> None:
        """Write the `links` to `positions`, given the users' unit-power `scatter`."""
        _propagate(links, positions, scatter, *self._propagation)


def _heights(scenario: Scenario) -> tuple[float, float]:
    return scenario.user_height, scenario.target_height


def _propagation(scenario: Scenario) -> tuple[FloatArray, float, float, float, int, float, float]:
    """Return the last arguments of `_propagate`."""
    exponents = np.full(scenario.n_links, scenario.target_path_loss_exponent)
    exponents[: scenario.n_users] = scenario.user_path_loss_exponent
    return (
        exponents,
        10 ** (-scenario.reference_loss_db / 20),
        scenario.tris_height,
        scenario.wavelength,
        scenario.array[1],
        scenario.spacing,
        scenario.rician_factor,
    )


class SimulatedStream:
    """One episode. Every block takes the same draws, so stretch lengths do not matter."""

    SAVED = saved("_rng", "_movers", "_scatter", "_correlations")

    def __init__(self, simulator: Simulator, rng: np.random.Generator) -> None:
        self._simulator, self._rng = simulator, rng
        self._movers = simulator.plan.copy()
        place(self._movers, rng.random((len(self._movers), 4)))
        self._scatter = rng.normal(0.0, math.sqrt(0.5), simulator.scatter_shape).view(complex)
        speeds = self._movers[: len(self._scatter), SPEED]
        self._correlations = j0(simulator.phase_per_speed * speeds)

    def fill(self, links: ComplexArray, positions: FloatArray) -> None:
        self._simulator.propagate(links, positions, self.wander(positions))

    def wander(self, positions: FloatArray) -> ComplexArray:
        """Write the next `positions`, and return the users' scatter (blocks, users, units)."""
        scenario = self._simulator.scenario
        n_blocks, n_links = positions.shape[:2]
        normals = complex_normals(self._rng, (n_blocks, n_links + self._scatter.size))
        move(positions, self._movers, normals, scenario.block_duration, scenario.heading_drift)
        scatter = np.empty((n_blocks, *self._scatter.shape), complex)
        _fade(scatter, self._scatter, self._correlations, normals, n_links)
        return scatter


@compiled
def _fade(
    scatter: ComplexArray,
    state: ComplexArray,
    correlations: FloatArray,
    normals: ComplexArray,
    first_column: int,
) -> None:
    """Write `scatter` (blocks, users, units) from `state`: s <- rho s + sqrt(1 - rho^2) normal."""
    n_users, n_units = state.shape
    for user in range(n_users):
        kept = correlations[user]
        fresh = math.sqrt(1.0 - kept * kept)
        for block in range(len(scatter)):
            draws = normals[block, first_column + user * n_units :]
            for unit in range(n_units):
                old = scatter[block, user, unit] = state[user, unit]
                state[user, unit] = times(old, kept) + times(draws[unit], fresh)


@compiled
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
    """Write `links` (blocks, links, units) at distance r, with steering vector a and scatter s.

    user: h = A r^(-alpha / 2) (sqrt(kappa) exp(j 2 pi r / lambda) a + s) / sqrt(1 + kappa)
    target or clutter: h = A r^(-alpha / 2) a
    """
    direct = math.sqrt(rician_factor / (1.0 + rician_factor))
    scattered = math.sqrt(1.0 / (1.0 + rician_factor))
    for block in range(len(links)):
        for link in range(links.shape[1]):
            x, y = positions[block, link, 0], positions[block, link, 1]
            z = positions[block, link, 2] - tris_height
            distance = math.sqrt(x * x + y * y + z * z)
            amplitude = amplitude_at_1m * math.exp(-0.5 * exponents[link] * logarithm(distance))
            is_user = link < scatter.shape[1]
            first = complex(amplitude, 0.0)
            if is_user:
                first = times(phasor(distance / wavelength), amplitude * direct)  # h is conjugated.
            fill_steering(
                links[block, link], n_vertical, spacing, x / distance, z / distance, first
            )
            if is_user:
                for unit in range(links.shape[2]):
                    links[block, link, unit] += times(
                        scatter[block, link, unit], amplitude * scattered
                    )
