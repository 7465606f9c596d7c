"""One-layer rate splitting (RSMA). The first radar beam also carries the common stream."""

import math

from tris_gym.measures import Array, Block, register_measure
from tris_gym.utils.errors import InputError


def rsma_sum_rate(block: Block, beams: Array) -> Array:
    """Return the lowest common rate of any user, plus the sum of the private rates."""
    return block.xp.min(block.measure("rsma_by_user", beams), axis=1)


def rsma_by_user(block: Block, beams: Array) -> Array:
    """Return log2(1 + C_k / (S_k + I_k)) + sum_j log2(1 + S_j / I_j), for each user k.

    User k receives the power C_k from the common beam and S_k from its own beam. I_k is its noise
    plus all other beams. The user decodes the common stream first, and then cancels it.
    """
    xp, n_users = block.xp, block.channels.shape[2]
    if beams.shape[2] == n_users:
        raise InputError("rsma_sum_rate sends its common stream on a radar beam. Add a target.")
    powers, numbers = block.received(block.channels, beams), xp.arange(beams.shape[2])
    is_own = numbers == xp.arange(n_users)[:, None]
    own = xp.sum(powers * is_own, axis=2)
    rest = xp.sum(powers * (~is_own & (numbers != n_users)), axis=2) + block.noise_power
    private_rates = xp.sum(xp.log1p(own / rest), axis=1, keepdims=True)
    return (xp.log1p(powers[:, :, n_users] / (own + rest)) + private_rates) / math.log(2.0)


register_measure("rsma_by_user", rsma_by_user, unit="bit/s/Hz")
register_measure("rsma_sum_rate", rsma_sum_rate, unit="bit/s/Hz", worst_of="rsma_by_user")
