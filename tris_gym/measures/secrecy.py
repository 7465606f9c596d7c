"""The sum secrecy rate, where every target may eavesdrop on every user."""

import math

from tris_gym.measures import Array, Block, register_measure
from tris_gym.utils.errors import InputError


def secrecy_rate(block: Block, beams: Array) -> Array:
    """Return sum_k max(0, R_k - log2(1 + max_t SINR_tk)).

    SINR_tk = |h_t^H w_k|^2 / (sum_{j != k} |h_t^H w_j|^2 + noise), with the users' mean noise.
    """
    if not block.targets.shape[2]:
        raise InputError("secrecy_rate needs a target, which is the eavesdropper. Add a target.")
    xp, n_users = block.xp, block.channels.shape[2]
    heard = block.received(block.targets, beams)
    others = 1.0 - xp.eye(beams.shape[2], n_users, dtype=heard.dtype)
    noise = block.radar_noise[:, :, None]
    leaked_sinrs = xp.max(heard[:, :, :n_users] / (heard @ others + noise), axis=1)
    secret = block.measure("rate", beams) - xp.log1p(leaked_sinrs) / math.log(2.0)
    return xp.sum(secret * (secret > 0.0), axis=1)


register_measure("secrecy_rate", secrecy_rate, unit="bit/s/Hz")
