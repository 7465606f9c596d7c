"""Make a channel file with every pair of users of a file that has many.

The pairs of one drop follow each other, so an episode of that many blocks is one drop, and the
intervals count drops. Usage: python all_pairs.py FILE OUT.npy [VARIABLE]
The variable, H by default, has the axes (units, users, drops). The result has (blocks, units, 2).
"""

import itertools
import sys

import numpy as np
from scipy.io import loadmat


def main(path, out, variable="H"):
    channels = loadmat(path)[variable]
    pairs = list(itertools.combinations(range(channels.shape[1]), 2))
    blocks = channels[:, pairs].transpose(3, 1, 0, 2).reshape(-1, len(channels), 2)
    np.save(out, blocks)
    print(f"Wrote {channels.shape[2]} drops of {len(pairs)} pairs each to {out}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
