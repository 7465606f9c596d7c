"""The `aim` action: a few numbers that say how to trade users against targets.

In order: each user's power, each user's lean toward each target, the protection of each user and
then of each clutter direction, and each target's radar power. That is 3 K + 1 numbers for one
target. The decoder sees channels only, predicted ones where estimates are late or noisy, and never
the objective or a threshold. docs/environments.md gives its equations.

Every beam has the form diag(d) B c, with B the unit-norm links. So the balancing rounds need only
B^H diag(d) B and the row norms, and both are sums over the products conj(B_np) B_nq.
"""

import math

import numpy as np

from tris_gym._support.arrays import (
    ComplexArray,
    FloatArray,
    compiled,
    inlined,
    invert,
    pasted,
    power,
    reordered,
    times,
)
from tris_gym._support.fast_math import phasor
from tris_gym.estimation.knowledge import Knowledge
from tris_gym.model.physics import row_power
from tris_gym.model.scenario import Scenario

ROUNDS = 8
CLUTTER_SNR = 10.0  # Clutter has no SNR of its own. This one spans no protection to -40 dB.
LEAST_LOADING = 1e-11  # keeps collinear users invertible


class AimAction:
    default_observation = "features"

    def __init__(self, scenario: Scenario, rounds: int = ROUNDS) -> None:
        n_users, n_targets = scenario.n_users, scenario.n_targets
        self.size = n_users * (2 + n_targets) + scenario.n_clutter + n_targets
        self.leans = slice(n_users, n_users * (1 + n_targets))
        self.user_protections = slice(self.leans.stop, self.leans.stop + n_users)
        self._shape = (scenario.n_units, scenario.n_beams)
        snr_scales = scenario.unit_power / scenario.rules().noise_powers
        self._constants = (snr_scales, n_targets, math.sqrt(scenario.unit_power), rounds)

    def basis(self, knowledge: Knowledge) -> ComplexArray:
        return knowledge.prediction.links

    def decode(
        self, actions: FloatArray, links: ComplexArray, out: ComplexArray | None = None
    ) -> ComplexArray:
        beamformers = np.zeros((len(actions), *self._shape), complex) if out is None else out
        _decode(beamformers, actions, links, *self._constants)
        return beamformers


@compiled
def _decode(
    beamformers: ComplexArray,
    actions: FloatArray,
    links: ComplexArray,
    snr_scales: FloatArray,
    n_targets: int,
    amplitude: float,
    rounds: int,
) -> None:
    arguments = beamformers, actions, links, snr_scales, amplitude, rounds
    if links.shape[1:] == (3, 16) and len(snr_scales) == 2:  # The usual size gets unrolled loops.
        _decode_sized(*arguments, 2, 1, 3, 16)
    else:
        _decode_sized(*arguments, len(snr_scales), n_targets, *links.shape[1:])


@pasted
def _decode_sized(
    beamformers: ComplexArray,
    actions: FloatArray,
    links: ComplexArray,
    snr_scales: FloatArray,
    amplitude: float,
    rounds: int,
    n_users: int,
    n_targets: int,
    n_links: int,
    n_units: int,
) -> None:
    n_guarded = n_links - n_targets
    action = np.empty(actions.shape[1])
    basis = np.empty((n_links, n_units), np.complex128)  # users, clutter, then targets
    products = np.empty((n_links * n_links, n_units))
    packed = np.empty(n_links * n_links)
    gram = np.empty((n_links, n_links), np.complex128)
    loadings = np.empty(n_guarded)
    inverse = np.empty((n_guarded, n_guarded), np.complex128)
    wishes = np.empty((n_users + n_targets, n_links), np.complex128)
    coefficients = np.empty((n_users + n_targets, n_links), np.complex128)
    scratch = np.empty(n_guarded, np.complex128)
    unit_weights = np.empty(n_units)
    beams = np.empty((len(wishes), n_units), np.complex128)
    for item in range(len(actions)):
        for entry in range(len(action)):
            action[entry] = min(max(actions[item, entry], -1.0), 1.0)
        _load_basis(basis, loadings, links[item], snr_scales, action)
        _multiply_pairs(products, basis)
        unit_weights[:] = 1.0
        for round_ in range(rounds):
            if round_ > 0:
                _balance(unit_weights, packed, products, coefficients)
            _weigh_gram(gram, packed, products, unit_weights)
            _invert_loaded(inverse, gram, loadings)
            if round_ == 0:
                _wish(wishes, action, gram, inverse, n_users)
            _protect(coefficients, scratch, wishes, gram, inverse, n_users)
        _radiate(beamformers[item], beams, basis, coefficients, unit_weights, amplitude)


