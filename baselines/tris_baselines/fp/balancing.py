"""The first phase of `gain`: raise the worst SINR relative to its threshold, ignoring the targets.

Each unit's limit and each clutter cap has a price. At given prices the best beams are the MMSE
filters of an uplink whose noise is those prices, and the downlink reaches the same SINRs.
"""

import numpy as np

from tris_baselines.candidates import Candidate, Evaluator
from tris_gym.utils.arrays import ComplexArray, FloatArray

_ROUNDS = 1000
_LEAST_PRICE = 1e-9  # Without a floor, the price of an inactive constraint tends to zero.


def balance_rates(evaluate: Evaluator, best: Candidate) -> Candidate:
    """Return the first beams that meet every rate, or the least infeasible, including `best`."""
    problem = evaluate.problem
    served = problem.served
    channels, needed = problem.channels[:, served], problem.min_sinrs[served]
    clutter = problem.clutter / np.sqrt(problem.max_clutter_fractions)
    prices, uplink_powers = np.ones(sum(clutter.shape)), np.ones(len(needed))
    for _ in range(_ROUNDS):
        uplink_powers *= prices.sum() / uplink_powers.sum()
        try:
            filters, sinrs = _uplink(channels, clutter, prices, uplink_powers)
            beams = _downlink(channels, filters, sinrs)
        except np.linalg.LinAlgError:
            break
        loads = (np.abs(np.concatenate((beams, clutter.conj().T @ beams))) ** 2).sum(axis=1)
        loads[: len(beams)] = problem.power.loads(loads[: len(beams)])
        padded = np.zeros_like(best.beamformers)
        padded[:, np.flatnonzero(served)] = beams / np.sqrt(loads.max())
        if (candidate := evaluate(padded)).beats(best):
            best = candidate
        # If every user falls short on the priced total alone, no beams meet the separate limits.
        if not best.shortfall or (sinrs < needed).all():
            break
        uplink_powers *= needed / sinrs
        prices *= np.sqrt(loads)
        prices = np.maximum(prices / prices.max(), _LEAST_PRICE)
    return best


def _uplink(
    channels: ComplexArray, clutter: ComplexArray, prices: FloatArray, powers: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Return the MMSE filters (units, users), of norm 1, and their SINRs (users,)."""
    unit_prices, clutter_prices = np.split(prices, [len(channels)])
    links = np.concatenate((channels * np.sqrt(powers), clutter * np.sqrt(clutter_prices)), axis=1)
    weighted = links / unit_prices[:, None]
    gram = links.conj().T @ weighted + np.eye(links.shape[1])
    filters = weighted @ np.linalg.inv(gram)[:, : len(powers)]
    filters /= np.linalg.norm(filters, axis=0)
    heard = np.abs(links.conj().T @ filters) ** 2
    signals = heard.diagonal().copy()
    np.fill_diagonal(heard, 0.0)
    return filters, signals / (heard.sum(axis=0) + unit_prices @ np.abs(filters) ** 2)


def _downlink(channels: ComplexArray, filters: ComplexArray, sinrs: FloatArray) -> ComplexArray:
    """Return the beams along `filters` that give exactly `sinrs`."""
    coupling = -(np.abs(channels.conj().T @ filters) ** 2)
    np.fill_diagonal(coupling, -coupling.diagonal() / sinrs)
    return filters * np.sqrt(np.abs(np.linalg.solve(coupling, np.ones(len(sinrs)))))
