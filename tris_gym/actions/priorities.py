"""The `priorities` action: a weight for each user, and then the gain to deliver.

    weight_k = user_weights_k max(action_k + 0.5, 0) / 1.5
    gain fraction = needed + (most - needed) (last entry + 1) / 2

A user whose entry is -0.5 or less is switched off. The priced iteration then maximises the weighted
sum rate at that gain, on the predicted channels where estimates are late or noisy.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tris_gym.beamforming.planar import assign, inner, peak_power
from tris_gym.beamforming.priced import TINY
from tris_gym.beamforming.serving import serve
from tris_gym.beamforming.state import N_USERS, State, flatten, make_state, unflatten
from tris_gym.estimation.knowledge import Knowledge
from tris_gym.model.scaled import scale_blocks
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.linalg import largest, power

SWITCHED_OFF = -0.5


class Blocks(NamedTuple):
    """The input of this decoder."""

    links: ComplexArray  # (batch, links, units)
    min_fractions: FloatArray  # (batch, targets)

    def copy(self) -> "Blocks":
        return Blocks(self.links.copy(), self.min_fractions.copy())


class PriorityAction:
    default_observation = "pairs"

    def __init__(self, scenario: Scenario) -> None:
        self.size = scenario.n_users + bool(scenario.n_targets)
        self._shape, rules = (scenario.n_units, scenario.n_beams), scenario.rules()
        weights = rules.weights if scenario.reads_weights else np.ones(scenario.n_users)
        links = np.ones((1, scenario.n_links, scenario.n_units), complex)
        state = make_state(scale_blocks(links, np.zeros((1, scenario.n_targets)), rules))
        self._constants: tuple[Any, ...] = (
            np.concatenate([weights, np.zeros(scenario.n_targets), rules.max_clutter_fractions]),
            np.sqrt(rules.unit_power / rules.noise_powers),
            math.sqrt(rules.unit_power),
            np.zeros(state.beams.shape),
            *flatten(state),
        )

    def basis(self, knowledge: Knowledge) -> Blocks:
        return Blocks(knowledge.prediction.links, knowledge.min_fractions)

    def decode(
        self, actions: FloatArray, links: Blocks, out: ComplexArray | None = None
    ) -> ComplexArray:
        beamformers = np.zeros((len(actions), *self._shape), complex) if out is None else out
        _decode(beamformers, actions, *links, *self._constants)
        return beamformers


@compiled
def _decode(
    beamformers: ComplexArray,
    actions: FloatArray,
    links: ComplexArray,
    min_fractions: FloatArray,
    levels: FloatArray,
    snr_amplitudes: FloatArray,
    amplitude: float,
    beams: FloatArray,
    *room: Any,
) -> None:
    state = unflatten(room)
    for item in range(len(actions)):
        _load_links(state, links[item], snr_amplitudes)
        _load_levels(state, levels, actions[item], min_fractions[item])
        serve(beams, state, min_fractions[item])
        for beam in range(len(beams)):
            for unit in range(beams.shape[2]):
                real, imag = beams[beam, 0, unit], beams[beam, 1, unit]
                beamformers[item, unit, beam] = complex(amplitude * real, amplitude * imag)


@kernel
def _load_links(state: State, links: ComplexArray, snr_amplitudes: FloatArray) -> None:
    """Write the block's links, scaled as in `ScaledProblem`."""
    for link in range(len(links)):
        out = state.block_links[link]
        for unit in range(links.shape[1]):
            out[0, unit], out[1, unit] = links[link, unit].real, links[link, unit].imag
        if link < len(snr_amplitudes):
            scale = snr_amplitudes[link]
        else:
            scale = 1.0 / math.sqrt(peak_power(out, state.is_total) + TINY)
        assign(out, complex(scale), out)


@kernel
def _load_levels(state: State, levels: FloatArray, action: FloatArray, needed: FloatArray) -> None:
    """Write the weights, with the largest at 1, then the gains, and then the clutter's caps."""
    out, n_users = state.block_levels, state.counts[N_USERS]
    for link in range(len(levels)):
        out[link] = levels[link]
        if link < n_users:
            out[link] *= min(max(action[link], SWITCHED_OFF), 1.0) - SWITCHED_OFF
    highest = largest(out[:n_users]) + TINY
    for user in range(n_users):
        out[user] /= highest
    most = _most_gain(state.block_links[n_users : n_users + len(needed)])
    for target in range(len(needed)):
        share = (min(max(action[n_users], -1.0), 1.0) + 1.0) / 2.0
        out[n_users + target] = min(needed[target] + share * max(most - needed[target], 0.0), 1.0)


@kernel
def _most_gain(targets: FloatArray) -> float:
    """Return the mean |correlation| of all T^2 pairs of targets.

    This approximates the largest gain fraction that all T targets can receive together.

    It is 1 for one target, and 1 / T for orthogonal targets.
    """
    total = 0.0
    for one in range(len(targets)):
        for other in range(len(targets)):
            norms = (
                inner(targets[one], targets[one]).real * inner(targets[other], targets[other]).real
            )
            total += math.sqrt(power(inner(targets[one], targets[other])) / (norms + TINY))
    return total / max(len(targets), 1) ** 2
