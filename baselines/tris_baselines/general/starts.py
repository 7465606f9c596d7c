"""Linear beams to start from. Local optima differ in who is served and in who lights a target."""

from typing import NamedTuple

import numpy as np

from tris_baselines.general.batch import Batch
from tris_baselines.general.state import Starts
from tris_gym.utils.arrays import BoolArray, ComplexArray, FloatArray

NOISE = 1e-2  # in every beam, since a beam that is exactly zero has no gradient
OWN_SHARE = 0.5  # the users' amplitude, where that toward the targets is 1
NULL_DEPTH = 30.0  # the norm that clutter or a target is given, where beams are to avoid it
BALANCING_ROUNDS = 3
HARMLESS = 0.7  # the share of its value that a term must keep
FEW_USERS = 4  # The moves from the set of all of them reach enough other sets.
# A soft first penalty converges fast, but it leads all starts past the shallow optima that lie near
# a tight threshold. So CARRY starts nearly feasible, and a stiff penalty keeps it there.
PENALTIES = (5.0, 20.0, 10.0, 100.0, 5.0)
CARRY_PENALTY, CARRY_OWN_SHARE, CARRY_DEPTH = 1000.0, 0.15, 0.02
# The moves: how a start differs from its centre, which is a set of served users.
KEEP = 0
CARRY = 1  # One user's beam lights the targets, and the others are weak, with shallow nulls.
HIDE = 2  # The users' beams avoid the targets. Elsewhere a measure such as secrecy may be flat.
FLIP = 3  # One user is added or dropped.
EXCHANGE = 4  # So is a second one, if possible in the other direction.
EXPOSE = 5  # One user is served with no null, as suits a user who lines up with a target.
N_MOVES = 6


class Plan(NamedTuple):
    """The random choices of a wave of starts, which all blocks share."""

    move: np.ndarray  # (starts,), one of those above
    user: BoolArray  # (starts, users), true for the one whom the move concerns
    order: FloatArray  # (starts, users), which picks the second user of an exchange
    shares: FloatArray  # (starts, targets, beams), of the power toward each target
    phases: ComplexArray  # (starts, targets, beams)
    noise: ComplexArray  # (starts, units, beams)
    penalty: FloatArray  # (starts,)


def make_starts(batch: Batch, centres: BoolArray | None, n_starts: int, seed: int) -> Starts:
    """Return the starts for a `batch` that repeats each block `n_starts` times.

    `centres` (blocks, users) are the sets of served users that the starts vary. Without them, the
    starts vary the set of all users, or random sets of every size if there are many users.
    """
    plan, n_users = _draw_plan(batch, n_starts, seed), batch.block.channels.shape[2]
    starts = np.resize(np.arange(n_starts), len(batch.bounds))
    sets: BoolArray
    if centres is None:
        sizes = np.linspace(n_users, 3 if n_users > FEW_USERS else n_users, n_starts).round()
        sets = (plan.order.argsort(axis=1) < sizes[:, None])[starts]
    else:
        sets = np.repeat(centres, n_starts, axis=0)
    plan = Plan._make(each[starts] for each in plan)
    beams = _linear_beams(batch, plan, sets)
    is_heard = np.zeros(len(beams), bool)
    if batch.n_beams > n_users and len(rows := np.flatnonzero(plan.move == KEEP)):
        kept = Plan._make(each[rows] for each in plan)
        beams[rows], is_heard[rows] = _heard_if_harmless(
            batch.take(rows), kept, sets[rows], beams[rows]
        )
    return Starts(beams, plan.penalty, is_heard)


def _heard_if_harmless(
    batch: Batch, plan: Plan, centre: BoolArray, beams: ComplexArray
) -> tuple[ComplexArray, BoolArray]:
    """Replace `beams` by ones whose radar beams alone light the targets, and reach the users too.

    That is done where no term gets much worse, as when the users cancel a radar beam.
    """
    is_radar = np.arange(batch.n_beams) >= centre.shape[1]
    heard = _linear_beams(batch, plan._replace(shares=plan.shares * is_radar), centre, True)
    with np.errstate(all="ignore"):
        ratios = (batch.values(heard) / batch.values(beams)) ** batch.signs
    is_harmless = ratios.min(axis=1) > HARMLESS
    return np.where(is_harmless[:, None, None], heard, beams), is_harmless


