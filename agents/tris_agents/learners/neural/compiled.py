"""The forward pass of `BeamNetwork` without torch, which takes far longer on a single block.

The functions follow those of `beam_network`, which has the reasons. Vectors are planar.
"""

import math
from typing import NamedTuple

import numpy as np

from tris_agents.storage.card import Weights
from tris_gym.beamforming.planar import (
    add,
    assign,
    clear,
    inner,
    peak_power,
    row_powers,
    scale_rows,
    to_beamformers,
    to_planar,
)
from tris_gym.beamforming.protection import Filters, make_filters, protect, write_gram
from tris_gym.beamforming.serving import reach_gain
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled, inlined, kernel
from tris_gym.utils.linalg import add_scaled, fill, phase_of, power, times

N_FEATURES, N_SETTINGS = 13, 4
# Rows of `_Room.per_user`.
_SNR, _PEAK_RATE, _ALIGNMENT, _SHARE = range(4)


class Layers(NamedTuple):
    first: FloatArray  # (depth, 2 (width + N_FEATURES), 2 width)
    first_bias: FloatArray  # (depth, 2 width)
    second: FloatArray  # (depth, 2 width, width + N_SETTINGS)
    second_bias: FloatArray  # (depth, width + N_SETTINGS)


class _Room(NamedTuple):
    basis: FloatArray  # (users + 1, 2, units)
    phases: ComplexArray  # (users,), of the leans
    per_user: FloatArray  # (4, users)
    per_unit: FloatArray  # (2, units): the weights d, and scratch
    settings: FloatArray  # (users, N_SETTINGS)
    inputs: FloatArray  # (users, width + N_FEATURES): the memory, and then the features
    hidden: FloatArray  # (2, 2 width): the part that the users share, and one user's whole
    change: FloatArray  # (width + N_SETTINGS,)


def stack_layers(weights: Weights, depth: int, width: int) -> Layers:
    """Return a `BeamNetwork`'s weights. Compiled code checks no sizes, so this does."""
    names = ("0.weight", "0.bias", "2.weight", "2.bias")
    n_inputs, n_outputs = 2 * (width + N_FEATURES), width + N_SETTINGS
    shapes = (2 * width, n_inputs), (2 * width,), (n_outputs, 2 * width), (n_outputs,)
    parts = [[weights[f"layers.{layer}.{name}"] for layer in range(depth)] for name in names]
    fits = all(
        each.shape == shape for part, shape in zip(parts, shapes, strict=True) for each in part
    )
    if not fits or len(weights) != len(names) * depth:
        raise KeyError("layers")
    return Layers(*(np.array([each.T for each in part], float, order="C") for part in parts))


def run_compiled(layers: Layers, blocks: ScaledProblem, safe_step: bool) -> ComplexArray:
    """Return `BeamNetwork`'s beams (batch, units, `n_beams`), with rows of norm at most 1."""
    links, width = to_planar(blocks.links), layers.first.shape[2] // 2
    n_users, n_units = links.shape[1] - 1, links.shape[3]
    room = _Room(
        np.empty((n_users + 1, 2, n_units)),
        np.empty(n_users, complex),
        np.empty((4, n_users)),
        np.empty((2, n_units)),
        np.empty((n_users, N_SETTINGS)),
        np.empty((n_users, width + N_FEATURES)),
        np.empty((2, 2 * width)),
        np.empty(width + N_SETTINGS),
    )
    beams, goals = np.empty(links.shape), (blocks.weights, blocks.min_rates, blocks.min_fractions)
    _forward(beams, links, *goals, safe_step, *layers, *room, *make_filters(n_users + 1, n_units))
    return to_beamformers(beams, blocks.n_beams)


@compiled
def _forward(
    beams: FloatArray,
    links: FloatArray,
    weights: FloatArray,
    min_rates: FloatArray,
    min_fractions: FloatArray,
    safe_step: bool,
    *arrays: np.ndarray,
) -> None:
    layers, room, filters = Layers(*arrays[:4]), _Room(*arrays[4:12]), Filters(*arrays[12:])
    for item in range(len(links)):
        out, block, needed = beams[item], links[item], min_fractions[item, 0]
        _begin(room, filters, block)
        _form(out, room, filters)
        for layer in range(len(layers.first)):
            _look_at_rates(room, block, out, weights[item], min_rates[item])
            _look_at_gain(room, block[-1], out, needed)
            _correct(room, layers, layer)
            _form(out, room, filters)
        if safe_step:
            reach_gain(out, block[-1], min(needed, 1.0), False, room.basis, room.per_unit[1])


@kernel
def _begin(room: _Room, filters: Filters, links: FloatArray) -> None:
    n_users, per_user, matrix = len(room.phases), room.per_user, filters.matrix
    for link in range(len(links)):
        strength = inner(links[link], links[link]).real + 1e-20
        assign(room.basis[link], complex(1.0 / math.sqrt(strength)), links[link])
        if link < n_users:
            per_user[_SNR, link] = strength
            per_user[_PEAK_RATE, link] = math.log2(1.0 + peak_power(links[link], False))
    fill(room.per_unit[0], 1.0)
    write_gram(filters, room.basis, room.per_unit[0], len(links))
    for user in range(n_users):
        per_user[_ALIGNMENT, user] = math.sqrt(power(matrix[n_users, user]))
        matrix[user, user] += 1e-5 + 1.0 / (1e-3 + per_user[_SNR, user])
        fill(room.settings[user], 0.0)
        fill(room.inputs[user], 0.0)
    protect(matrix, n_users, len(links), len(links))
    for user in range(n_users):
        room.phases[user] = phase_of(1e-12 - matrix[user, n_users].conjugate())


@kernel
def _factor(setting: float) -> float:
    return math.exp(6.0 * math.tanh(setting / 6.0))