@inlined
def _switch(power_action: float) -> float:
    """Return 1, falling to 0 at the low end of a user's power, so that it can be switched off."""
    return min(max(4.0 * (power_action + 0.9), 0.0), 1.0)


@inlined
def _load_basis(
    basis: ComplexArray,
    loadings: FloatArray,
    links: ComplexArray,
    snr_scales: FloatArray,
    action: FloatArray,
) -> None:
    """Write the unit-norm links, targets last, and the diagonal loading of those before them."""
    n_users, n_guarded = len(snr_scales), len(loadings)
    n_targets, n_clutter = len(links) - n_guarded, n_guarded - n_users
    for row in range(len(basis)):
        link = row if row < n_users else row + n_targets if row < n_guarded else row - n_clutter
        strength = row_power(links, link)
        scale = 1.0 / math.sqrt(strength) if strength > 0.0 else 0.0
        for unit in range(basis.shape[1]):
            basis[row, unit] = times(links[link, unit], scale)
        if row < n_guarded:
            snr = CLUTTER_SNR
            if row < n_users:  # A user that is switched off needs no protection.
                snr = strength * snr_scales[row] * _switch(action[row]) ** 2
            protection = action[n_users * (1 + n_targets) + row]
            loading = math.exp(-3.0 * math.log(10.0) * protection) / max(snr, 1e-30)
            loadings[row] = max(loading, LEAST_LOADING)


@inlined
def _multiply_pairs(products: FloatArray, basis: ComplexArray) -> None:
    """Write conj(B_np) B_nq for p <= q: real parts in row (p, q), imaginary ones in row (q, p)."""
    size = len(basis)
    for p in range(size):
        for q in range(p, size):
            for unit in range(basis.shape[1]):
                product = basis[p, unit].conjugate() * basis[q, unit]
                products[q * size + p, unit] = product.imag
                products[p * size + q, unit] = product.real


@reordered
def _weigh_gram(
    gram: ComplexArray, packed: FloatArray, products: FloatArray, unit_weights: FloatArray
) -> None:
    """Write B^H diag(d) B."""
    for row in range(len(packed)):
        total = 0.0
        for unit in range(len(unit_weights)):
            total += products[row, unit] * unit_weights[unit]
        packed[row] = total
    size = len(gram)
    for p in range(size):
        gram[p, p] = packed[p * size + p]
        for q in range(p + 1, size):
            gram[p, q] = complex(packed[p * size + q], packed[q * size + p])
            gram[q, p] = gram[p, q].conjugate()


@inlined
def _invert_loaded(inverse: ComplexArray, gram: ComplexArray, loadings: FloatArray) -> None:
    """Write the inverse of the guarded links' Gram matrix with its diagonal raised."""
    size = len(inverse)
    for p in range(size):
        for q in range(size):
            inverse[p, q] = gram[p, q]
        inverse[p, p] = gram[p, p].real * (1.0 + loadings[p]) if gram[p, p].real > 0.0 else 1.0
    invert(inverse)


