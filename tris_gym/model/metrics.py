"""What beamformers achieve on a block: rates, gains and constraint violations."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tris_gym.measures import Block
from tris_gym.model.goal import Goal
from tris_gym.model.hardware import Hardware
from tris_gym.model.objectives import LOWEST_GAIN_FRACTION, LOWEST_RATE, Objective
from tris_gym.model.physics import coherent_gain, received_powers
from tris_gym.model.transmitter import TotalPowerLimit, Transmitter, UnitPowerLimit
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.compiling import compiled, kernel
from tris_gym.utils.flag import Flag
from tris_gym.utils.linalg import row_power

TOLERANCE = 1e-5  # A limit counts as met within this relative distance.

# Columns of the table that `measure` returns. One column per link follows them, and then those of
# the measures of any `Goal`.
SUM_RATE, GAIN, GAIN_FRACTION, COST, VALUE, OBJECTIVE, FIRST_LINK = range(7)
# With traffic, the table ends with a column per user for each of these.
TRAFFIC_NAMES = ("arrived", "delivered", "dropped", "queued", "waited")
ARRIVED, DELIVERED, DROPPED, QUEUED, WAITED = range(len(TRAFFIC_NAMES))


@dataclass(frozen=True, eq=False)
class Metrics:
    """The results of one block: rates, gains, feasibility and objective."""

    rates: FloatArray  # (users,) [bit/s/Hz]
    sum_rate: float  # unweighted [bit/s/Hz]
    gain: float  # toward the target with the lowest gain fraction [W]
    gain_fraction: float  # the lowest of `gain_fractions`; zero with no target, as is `gain`
    feasible: bool  # every constraint holds within TOLERANCE
    cost: float  # the largest relative constraint violation, in [0, 1]; zero when feasible
    value: float  # the objective's worst entry; for "gain" it is in watts, times Problem.max_gain
    objective: float  # the reward if feasible: that entry, or its reciprocal if lower is better
    gain_fractions: FloatArray  # (targets,) each target's gain as a fraction of its maximum
    clutter_fractions: FloatArray  # (clutter,) the same for each clutter direction
    # (users,), in an environment with traffic. The objective is then all that was delivered.
    delivered: FloatArray | None = None
    dropped: FloatArray | None = None
    # By name: the rates, the gain fractions, and each measure that the problem names.
    measures: dict[str, Any] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"measures": {}} | state)  # An older pickle has none.


class Rules(NamedTuple):
    """A problem without its channels: the transmitter, the objective and the limits.

    The compiled kernels take all fields but the last two. A zero threshold is no constraint.
    """

    noise_powers: FloatArray  # (users,) [W]
    weights: FloatArray  # (users,)
    min_rates: FloatArray  # (users,), or a row for each block [bit/s/Hz]
    max_clutter_fractions: FloatArray  # (clutter,)
    unit_power: float  # [W]
    objective: int  # an `Objective.code`
    tolerance: float = TOLERANCE
    is_scaled: bool = False  # The links are those of a `ScaledProblem`: a gain is its fraction.
    is_total: bool = False  # The units share their power, and `unit_power` limits its mean.
    goal: Goal | None = None  # what the kernels leave out
    hardware: Hardware | None = None  # None is ideal.

    @property
    def transmitter(self) -> Transmitter:
        return (TotalPowerLimit if self.is_total else UnitPowerLimit)(self.unit_power)

    @property
    def power_limit(self) -> str:
        return self.transmitter.name


def make_rules(
    transmitter: Transmitter,
    objective: Objective,
    goal: Goal | None,
    hardware: Hardware | None,
    *arrays: FloatArray,
) -> Rules:
    """Return the rules whose first four fields are `arrays`."""
    code, is_total = objective.code or 0, isinstance(transmitter, TotalPowerLimit)
    scalars = transmitter.unit_power, code, TOLERANCE, False, is_total
    return Rules._make([*arrays, *scalars, goal, hardware])


def measure(
    links: ComplexArray, beamformers: ComplexArray, min_fractions: FloatArray, rules: Rules
) -> FloatArray:
    """Return a table with one row of outcomes per block; see the column names above.

    `links` is (batch, links, units), `beamformers` (batch, units, beams) and `min_fractions`
    (batch, targets). A user's column holds its rate, and any other link's its gain fraction:

        rate_k = log2(1 + |h_k^H w_k|^2 / (sum_{j != k} |h_k^H w_j|^2 + noise_k))
        fraction = ||h^H W||^2 / (the most that the power limit lets h receive)
    """
    table = np.empty((len(links), FIRST_LINK + links.shape[1]))
    noise_powers, weights, min_rates, *others, goal, hardware = rules  # numba is slow on tuples.
    asked = beamformers
    if hardware:
        beamformers = hardware.radiate(asked)
    per_user = noise_powers, weights, min_rates.ravel()
    _measure(table, links, beamformers, min_fractions, *per_user, *others)  # type: ignore[arg-type]
    if hardware:
        charge_overload(table, asked, rules.transmitter)
    return table if goal is None else with_goal(table, goal, make_block(links, rules), beamformers)


def charge_overload(table: FloatArray, asked: ComplexArray, transmitter: Transmitter) -> None:
    """Raise the cost where the requested beams exceed the power limit, before hardware losses."""
    loads = transmitter.loads(np.sum(asked.real**2 + asked.imag**2, axis=2))
    cost = 1.0 - 1.0 / np.maximum(loads.max(axis=1), 1.0)
    table[:, COST] = np.maximum(table[:, COST], cost * (cost > TOLERANCE))


def make_block(links: ComplexArray, rules: Rules) -> Block:
    """Return what a measure is given, from `links` (batch, links, units) in SI."""
    n_users = len(rules.noise_powers)
    first_clutter = links.shape[1] - len(rules.max_clutter_fractions)
    ones = np.ones((len(links), 1))
    return Block(
        channels=links[:, :n_users].mT,
        targets=links[:, n_users:first_clutter].mT,
        clutter=links[:, first_clutter:].mT,
        noise_power=ones * rules.noise_powers,
        weights=ones * rules.weights,
        max_gains=rules.transmitter.max_gains(links[:, n_users:]),
        radar_noise=ones * rules.noise_powers.mean(),
    )


def with_goal(table: FloatArray, goal: Goal, block: Block, beams: ComplexArray) -> FloatArray:
    """Return the kernels' `table` with the cost, the objective and the measures of `goal`."""
    values, cost = goal.evaluate(block, beams)
    table[:, COST] = np.maximum(table[:, COST], cost * (cost > TOLERANCE))
    if goal.objective.code is None:
        table[:, VALUE] = goal.worst(goal.objective.measure, values)
        table[:, OBJECTIVE] = goal.earned(table[:, VALUE], table[:, COST] == 0.0)
    return np.hstack([table, values])


