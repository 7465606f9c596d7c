"""Train `unfolded` with its default recipe on several problems, and score it on benchmark seeds.

    python examples/check_unfolded.py [PROBLEM ...]

Each problem takes a few minutes on one core. The last two use measures that are defined here, and
that had no part in the design of the network or of its recipe.
"""

import sys
import tempfile
import time

import numpy as np
from threadpoolctl import threadpool_limits

import tris_agents
import tris_bench
import tris_gym

PACKET_BITS = np.array([100.0, 300.0, 1000.0])
BYSTANDER = tris_gym.steering_vector((4, 4), np.radians(100), np.radians([75, 85])).T


def airtime(block, beams):
    """The channel uses that three users need together, each for a packet of its own size."""
    xp = block.xp
    return xp.sum(xp.asarray(PACKET_BITS) / (block.measure("rate", beams) + 1e-3), axis=1)


def harvested(block, beams):
    """The power that all targets harvest with rectifiers that saturate at 1 microwatt."""
    xp = block.xp
    return xp.sum(xp.tanh(1e6 * xp.sum(block.received(block.targets, beams), axis=2)), axis=1)


def exposure(block, beams):
    """The power that is radiated in each of two fixed directions."""
    return block.xp.sum(block.received(block.xp.asarray(BYSTANDER), beams), axis=2)


tris_gym.register_measure("airtime", airtime, unit="channel uses", better="lower")
tris_gym.register_measure("harvested", harvested, unit="uW")
tris_gym.register_measure("exposure", exposure, unit="W", better="lower")
PROBLEMS = {
    "secrecy": {"objective": "secrecy_rate"},
    "efficiency": {"objective": "energy_efficiency"},
    "gain": {"objective": "gain"},
    "tight-gain": {"objective": "gain", "min_rate": 13},
    "power": {"objective": "power", "min_gain_fraction": 0, "at_least": {"rate": 4}},
    "airtime": {"objective": "airtime", "n_users": 3, "min_gain_fraction": 0.7},
    "harvesting": {
        "objective": "harvested",
        "n_targets": 2,
        "min_gain_fraction": 0,
        "at_least": {"rate": 6},
        "at_most": {"exposure": 0.05},
    },
}


def check(name, episodes=1000, recipe=None, **options):
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        started, posed = time.process_time(), PROBLEMS[name]
        tris_agents.train("unfolded", "TRIS-ISAC-v0", folder, recipe=recipe, **options, **posed)
        seconds = time.process_time() - started
        result = tris_bench.evaluate(
            folder, "TRIS-ISAC-v0", episodes=episodes, seeds="benchmark", **posed
        )
    score = result.score
    print(
        f"{name}: {score.value:.2%} [{score.low:.2%}, {score.high:.2%}], "
        f"feasible {result.feasible.value:.1%}, trained in {seconds:.0f} s",
        flush=True,
    )


if __name__ == "__main__":
    for problem in sys.argv[1:] or PROBLEMS:
        check(problem)
