"""Time the sum-rate oracle against that of another checkout, and compare their values.

Usage: python compare_checkouts.py OTHER_CHECKOUT [TURNS]. Each version runs in its own process.
They solve the same blocks in turn, so that changes in the machine's load affect them equally.
"""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tris_gym import validation_seeds

# The settings, and the number of blocks in one turn.
CASES = [
    ({"n_users": 2}, 100),
    ({"n_users": 4}, 20),
    ({"n_users": 8}, 3),
    ({"n_users": 8, "array": "8x8"}, 3),
    ({"n_users": 2, "unit_power_dbm": 30}, 100),
    ({"n_users": 3, "unit_power_dbm": 30}, 30),
    ({"n_users": 2, "array": "8x8"}, 20),
]
WORKER = """
import json, sys, time
import gymnasium as gym
from tris_baselines import solve

for line in sys.stdin:
    settings, seeds = json.loads(line)
    copies = gym.make_vec("TRIS-ISAC-v0", len(seeds), **settings)
    copies.reset(seed=seeds)
    problems, started = copies.problems, time.perf_counter()
    values = [solve(problem).value for problem in problems]
    print(json.dumps([time.perf_counter() - started, values]), flush=True)
"""


def start_worker(paths):
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OMP_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-P", "-c", WORKER], env=variables, **pipes)


def ask(worker, settings, seeds):
    print(json.dumps([settings, seeds]), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def compare(workers, settings, n_blocks, n_turns):
    turns = np.reshape(validation_seeds(n_turns * n_blocks), (n_turns, -1)).tolist()
    answers = [[ask(each, settings, seeds) for each in workers] for seeds in [turns[0], *turns]]
    del answers[0]  # The first turn includes compilation.
    ours, theirs = 1e3 * np.mean([[each[0] for each in turn] for turn in answers], 0) / n_blocks
    shares = np.concatenate([np.divide(turn[0][1], turn[1][1]) for turn in answers])
    print(
        f"{settings}: this checkout takes {ours:.3g} ms per block and the other {theirs:.3g} ms, "
        f"a speed-up of {theirs / ours:.1f}. "
        f"Values are {shares.min():.3%} to {shares.max():.3%} of the other checkout's values. "
        f"They are more than 0.1 % lower in {np.sum(shares < 0.999)} of {len(shares)} blocks, and "
        f"more than 0.1 % higher in {np.sum(shares > 1.001)}."
    )


def main(other, n_turns=10):
    if not Path(other, "baselines", "tris_baselines").is_dir():
        sys.exit(f"{other} is not a checkout of tris-gym. Make one with git worktree add.")
    with ExitStack() as stack:
        paths = sys.path, [other, str(Path(other, "baselines"))]
        workers = [stack.enter_context(start_worker(each)) for each in paths]
        for settings, n_blocks in CASES:
            compare(workers, settings, n_blocks, int(n_turns))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
