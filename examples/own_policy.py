"""Write a policy and benchmark it. Usage: python own_policy.py [EPISODES]

From a shell: tris bench --policy own_policy.py:ride_the_radar --policy zf
"""

import sys

import numpy as np

from tris_bench import make_plan, run_benchmark


def ride_the_radar(problem):
    """Point one beam at the target, and give it to the user who hears it best."""
    beam = np.sqrt(problem.unit_power) * np.exp(1j * np.angle(problem.targets[:, 0]))
    beamformers = np.zeros((problem.n_units, problem.n_beams), complex)
    beamformers[:, np.argmax(np.abs(problem.channels.conj().T @ beam))] = beam
    return beamformers


def main(episodes=10):
    plan = make_plan("TRIS-ISAC-v0", [f"mine={__file__}:ride_the_radar", "zf"], episodes=episodes)
    table = run_benchmark(plan, "results/own-policy", n_jobs=1, overwrite=True).tables[0]
    for row in table.rows:
        print(f"{row.policy}: score {row.score.value:.1%}, feasible {row.feasible.value:.1%}")
    print("The report is results/own-policy/report.html.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
