"""The `aim` action: a few numbers that say how to trade users against targets.

In order: each user's power, each user's lean toward each target, the protection of each user and
then of each clutter direction, and each target's radar power. That is 3 K + 1 numbers for one
target. The decoder sees channels only, predicted ones where estimates are late or noisy, and never
the objective or a threshold. docs/reference/environment-details.md gives its equations.

The action `aim-power` has one more number, which sets the total power. This number caps the weights
d. As a result, only the rows that would exceed their limit are balanced, as at an optimum below
full power.

Every beam has the form diag(d) B c, with B the unit-norm links. The balancing rounds therefore need
only B^H diag(d) B and the row norms, and both are sums over the products conj(B_np) B_nq.
"""

import math

import numpy as np

from tris_gym.beamforming.protection import protect
from tris_gym.estimation.knowledge import Knowledge
from tris_gym.model.physics import shrink_rows
from tris_gym.model.scenario import Scenario
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled, inlined
from tris_gym.utils.fast_math import phasor
from tris_gym.utils.linalg import add_scaled, dot, fill, phase_of, power, row_power, times

ROUNDS = 8
# Clutter has no SNR. With this value, its protection ranges from none to -40 dB.
CLUTTER_SNR = 10.0
LEAST_LOADING = 1e-11  # keeps collinear users invertible
POWER_RANGE_DB = -40.0, 10.0  # of `aim-power`, over the limit, before rows are held to the limit
_USUAL_SIZE = 2, 1, 3  # users, targets, links


class AimAction:
    default_observation = "features"
    _is_total = False
    _sets_power: bool | None = None  # With None, numba leaves that code out.

    def __init__(self, scenario: Scenario, rounds: int = ROUNDS) -> None:
        n_users, n_targets = scenario.n_users, scenario.n_targets
        self.size = n_users * (2 + n_targets) + scenario.n_clutter + n_targets
        self.leans = slice(n_users, n_users * (1 + n_targets))
        self.user_protections = slice(self.leans.stop, self.leans.stop + n_users)
        self._shape = (scenario.n_units, scenario.n_beams)
        snr_scales = scenario.unit_power / scenario.rules().noise_powers
        self._is_total = scenario.rules().is_total
        rounds = 1 if self._is_total else rounds  # Units that share their power need no balancing.
        self._constants = (snr_scales, n_targets, math.sqrt(scenario.unit_power), rounds)

    def basis(self, knowledge: Knowledge) -> ComplexArray:
        return knowledge.prediction.links

    def decode(
        self, actions: FloatArray, links: ComplexArray, out: ComplexArray | None = None
    ) -> ComplexArray:
        beamformers = np.zeros((len(actions), *self._shape), complex) if out is None else out
        is_usual = (len(self._constants[0]), self._constants[1], links.shape[1]) == _USUAL_SIZE
        variant = self._is_total, is_usual or None, self._sets_power
        _decode(beamformers, actions, links, *self._constants, *variant)
        return beamformers


class AimPowerAction(AimAction):
    _sets_power = True

    def __init__(self, scenario: Scenario, rounds: int = ROUNDS) -> None:
        super().__init__(scenario, rounds)
        self.size += 1


@compiled(allocates=True)
def _decode(
    beamformers: ComplexArray,
    actions: FloatArray,
    links: ComplexArray,
    snr_scales: FloatArray,
    n_targets: int,
    amplitude: float,
    rounds: int,
    is_total: bool,
    usual: bool | None,
    sets_power: bool | None,
) -> None:
    """Write W = diag(d) B c (batch, units, beams), after `rounds` that refit the weights d."""
    n_users, n_links, n_units = len(snr_scales), links.shape[1], links.shape[2]
    if usual is not None:  # numba compiles this case separately, with unrolled loops.
        n_users, n_targets, n_links = _USUAL_SIZE
    n_beams = n_users + n_targets
    action, loadings = np.empty(actions.shape[1] - (sets_power is not None)), np.empty(n_links)
    level = 1.0
    packed, unit_weights = np.empty(n_links * n_links), np.empty(n_units)
    products = np.empty((n_links * n_links, n_units))
    basis = np.empty((n_links, n_units), np.complex128)
    beams = np.empty((n_beams, n_units), np.complex128)
    filters = np.empty((n_links, n_links), np.complex128)
    mixes = np.empty((n_beams, n_beams), np.complex128)
    coefficients = np.empty((n_beams, n_links), np.complex128)
    for item in range(len(actions)):
        for entry in range(len(action)):
            action[entry] = min(max(actions[item, entry], -1.0), 1.0)
        _load_basis(basis, loadings, links[item], snr_scales, action, n_targets)
        _multiply_pairs(products, basis)
        fill(unit_weights, 1.0)
        if sets_power is not None:
            level = _power_level(actions[item, -1])
        for round_ in range(rounds):
            if round_ > 0:
                _balance(unit_weights, packed, products, coefficients)
                if sets_power is not None:
                    _cap_weights(unit_weights, level)
            _loaded_gram(filters, packed, products, unit_weights, loadings)
            protect(filters, n_users, n_beams, n_links)
            if round_ == 0:
                _choose_mixes(mixes, action, filters, packed, n_users)
            _mix_filters(coefficients, mixes, filters, n_users)
        _radiate(beamformers[item], beams, basis, coefficients, unit_weights, amplitude, is_total)
        if sets_power is not None:
            shrink_rows(beamformers[item].reshape(1, -1), level * n_units * amplitude**2)


@inlined
def _switch(power_action: float) -> float:
    """Return 1, falling to 0 at the lowest power action, so that a user can be switched off."""
    return min(max(4.0 * (power_action + 0.9), 0.0), 1.0)