def _draw_plan(batch: Batch, n_starts: int, seed: int) -> Plan:
    """Return a plan in which each move takes the users in turn."""
    rng, starts = np.random.default_rng(seed), np.arange(n_starts)
    (_, n_units, n_users), n_targets = batch.block.channels.shape, batch.block.targets.shape[2]
    shares = rng.gamma(0.5, size=(n_starts, n_targets, batch.n_beams))
    shares[..., n_users:] *= rng.choice([0.01, 0.01, 1.0, 10.0], (n_starts, 1, 1))
    turns, moves = np.divmod(starts + seed * n_starts, N_MOVES)
    user = turns[:, None] % n_users == np.arange(n_users)
    shares[..., :n_users] += 1e3 * (user & (moves == CARRY)[:, None])[:, None]
    shares[moves == HIDE, :, :n_users] = 0.0
    penalties = np.resize(np.roll(PENALTIES, -seed), n_starts)
    return Plan(
        move=moves,
        user=user,
        order=rng.random((n_starts, n_users)),
        shares=shares,
        phases=np.exp(2j * np.pi * rng.random(shares.shape)),
        noise=rng.normal(size=(n_starts, n_units, 2 * batch.n_beams)).view(complex),
        penalty=np.where(moves == CARRY, CARRY_PENALTY, penalties),
    )


def _linear_beams(
    batch: Batch, plan: Plan, centre: BoolArray, is_heard: bool = False
) -> ComplexArray:
    """Return a start (runs, units, beams) for each row of `batch`, `plan` and `centre`.

        w_k = (I + sum_{j != k} l_j l_j^H)^-1 (OWN_SHARE g_k + sum_t sqrt(share_tk) a_t + noise)

    g_k and a_t point at the users and targets. The l_j are the protected users and the clutter.
    """
    channels, targets, clutter = batch.links()
    (_, n_units, n_users), (served, protected) = channels.shape, _user_sets(plan, centre)
    shares, carries = plan.shares.copy(), (plan.move == CARRY)[:, None, None]
    shares[..., :n_users] *= served[:, None]
    shares /= shares.sum(axis=2, keepdims=True) * targets.shape[2]
    beams = _normalised(targets) @ (np.sqrt(shares) * plan.phases)
    own = _normalised(channels) * (served / np.sqrt(served.sum(axis=1, keepdims=True)))[:, None]
    overlaps = np.sum(own.conj() * beams[..., :n_users], axis=1, keepdims=True)
    own *= np.where(carries, CARRY_OWN_SHARE, OWN_SHARE) * np.exp(1j * np.angle(overlaps))
    beams[..., :n_users] += own
    beams += NOISE / np.sqrt(2 * n_units) * plan.noise
    depths = protected[:, None] * np.where(carries, CARRY_DEPTH, 1.0)
    dark = np.concatenate([channels * depths, NULL_DEPTH * _normalised(clutter)], 2)
    hidden = NULL_DEPTH * _normalised(targets) * (plan.move == HIDE)[:, None, None]
    for turn in range(1 + BALANCING_ROUNDS):
        beams = beams / np.sqrt(batch.loads(beams))[..., None] if turn else beams
        by_users = _nulled(beams[..., :n_users], np.concatenate([dark, hidden], 2), n_users)
        beams = np.concatenate(
            [by_users, _nulled(beams[..., n_users:], dark * (1 - is_heard), 0)], 2
        )
    return beams / np.sqrt(batch.loads(beams).max(axis=1))[:, None, None]


def _user_sets(plan: Plan, centre: BoolArray) -> tuple[BoolArray, BoolArray]:
    """Return the users who are served, and those whom the other beams avoid (runs, users)."""
    move, was_served = plan.move[:, None], (centre & plan.user).any(axis=1, keepdims=True)
    ranks = plan.order + (centre != was_served) - plan.user
    second = (ranks == ranks.max(axis=1, keepdims=True)) & (move == EXCHANGE)
    exposed = plan.user & (move == EXPOSE)
    served = (centre ^ (plan.user & (move >= FLIP)) ^ second) | exposed
    served |= plan.user & (move == CARRY)
    served |= ~served.any(axis=1, keepdims=True)
    return served, served & ~exposed


def _nulled(beams: ComplexArray, links: ComplexArray, n_users: int) -> ComplexArray:
    """Return (I + sum_{j != k} l_j l_j^H)^-1 w_k for each beam k, as the preconditioner does."""
    gram, users = links.conj().mT @ links, np.arange(n_users)
    inverse = np.linalg.inv(gram + np.eye(gram.shape[1]) * (1.0 + 1e-10 * gram.real))
    shares = inverse @ (links.conj().mT @ beams)
    own = shares[:, users, users] / inverse[:, users, users]
    shares[..., :n_users] -= inverse[..., :n_users] * own[:, None]
    return beams - links @ shares


def _normalised(columns: ComplexArray) -> ComplexArray:
    return columns / np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-150)