@inlined
def _wish(
    wishes: ComplexArray,
    action: FloatArray,
    gram: ComplexArray,
    inverse: ComplexArray,
    n_users: int,
) -> None:
    """Write each beam's direction before protection, as coefficients on the basis."""
    n_guarded, n_targets = len(inverse), len(gram) - len(inverse)
    wishes[:] = 0.0
    for user in range(n_users):
        size = math.exp(1.5 * action[user]) * _switch(action[user])
        own = size if gram[user, user].real > 0.0 else 0.0
        for target in range(n_targets):
            # In this phase the two parts add up at the user, once the others are protected.
            overlap = 0j
            for other in range(n_guarded):
                overlap += gram[n_guarded + target, other] * inverse[other, user]
            length = math.sqrt(power(overlap))
            phase = times(overlap, 1.0 / length) if length > 0.0 else 1.0 + 0j
            lean = phasor((action[n_users + user * n_targets + target] + 1.0) / 8.0)
            wishes[user, n_guarded + target] = times(phase, size * lean.imag)
            own *= lean.real
        wishes[user, user] = own
    for target in range(n_targets):
        radar = action[len(action) - n_targets + target]
        wishes[n_users + target, n_guarded + target] = 3.0 * max(radar, 0.0)


@inlined
def _protect(
    coefficients: ComplexArray,
    leaks: ComplexArray,
    wishes: ComplexArray,
    gram: ComplexArray,
    inverse: ComplexArray,
    n_users: int,
) -> None:
    """Write each wish less what the guarded links, but for the beam's own user, would hear."""
    n_guarded = len(inverse)
    for beam in range(len(wishes)):
        for p in range(n_guarded):
            leak = 0j
            if p != beam or beam >= n_users:
                for q in range(len(gram)):
                    leak += gram[p, q] * wishes[beam, q]
            leaks[p] = leak
        for p in range(len(gram)):
            coefficients[beam, p] = wishes[beam, p]
        # The inverse without the beam's own user is a rank-one step from the full inverse.
        if beam < n_users:
            own = 0j
            for q in range(n_guarded):
                own += inverse[beam, q] * leaks[q]
            leaks[beam] = times(own, -1.0 / inverse[beam, beam].real)
        for p in range(n_guarded):
            for q in range(n_guarded):
                coefficients[beam, p] -= inverse[p, q] * leaks[q]


@inlined
def _balance(
    unit_weights: FloatArray,
    packed: FloatArray,
    products: FloatArray,
    coefficients: ComplexArray,
) -> None:
    """Write the weights d that would give every row of diag(d) B c a norm of 1."""
    size = coefficients.shape[1]
    for p in range(size):
        for q in range(p, size):
            total = 0j
            for beam in range(len(coefficients)):
                total += coefficients[beam, p].conjugate() * coefficients[beam, q]
            packed[q * size + p] = -2.0 * total.imag
            packed[p * size + q] = total.real if p == q else 2.0 * total.real
    unit_weights[:] = 0.0
    for row in range(len(packed)):
        factor = packed[row]
        for unit in range(len(unit_weights)):
            unit_weights[unit] += factor * products[row, unit]
    for unit in range(len(unit_weights)):
        unit_weights[unit] = 1.0 / math.sqrt(max(unit_weights[unit], 1e-30))


@inlined
def _radiate(
    beamformers: ComplexArray,
    beams: ComplexArray,
    basis: ComplexArray,
    coefficients: ComplexArray,
    unit_weights: FloatArray,
    amplitude: float,
) -> None:
    """Write diag(d) B c, scaled so that the hottest unit is at its limit. `beams` is scratch."""
    hottest = 0.0
    for beam in range(len(beams)):
        for unit in range(len(unit_weights)):
            total = 0j
            for p in range(len(basis)):
                total += basis[p, unit] * coefficients[beam, p]
            beams[beam, unit] = times(total, unit_weights[unit])
    for unit in range(len(unit_weights)):
        used = 0.0
        for beam in range(len(beams)):
            used += power(beams[beam, unit])
        hottest = max(hottest, used)
    scale = amplitude / math.sqrt(hottest) if hottest > 0.0 else 0.0
    for unit in range(len(unit_weights)):
        for beam in range(len(coefficients)):
            beamformers[unit, beam] = times(beams[beam, unit], scale)