def goal_columns(table: FloatArray, n_links: int) -> FloatArray:
    """Return a view of a row of the table, or of all rows, that starts at a goal's measures."""
    return table[..., FIRST_LINK + n_links :]


def to_metrics(row: FloatArray, rules: Rules, n_targets: int, has_traffic: bool = False) -> Metrics:
    """Return one row of `measure`'s table by name."""
    n_users, n_clutter = len(rules.weights), len(rules.max_clutter_fractions)
    n_links, info = n_users + n_targets + n_clutter, to_info(row, n_users)
    fractions = row[FIRST_LINK + n_users : FIRST_LINK + n_links].copy()
    traffic = traffic_info(row, n_users) if has_traffic else {}
    measures = {"rate": info["rates"], "sum_rate": info["rates"] @ rules.weights}
    measures |= {"gain_fraction": fractions[:n_targets], "clutter_fraction": fractions[n_targets:]}
    if rules.goal:
        measures |= rules.goal.by_name(goal_columns(row, n_links))
    return Metrics(
        delivered=traffic.get("delivered"),
        dropped=traffic.get("dropped"),
        **{name: each if each.ndim else each.item() for name, each in info.items()},
        value=float(row[VALUE]),
        gain_fractions=fractions[:n_targets],
        clutter_fractions=fractions[n_targets:],
        measures=measures,
    )


