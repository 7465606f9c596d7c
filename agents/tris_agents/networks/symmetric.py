"""A network from the `channels` observation to raw beamformers that has the problem's symmetries.

B holds the links at a norm of 1, and G = B^H B. W starts as the links of the users and targets
themselves. Each layer looks at Y = B^H W / sqrt(N), and then does

    W <- W + sqrt(N) B (f_1 Y + f_2 G Y + f_3 Y / |Y|),    with every row then scaled to a norm of 1

entry by entry. The real factors f come from a small net that all entries share, and that sees only
sizes and relative phases. So reordering the units or the users, or turning the phase of a unit or
of a link, changes W in just the same way. It inverts no matrix, and computes no rate.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tris_agents.networks.layers import Array, Shapes, check_shapes, dense, relu
from tris_agents.networks.mlp import check_observations
from tris_agents.storage.card import Weights
from tris_baselines import Policy
from tris_gym import InputError, Scenario
from tris_gym.observations.channels import ChannelObservation
from tris_gym.utils.arrays import Float32Array

_N_FIXED, _N_SEEN, _N_FACTORS = 9, 6, 3


class Sizes(NamedTuple):
    units: int
    users: int
    targets: int
    links: int
    first_threshold: int  # its place in the observation


def sizes_of(scenario: Scenario) -> Sizes:
    if scenario.n_beams != scenario.n_users + scenario.n_targets or scenario.power_limit != "unit":
        raise InputError(
            "The symmetric network needs power_limit=unit, and one radar beam per target. "
            "Leave out power_limit and radar_beams."
        )
    first = int(np.prod(ChannelObservation(scenario).link_shape))
    return Sizes(scenario.n_units, scenario.n_users, scenario.n_targets, scenario.n_links, first)


def symmetric_shapes(depth: int, width: int) -> Shapes:
    shapes = {"input": (_N_FIXED, width)}
    for layer in range(depth):
        shapes[f"seen{layer}"] = _N_SEEN, width
        shapes[f"link{layer}"] = shapes[f"beam{layer}"] = shapes[f"hidden{layer}"] = width, width
        shapes[f"output{layer}"] = width, _N_FACTORS
    return shapes


def run_symmetric(
    weights: Mapping[str, Array], observations: Array, sizes: Sizes, xp: Any
) -> Array:
    """Return the actions. `xp` is numpy or torch. Here links and beams are rows."""
    n_units, n_beams = sizes.units, sizes.users + sizes.targets
    rows = observations[:, : sizes.links * (2 * n_units + 1)].reshape(
        -1, sizes.links, 2 * n_units + 1
    )
    links = rows[..., :n_units] + 1j * rows[..., n_units:-1]
    adjoint = (links.conj() / n_units).mT
    gram = links @ adjoint
    thresholds = observations[:, sizes.first_threshold :][:, : sizes.targets]
    states = dense(weights, "input", _describe(gram, rows[..., -1], thresholds, sizes, xp))
    threshold = thresholds.sum(1)[:, None, None]
    beams, layer = _normalised(links[:, :n_beams]), 0
    while f"seen{layer}_bias" in weights:
        received = beams @ adjoint  # (batch, beams, links)
        mixed, powers = received @ gram, _power(received)
        phases = received * (powers + 1e-4) ** -0.5
        seen = _look(powers, mixed * phases.conj(), threshold, xp)
        hidden = relu(states + dense(weights, f"seen{layer}", seen))
        hidden = (
            dense(weights, f"hidden{layer}", hidden)
            + dense(weights, f"link{layer}", hidden.mean(1))[:, None]
            + dense(weights, f"beam{layer}", hidden.mean(2))[:, :, None]
        )
        states = states + hidden
        factors = dense(weights, f"output{layer}", relu(hidden))
        change = factors[..., 0] * received + factors[..., 1] * mixed + factors[..., 2] * phases / 4
        beams, layer = _normalised(beams + change @ links), layer + 1
    columns = beams.mT.reshape(len(beams), -1)
    return xp.concatenate([columns.real, columns.imag], axis=1)


def _power(values: Array) -> Array:
    return (values * values.conj()).real


def _normalised(beams: Array) -> Array:
    return beams * (_power(beams).sum(1)[:, None] + 1e-12) ** -0.5


def _describe(gram: Array, levels: Array, thresholds: Array, sizes: Sizes, xp: Any) -> Array:
    """Return what stays the same in every layer, (batch, beams, links, _N_FIXED)."""
    n_beams, places = sizes.users + sizes.targets, xp.arange(sizes.links)
    overlaps, is_user = _power(gram[:, :n_beams]), places < sizes.users
    is_own, zeros = places[:n_beams, None] == places, 0.0 * overlaps
    levels = 5.0 * (levels - 0.85) * is_user
    features = [
        is_own,
        is_user,
        is_user[:n_beams, None],
        places >= n_beams,
        levels[:, None],
        levels[:, :n_beams, None],
        3.0 * overlaps**0.5 * ~is_own,
        -xp.log(abs(1.0 - overlaps) + 1e-3) * ~is_own,
        4.0 * (thresholds.sum(1)[:, None, None] - 0.8),
    ]
    return xp.stack([zeros + each for each in features], axis=-1)


def _look(powers: Array, mixed: Array, threshold: Array, xp: Any) -> Array:
    """Return what a layer sees, (batch, beams, links, _N_SEEN). `mixed` is G Y over Y's phase."""
    totals = powers.sum(1)[:, None] + 0.0 * powers
    features = [
        0.4 * xp.log(powers + 1e-5) + 1.5,
        3.0 * powers,
        2.0 * mixed.real,
        2.0 * abs(mixed.imag),
        3.0 * totals - 1.0,
        xp.tanh(15.0 * (totals - threshold)),
    ]
    return xp.stack(features, axis=-1)


class SymmetricAgent(Policy):
    def __init__(self, weights: Weights, scenario: Scenario, depth: int, width: int) -> None:
        self.weights = check_shapes(weights, symmetric_shapes(depth, width))
        self.observation_size, self._sizes = ChannelObservation(scenario).size, sizes_of(scenario)

    def act(self, observations: Float32Array) -> Float32Array:
        values = check_observations(observations, self.observation_size)
        return run_symmetric(self.weights, values, self._sizes, np).clip(-1.0, 1.0)