@kernel
def _form(beams: FloatArray, room: _Room, filters: Filters) -> None:
    n_users, settings, matrix, radar = len(room.phases), room.settings, filters.matrix, 0.0
    write_gram(filters, room.basis, room.per_unit[0], len(beams))
    for user in range(n_users):
        depth = room.per_user[_SNR, user] * _factor(settings[user, 2]) ** 3
        matrix[user, user] += (matrix[user, user].real + 1e-3) * (1e-5 + 1.0 / (1e-3 + depth))
        radar += _factor(settings[user, 3]) / n_users
    protect(matrix, n_users, len(beams), len(beams))
    for beam in range(len(beams)):
        own, lean = 0j, complex(radar)
        if beam < n_users:
            lean = times(room.phases[beam], 2.0 * _factor(settings[beam, 1]))
            own = _factor(settings[beam, 0]) - lean * matrix[beam, n_users]
        clear(beams[beam])
        for link in range(len(beams)):
            amount = matrix[link, beam] * own + matrix[link, n_users] * lean
            add(beams[beam], amount, room.basis[link])
    _scale_and_even_out(beams, room.per_unit[0], room.per_unit[1])


@kernel
def _scale_and_even_out(beams: FloatArray, unit_weights: FloatArray, powers: FloatArray) -> None:
    """Weigh the rows, with the hottest at its limit, and then refit the weights."""
    row_powers(powers, beams, len(beams), 1e-12)
    hottest, total = 0.0, 0.0
    for unit in range(len(powers)):
        hottest = max(hottest, powers[unit] * unit_weights[unit] ** 2)
        powers[unit] = 1.0 / math.sqrt(powers[unit])
        total += powers[unit]
    for unit in range(len(powers)):
        unit_weights[unit] /= math.sqrt(hottest)
    for beam in range(len(beams)):
        scale_rows(beams[beam], unit_weights)
    for unit in range(len(powers)):
        unit_weights[unit] = powers[unit] * len(powers) / total


@kernel
def _look_at_rates(
    room: _Room, links: FloatArray, beams: FloatArray, weights: FloatArray, min_rates: FloatArray
) -> None:
    """Write the first seven features of each user."""
    mean_weight = 0.0
    for user in range(len(weights)):
        mean_weight += weights[user] / len(weights)
    for user in range(len(weights)):
        signal, interference = 0.0, 1.0
        for beam in range(len(beams)):
            received = power(inner(links[user], beams[beam]))
            signal += received if beam == user else 0.0
            interference += 0.0 if beam == user else received
        rate, peak = math.log2(1.0 + signal / interference), room.per_user[_PEAK_RATE, user]
        excess = rate - min_rates[user] if min_rates[user] > 0.0 else 0.0
        seen = room.inputs[user, -N_FEATURES:]
        seen[0], seen[1] = (peak - 13.0) / 4.0, 4.0 * room.per_user[_ALIGNMENT, user] - 1.0
        seen[2], seen[3] = math.log(weights[user] / mean_weight + 0.05), (peak - rate - 3.0) / 2.0
        seen[4] = 2.0 * (math.log2(1.0 + signal) - rate)
        seen[5], seen[6] = math.asinh(8.0 * excess), min(max(excess, -4.0), 4.0)


@kernel
def _look_at_gain(room: _Room, target: FloatArray, beams: FloatArray, needed: float) -> None:
    """Write the last six features of each user."""
    n_users, shares, fraction, use, share = len(room.phases), room.per_user[_SHARE], 0.0, 0.0, 0.0
    for beam in range(len(beams)):
        share = power(inner(target, beams[beam]))  # The radar beam's comes last, and stays here.
        fraction, use = fraction + share, use + inner(beams[beam], beams[beam]).real
        if beam < n_users:
            shares[beam] = share
    excess = math.asinh(60.0 * (fraction - needed)) if needed > 0.0 else 0.0
    unused = math.asinh(30.0 * (1.0 - use / beams.shape[2]))
    for user in range(n_users):
        seen = room.inputs[user, -N_FEATURES:]
        seen[7], seen[8] = excess, 5.0 * (fraction - 0.8)
        seen[9], seen[10] = shares[user] * n_users / (fraction + 1e-6) - 1.0, 3.0 * share
        seen[11], seen[12] = unused, 4.0 / n_users - 2.0


@kernel
def _correct(room: _Room, layers: Layers, layer: int) -> None:
    """Run one layer's net on each user, beside the users' mean, and add up its output."""
    (n_users, n_inputs), change = room.inputs.shape, room.change
    first, shared, hidden = layers.first[layer], room.hidden[0], room.hidden[1]
    _copy(shared, layers.first_bias[layer])
    for entry in range(n_inputs):
        total = 0.0
        for user in range(n_users):
            total += room.inputs[user, entry]
        add_scaled(shared, total / n_users, first[n_inputs + entry])
    for user in range(n_users):
        _copy(hidden, shared)
        _add_product(hidden, room.inputs[user], first)
        for entry in range(len(hidden)):
            hidden[entry] /= 1.0 + math.exp(-hidden[entry])  # SiLU
        _copy(change, layers.second_bias[layer])
        _add_product(change, hidden, layers.second[layer])
        add_scaled(room.settings[user], 0.3, change)
        add_scaled(room.inputs[user, :-N_FEATURES], 1.0, change[N_SETTINGS:])


@inlined
def _add_product(out: FloatArray, vector: FloatArray, matrix: FloatArray) -> None:
    for row in range(len(vector)):
        add_scaled(out, vector[row], matrix[row])


@inlined
def _copy(out: FloatArray, vector: FloatArray) -> None:
    for entry in range(len(out)):
        out[entry] = vector[entry]