def to_info(row: FloatArray, n_users: int) -> dict[str, Any]:
    """Return the `info` of a step from one row of the table, or the `infos` from its transpose."""
    columns = row if row.ndim == 1 else row.copy()
    feasible = columns[COST] == 0.0
    return {
        "rates": row[FIRST_LINK : FIRST_LINK + n_users].T.copy(),
        "sum_rate": columns[SUM_RATE],
        "gain": columns[GAIN],
        "gain_fraction": columns[GAIN_FRACTION],
        "feasible": np.asarray(feasible).view(Flag) if row.ndim == 1 else feasible,
        "cost": columns[COST],
        "objective": columns[OBJECTIVE],
    }


def traffic_columns(table: FloatArray, n_users: int) -> FloatArray:
    """Return a view (..., `TRAFFIC_NAMES`, users) of the end of each row of `table`."""
    return table[..., -len(TRAFFIC_NAMES) * n_users :].reshape(*table.shape[:-1], -1, n_users)


def traffic_info(table: FloatArray, n_users: int) -> dict[str, FloatArray]:
    """Return the entries of `info` that traffic adds, from one row or from the whole table."""
    columns = traffic_columns(table, n_users)
    return {name: columns[..., index, :].copy() for index, name in enumerate(TRAFFIC_NAMES)}


@kernel
def shortfall(reached: float, needed: float) -> float:
    """Return the relative amount by which `reached` is below `needed`."""
    return 1.0 - reached / needed if reached < needed else 0.0


@kernel
def _peak_gain(links: ComplexArray, link: int, is_total: bool) -> float:
    return links.shape[1] * row_power(links, link) if is_total else coherent_gain(links[link])


@compiled
def _measure(
    table: FloatArray,
    links: ComplexArray,
    beamformers: ComplexArray,
    min_fractions: FloatArray,
    noise_powers: FloatArray,
    weights: FloatArray,
    min_rates: FloatArray,
    max_clutter_fractions: FloatArray,
    unit_power: float,
    objective: int,
    tolerance: float,
    is_scaled: bool,
    is_total: bool,
) -> None:
    n_users, n_targets = len(weights), min_fractions.shape[1]
    for item in range(len(links)):
        beams = beamformers[item]
        hottest, total = 0.0, 0.0
        for unit in range(len(beams)):
            used = row_power(beams, unit)
            hottest, total = max(hottest, used), total + used
        cost = shortfall(unit_power, total / len(beams) if is_total else hottest)

        sum_rate, weighted, fairest = 0.0, 0.0, np.inf
        first_rate = item * n_users if len(min_rates) > n_users else 0
        for user in range(n_users):
            signal, interference = received_powers(links[item, user], beams, user)
            rate = math.log1p(signal / (interference + noise_powers[user])) / math.log(2.0)
            table[item, FIRST_LINK + user] = rate
            sum_rate += rate
            weighted += weights[user] * rate
            if objective == LOWEST_RATE and weights[user] > 0.0:
                fairest = min(fairest, rate / weights[user])
            cost = max(cost, shortfall(rate, min_rates[first_rate + user]))

        lowest, gain, weakest_peak = np.inf if n_targets else 0.0, 0.0, np.inf
        for link in range(n_users, links.shape[1]):
            peak = 1.0 if is_scaled else unit_power * _peak_gain(links[item], link, is_total)
            fraction = received_powers(links[item, link], beams, -1)[1] / peak
            table[item, FIRST_LINK + link] = fraction
            target = link - n_users
            if target >= n_targets:
                cost = max(cost, shortfall(max_clutter_fractions[target - n_targets], fraction))
                continue
            cost = max(cost, shortfall(fraction, min_fractions[item, target]))
            weakest_peak = min(weakest_peak, peak)
            if fraction < lowest:
                lowest, gain = fraction, fraction * peak

        table[item, SUM_RATE] = sum_rate
        table[item, GAIN] = gain
        table[item, GAIN_FRACTION] = lowest
        table[item, COST] = cost if cost > tolerance else 0.0
        if objective == LOWEST_GAIN_FRACTION:
            table[item, OBJECTIVE], table[item, VALUE] = lowest, lowest * weakest_peak
        else:
            table[item, OBJECTIVE] = table[item, VALUE] = (
                fairest if objective == LOWEST_RATE else weighted
            )
