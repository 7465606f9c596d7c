"""The filter that weights the units and nulls the other users and the clutter."""

from tris_baselines._support.products import receive
from tris_baselines.linear.state import TINY
from tris_gym._support.arrays import ComplexArray, FloatArray, invert, kernel, times


@kernel
def invert_gram(
    inverse: ComplexArray,
    strengths: FloatArray,
    links: ComplexArray,
    unit_weights: FloatArray,
    ridges: FloatArray,
) -> None:
    """Write M^-1, where M is U^H D U with its diagonal, the `strengths`, raised by `ridges`."""
    for row in range(len(ridges)):
        for column in range(len(ridges)):
            total = 0j
            for unit, weight in enumerate(unit_weights):
                total += times(links[row, unit].conjugate() * links[column, unit], weight)
            inverse[row, column] = total
        strengths[row] = inverse[row, row].real + TINY
        inverse[row, row] = strengths[row] * (1.0 + ridges[row])
    invert(inverse)


@kernel
def filter_beams(
    beams: ComplexArray,
    nulled: ComplexArray,
    n_users: int,
    unit_weights: FloatArray,
    inverse: ComplexArray,
    scratch: tuple[ComplexArray, ComplexArray],
) -> None:
    """Replace each v by D (v - U M^-1 U^H D v), leaving the beam's own user out of U and M."""
    leaks, nulling = scratch
    for unit, weight in enumerate(unit_weights):
        for beam in range(beams.shape[1]):
            beams[unit, beam] = times(beams[unit, beam], weight)
    receive(leaks, nulled, beams)
    for link in range(len(nulled)):
        for beam in range(beams.shape[1]):
            total = 0j
            for other in range(len(nulled)):
                if other != beam or beam >= n_users:
                    total += inverse[link, other] * leaks[other, beam]
            nulling[link, beam] = total
    for user in range(n_users):
        own = times(nulling[user, user], 1.0 / inverse[user, user].real)
        for link in range(len(nulled)):
            nulling[link, user] -= inverse[link, user] * own
    for link in range(len(nulled)):
        for unit, weight in enumerate(unit_weights):
            entry = times(nulled[link, unit], weight)
            for beam in range(beams.shape[1]):
                beams[unit, beam] -= entry * nulling[link, beam]
