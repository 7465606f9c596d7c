"""Estimate two targets' directions from simulated echoes, and compare the error with the CRB.

The receiver sees Y = sum_t beta_t b_t h_t^H W + noise, after a filter matched to each beam's
waveform. The maximum-likelihood estimate fits the directions and the betas to Y by least squares.

Usage: python estimate_angles.py [TRIALS]
"""

import sys

import numpy as np
from scipy.optimize import least_squares

from tris_baselines import solve
from tris_gym import Problem
from tris_gym.model.physics import steer

ARRAY, PATH_GAIN, NOISE = (4, 4), 7e-4, 1e-12
COSINES = np.array([[-0.33, 0.16], [0.42, 0.24]])  # of each target, along x and z
GRID = np.stack(np.meshgrid(*[np.linspace(-0.9, 0.9, 19)] * 2), axis=-1).reshape(-1, 2)


def echoes(cosines, beams):
    """Return b b^H W for each direction, as a column."""
    responses = steer(ARRAY, cosines)
    return (responses[:, :, None] * (responses.conj() @ beams)[:, None]).reshape(len(cosines), -1).T


def estimate(received, beams):
    """Search all pairs of directions on a grid, and then refine the best pair."""

    def residuals(flat):
        columns = echoes(flat.reshape(2, 2), beams)
        return (received - columns @ np.linalg.lstsq(columns, received)[0]).view(float)

    columns = echoes(GRID, beams)
    columns /= np.linalg.norm(columns, axis=0)
    matches, overlaps = columns.conj().T @ received, columns.conj().T @ columns
    crossed = (matches.conj()[:, None] * overlaps * matches).real
    powers = np.add.outer(abs(matches) ** 2, abs(matches) ** 2)
    explained = (powers - 2 * crossed) / (1.000001 - abs(overlaps) ** 2)
    start = GRID[list(np.unravel_index(explained.argmax(), explained.shape))]
    found = least_squares(residuals, start.ravel()).x.reshape(2, 2)
    return found[np.argsort(found[:, 0])]


def main(trials=1000):
    rng = np.random.default_rng(0)
    problem = Problem(
        channels=1e-4 * rng.normal(size=(16, 4)).view(complex),
        targets=PATH_GAIN * steer(ARRAY, COSINES).T,
        unit_power=0.01,
        noise_power=NOISE,
        objective="crb_deg",
        at_least={"rate": 10},
        array=ARRAY,
    )
    beams = solve(problem).beamformers
    for echo_gain_db in (-65, -60, -55, -50, -40):
        bounds = problem.replace(echo_gain_db=echo_gain_db).evaluate(beams).measures["crb_deg"]
        amplitude = PATH_GAIN * np.sqrt(10 ** (echo_gain_db / 10) / NOISE)
        clean = amplitude * echoes(COSINES, beams).sum(axis=1)
        noises = rng.normal(0, np.sqrt(0.5), (trials, 2 * len(clean))).view(complex)
        errors = np.array([estimate(clean + noise, beams) - COSINES for noise in noises])
        found = np.degrees(np.sqrt(np.mean(np.sum(errors**2, axis=2), axis=0)))
        print(
            f"echo_gain_db={echo_gain_db}: the error is {found.max():.3f} deg and the CRB "
            f"{bounds.max():.3f} deg, a ratio of {found.max() / bounds.max():.2f}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
