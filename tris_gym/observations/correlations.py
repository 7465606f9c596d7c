"""Correlation features for `features` and `pairs`. They do not depend on the order of the units."""

import math

import numpy as np

from tris_gym.estimation.knowledge import Prediction
from tris_gym.model.physics import coherent_gain
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import kernel
from tris_gym.utils.linalg import inner_product, power, row_power, times


def error_levels(prediction: Prediction) -> FloatArray:
    """Return a log of the share of each user's channel that is mispredicted, (copies, users)."""
    links, errors = prediction
    powers = np.mean(np.abs(links[:, : errors.shape[1]]) ** 2, axis=2) + errors + 1e-300
    return 2.0 * np.log10(errors / powers + 1e-5) + 2.0


@kernel
def correlate(
    correlations: ComplexArray, inverse_norms: FloatArray, peaks: FloatArray, links: ComplexArray
) -> None:
    """Write h_p^H h_q / (||h_p|| ||h_q||) for p != q, 1 / ||h_p||, and (sum_n |h_pn|)^2."""
    for p in range(len(links)):
        inverse_norms[p] = 1.0 / math.sqrt(row_power(links, p) + 1e-300)
        peaks[p] = coherent_gain(links[p])
        for q in range(p):
            product = inner_product(links[p], links[q])
            correlations[p, q] = product * (inverse_norms[p] * inverse_norms[q])
            correlations[q, p] = correlations[p, q].conjugate()


@kernel
def unevenness(peak: float, inverse_norm: float, n_units: int) -> float:
    """Return 0 for a link that is as strong at every unit, and about 1 for Rayleigh fading."""
    return 5.0 * (1.0 - peak * inverse_norm * inverse_norm / n_units)


@kernel
def remainder(correlation: complex) -> float:
    """Return a log of 1 - |correlation|^2 that is 0 for orthogonal links and grows to about 5."""
    return -math.log10(max(1.0 - power(correlation), 0.0) + 1e-5)


@kernel
def triple_product(correlations: ComplexArray, target: int, p: int, q: int) -> complex:
    """Return rho_tp rho_pq rho_qt, with its phase, at the size of four times one correlation."""
    loop = correlations[target, p] * correlations[p, q] * correlations[q, target]
    return times(loop, 4.0 / (power(loop) + 1e-12) ** (1.0 / 3.0))
