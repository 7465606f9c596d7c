"""Where the searches for `sum_rate` start: zero-forcing beams, leaned toward the targets.

Local optima differ mainly in which user's beam carries the targets' power. So the first start
shares it out, and each later one gives it to one user.
"""

import math

import numpy as np

from tris_baselines.small_matrices import add_scaled, phase_of
from tris_gym.arrays import ComplexArray, FloatArray, IntArray, compiled, inlined, invert, power
from tris_gym.physics import inner_product, row_power

MAX_CARRIERS = 4


@compiled
def leaned_starts(
    links: ComplexArray, noises: FloatArray, served: IntArray, n_targets: int, need: float
) -> ComplexArray:
    """Return starts (starts, users + targets, units), from `links` with users and then targets.

    `need` is the sum of the gain thresholds, under 1.
    """
    n_users, n_units = len(noises), links.shape[1]
    forcing = _forcing_beams(links, noises, served)
    unheard = np.zeros((n_targets, n_units), np.complex128)
    for target in range(n_targets):
        link = links[n_users + target]
        scale = 1.0 / math.sqrt(row_power(links, n_users + target))
        add_scaled(unheard[target], scale, link)
        for row, user in enumerate(served):
            heard = scale * inner_product(links[user], link) / math.sqrt(noises[user])
            add_scaled(unheard[target], -heard, forcing[row])

    lean = math.sqrt(need / (1.0 - need)) + 0.1
    n_starts = 1 + min(len(served), MAX_CARRIERS) * (len(served) > 1)
    starts = np.zeros((n_starts, n_users + n_targets, n_units), np.complex128)
    leans, alignments = np.zeros(forcing.shape, np.complex128), np.zeros(len(served))
    for row, user in enumerate(served):
        scale = 1.0 / math.sqrt(max(row_power(forcing, row), 1e-300))
        for target in range(n_targets):
            overlap = scale * inner_product(links[n_users + target], forcing[row])
            alignment = power(overlap) / row_power(links, n_users + target)
            alignments[row] = max(alignments[row], alignment)
            # With several targets, beams need different mixes of them to span them all.
            mix = 1.0 if (target - row) % n_targets == 0 else 0.4
            add_scaled(leans[row], lean * mix * phase_of(overlap), unheard[target])
        for start in range(n_starts):
            add_scaled(starts[start, user], scale, forcing[row])
    for start in range(n_starts):
        carrier = _take_largest(alignments) if start else -1
        for row, user in enumerate(served):
            share = 1.0 if start == 0 else 1.4 if row == carrier else 0.3
            add_scaled(starts[start, user], share, leans[row])
        for target in range(n_targets):
            add_scaled(starts[start, n_users + target], 0.3 * lean, unheard[target])
    return starts


@compiled
def _forcing_beams(links: ComplexArray, noises: FloatArray, served: IntArray) -> ComplexArray:
    """Return G (G^H G + loading)^-1 as rows, with G the served channels over their noise."""
    gram, trace = np.zeros((len(served), len(served)), np.complex128), 0.0
    for row, user in enumerate(served):
        for column, other in enumerate(served):
            scale = 1.0 / math.sqrt(noises[user] * noises[other])
            gram[row, column] = scale * inner_product(links[user], links[other])
        trace += gram[row, row].real
    for row in range(len(served)):
        gram[row, row] += len(served) / links.shape[1] + 1e-9 * trace
    invert(gram)
    beams = np.zeros((len(served), links.shape[1]), np.complex128)
    for row, user in enumerate(served):
        for column in range(len(served)):
            add_scaled(beams[column], gram[row, column] / math.sqrt(noises[user]), links[user])
    return beams


@inlined
def _take_largest(values: FloatArray) -> int:
    largest = 0
    for index in range(len(values)):
        if values[index] > values[largest]:
            largest = index
    values[largest] = -1.0
    return largest
