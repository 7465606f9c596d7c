"""Linear beams to start from. Local optima differ in who is served and in who lights a target."""

from typing import NamedTuple

import numpy as np

from tris_baselines.general.batch import Batch
from tris_gym._support.arrays import ComplexArray, FloatArray

OFF = 1e-2  # the amplitude of a beam that is switched off. At exactly zero, it would stay there.


class Plan(NamedTuple):
    """How to build each start. The arrays' first axis is that of the starts."""

    served: FloatArray  # (starts, users), 1 or 0
    carried: ComplexArray  # (starts, targets, beams), each beam's amplitude toward each target
    noise: ComplexArray  # (starts, units, beams)
    penalty: FloatArray  # (starts,), the first one on the limits


def draw_plan(n_starts: int, n_units: int, n_users: int, n_targets: int, n_beams: int) -> Plan:
    """Return the plan, which is the same for all blocks. A longer plan extends a shorter one."""
    rows = []
    for start in range(n_starts):
        rng = np.random.default_rng(start)
        served = np.ones(n_users)
        if start >= 4:
            served[rng.permutation(n_users)[: rng.integers(n_users)]] = 0.0
        shares = (
            rng.dirichlet(np.full(n_beams, 0.5), n_targets)
            if start
            else np.ones((n_targets, n_beams))
        )
        shares[:, :n_users] *= served
        if start % 2 == 0:
            shares[:, n_users:] *= 0.01
        shares /= shares.sum(axis=1, keepdims=True) * max(n_targets, 1)
        carried = np.sqrt(shares) * np.exp(2j * np.pi * rng.random(shares.shape))
        noise = rng.normal(size=(n_units, 2 * n_beams)).view(complex)
        rows.append((served, carried, noise, (10.0, 30.0, 100.0)[start % 3]))
    return Plan(*map(np.array, zip(*rows, strict=True)))


def linear_beams(batch: Batch, plan: Plan) -> ComplexArray:
    """Return a start (blocks, units, beams) for each block of `batch` and its row of `plan`.

    w_k = (I + sum_{j != k} g_j g_j^H)^-1 (g_k + sum_t carried_tk a_t + noise), summed over the
    served users, and g_k and a_t scaled to the same norm.
    """
    channels, targets, clutter = batch.links()
    n_units, n_users = channels.shape[1:]
    wanted = _normalised(targets) @ plan.carried
    own = (
        _normalised(channels) * (plan.served / np.sqrt(plan.served.sum(1, keepdims=True)))[:, None]
    )
    overlap = np.sum(own.conj() * wanted[..., :n_users], axis=1, keepdims=True)
    wanted[..., :n_users] += 0.5 * own * np.exp(1j * np.angle(overlap))
    wanted += OFF / np.sqrt(2 * n_units) * plan.noise
    links = np.concatenate([channels * plan.served[:, None], 30.0 * _normalised(clutter)], axis=2)
    beams = _nulled(wanted, links, n_users)
    for _ in range(3 if batch.power.sharing(n_units) == 1 else 0):
        beams = _nulled(beams / np.linalg.norm(beams, axis=2, keepdims=True), links, n_users)
    return at_full_power(batch, beams)


def at_full_power(batch: Batch, beams: ComplexArray) -> ComplexArray:
    return beams / np.sqrt(highest_loads(batch, beams))


def highest_loads(batch: Batch, beams: ComplexArray) -> FloatArray:
    """Return the largest share (blocks, 1, 1) of a power limit that `beams` use."""
    sharing = batch.power.sharing(beams.shape[1])
    squares = (np.abs(beams) ** 2).reshape(len(beams), -1, sharing * beams.shape[2])
    return squares.sum(axis=2).max(axis=1)[:, None, None] / sharing


def _nulled(beams: ComplexArray, links: ComplexArray, n_users: int) -> ComplexArray:
    """Return (I + sum_{j != k} l_j l_j^H)^-1 w_k for each beam k, as `preconditioner` does."""
    gram, users = links.conj().mT @ links, np.arange(n_users)
    inverse = np.linalg.inv(gram + np.eye(gram.shape[1]) * (1.0 + 1e-10 * gram.real))
    shares = inverse @ (links.conj().mT @ beams)
    own = shares[:, users, users] / inverse[:, users, users]
    shares[..., :n_users] -= inverse[..., :n_users] * own[:, None]
    return beams - links @ shares


def _normalised(columns: ComplexArray) -> ComplexArray:
    return columns / np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-150)