@inlined
def _load_basis(
    basis: ComplexArray,
    loadings: FloatArray,
    links: ComplexArray,
    snr_scales: FloatArray,
    action: FloatArray,
    n_targets: int,
) -> None:
    """Write the unit-norm links B, and their relative loadings 10^(-3 protection) / SNR."""
    n_users = len(snr_scales)
    for link in range(len(basis)):
        strength = row_power(links, link)
        scale = 1.0 / math.sqrt(strength) if strength > 0.0 else 0.0
        for unit in range(basis.shape[1]):
            basis[link, unit] = times(links[link, unit], scale)
        loadings[link] = 0.0
        if not n_users <= link < n_users + n_targets:
            snr, place = CLUTTER_SNR, link - n_targets
            if link < n_users:  # A user that is switched off needs no protection.
                snr, place = strength * snr_scales[link] * _switch(action[link]) ** 2, link
            protection = action[n_users * (1 + n_targets) + place]
            loading = math.exp(-3.0 * math.log(10.0) * protection) / max(snr, 1e-30)
            loadings[link] = max(loading, LEAST_LOADING)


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


@inlined
def _loaded_gram(
    gram: ComplexArray,
    packed: FloatArray,
    products: FloatArray,
    unit_weights: FloatArray,
    loadings: FloatArray,
) -> None:
    """Write B^H diag(d) B into `packed`, and into `gram` with its diagonal times 1 + `loadings`."""
    for row in range(len(packed)):
        packed[row] = dot(products[row], unit_weights, len(unit_weights))
    size = len(gram)
    for p in range(size):
        strength = packed[p * size + p]
        gram[p, p] = strength * (1.0 + loadings[p]) if strength > 0.0 else 1.0
        for q in range(p + 1, size):
            gram[p, q] = complex(packed[p * size + q], packed[q * size + p])
            gram[q, p] = gram[p, q].conjugate()


@inlined
def _choose_mixes(
    mixes: ComplexArray, action: FloatArray, filters: ComplexArray, packed: FloatArray, n_users: int
) -> None:
    """Write the weights (beams, users + targets) of each beam on its user and on each target.

    User k's beam has exp(1.5 p_k) prod_t cos(theta_kt) of the user, and exp(1.5 p_k) sin(theta_kt)
    of target t, with theta = (lean + 1) pi / 4. A radar beam has 3 max(r, 0) of its target.
    """
    n_beams, n_targets = len(mixes), len(mixes) - n_users
    for user in range(n_users):
        size = math.exp(1.5 * action[user]) * _switch(action[user])
        own = size if packed[user * len(filters) + user] > 0.0 else 0.0
        for target in range(n_targets):
            # This phase adds the two parts coherently at the user, after nulling at the others.
            phase = phase_of(-filters[user, n_users + target].conjugate())
            lean = phasor((action[n_users + user * n_targets + target] + 1.0) / 8.0)
            mixes[user, n_users + target] = times(phase, size * lean.imag)
            own *= lean.real
        mixes[user, user] = own
    for beam in range(n_users, n_beams):
        fill(mixes[beam], 0.0)
        mixes[beam, beam] = 3.0 * max(action[len(action) - n_beams + beam], 0.0)


@inlined
def _mix_filters(
    coefficients: ComplexArray, mixes: ComplexArray, filters: ComplexArray, n_users: int
) -> None:
    """Write c (beams, links): each beam's mix of the `filters` that `protect` left."""
    for beam in range(len(mixes)):
        own = 0j
        if beam < n_users:
            own = mixes[beam, beam]
            for target in range(n_users, len(mixes)):
                own -= mixes[beam, target] * filters[beam, target]
        for link in range(len(filters)):
            if n_users <= link < len(mixes):  # A target appears only in its own filter.
                coefficients[beam, link] = mixes[beam, link]
                continue
            total = own * filters[link, beam] if beam < n_users else 0j
            for target in range(n_users, len(mixes)):
                total += mixes[beam, target] * filters[link, target]
            coefficients[beam, link] = total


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
    fill(unit_weights, 0.0)
    for row in range(len(packed)):
        add_scaled(unit_weights, packed[row], products[row])
    for unit in range(len(unit_weights)):
        unit_weights[unit] = 1.0 / math.sqrt(max(unit_weights[unit], 1e-30))


@inlined
def _power_level(action: float) -> float:
    """Return the total power over its limit, which is linear in the action in decibels."""
    lowest, highest = POWER_RANGE_DB
    share = (min(max(action, -1.0), 1.0) + 1.0) / 2.0
    return 10.0 ** ((lowest + share * (highest - lowest)) / 10.0)


@inlined
def _cap_weights(unit_weights: FloatArray, level: float) -> None:
    """Cap d at the common value that would give the rows of B c the mean power `level`."""
    total = 0.0
    for unit in range(len(unit_weights)):
        total += 1.0 / unit_weights[unit] ** 2
    cap = math.sqrt(level * len(unit_weights) / total)
    for unit in range(len(unit_weights)):
        unit_weights[unit] = min(unit_weights[unit], cap)


@inlined
def _radiate(
    beamformers: ComplexArray,
    beams: ComplexArray,
    basis: ComplexArray,
    coefficients: ComplexArray,
    unit_weights: FloatArray,
    amplitude: float,
    is_total: bool,
) -> None:
    """Write diag(d) B c, scaled up or down to the power limit. `beams` is scratch."""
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
        hottest = hottest + used / len(unit_weights) if is_total else max(hottest, used)
    scale = amplitude / math.sqrt(hottest) if hottest > 0.0 else 0.0
    for unit in range(len(unit_weights)):
        for beam in range(len(coefficients)):
            beamformers[unit, beam] = times(beams[beam, unit], scale)
