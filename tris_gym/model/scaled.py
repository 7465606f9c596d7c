"""Problems in dimensionless form, which all solvers and networks use."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tris_gym.model.constraints import MIN_RATE
from tris_gym.model.metrics import Rules
from tris_gym.model.objectives import OBJECTIVES, find_objective
from tris_gym.model.transmitter import TRANSMITTERS, PowerLimitName, Transmitter
from tris_gym.utils.arrays import BoolArray, ComplexArray, FloatArray
from tris_gym.utils.errors import InputError


class ScaledProblem(NamedTuple):
    """A problem scaled so that the noise power is 1 and each row of W has a norm of at most 1.

    Under a total power limit, the mean squared norm of the rows is at most 1.

    ||a^H W||^2 is the gain fraction, for a column a of `targets` or `clutter`. A threshold of zero
    is no constraint. Multiply an answer by sqrt(Problem.power.unit_power) to return to SI. In a
    batch, every array has a leading axis. It does not hold the limits `at_least` and `at_most`.
    """

    channels: ComplexArray  # (units, users), H sqrt(unit_power / noise_power)
    targets: ComplexArray  # (units, targets), each scaled so that its maximum gain is 1
    clutter: ComplexArray  # (units, clutter), likewise
    weights: FloatArray  # (users,)
    min_rates: FloatArray  # (users,) [bit/s/Hz]
    min_fractions: FloatArray  # (targets,)
    max_clutter_fractions: FloatArray  # (clutter,)
    n_beams: int  # users + radar beams
    objective: str
    power_limit: PowerLimitName = "unit"

    @property
    def power(self) -> Transmitter:
        return TRANSMITTERS[self.power_limit](1.0)

    @property
    def is_total(self) -> bool:
        return self.power_limit == "total"

    @property
    def links(self) -> ComplexArray:
        """(links, units): the users, the targets and the clutter, as rows."""
        return np.ascontiguousarray(np.concatenate(self[:3], axis=-1).mT)

    @property
    def min_sinrs(self) -> FloatArray:
        """(users,): 2^min_rate - 1, capped short of overflow."""
        return np.expm1(np.minimum(self.min_rates, 200.0) * math.log(2.0))

    @property
    def has_rate_thresholds(self) -> bool:
        """Whether users count through their thresholds, and not through their weights."""
        return find_objective(self.objective).threshold == MIN_RATE

    @property
    def served(self) -> BoolArray:
        """(users,): whether each user has a positive rate threshold or weight."""
        return (self.min_rates if self.has_rate_thresholds else self.weights) > 0

    @property
    def maximise_gain(self) -> bool:
        """Whether the objective is "gain". This is kept for backward compatibility."""
        return self.objective == "gain"

    def rules(self, tolerance: float) -> Rules:
        """Return what `measure` needs for these `links`."""
        limits = self.weights, self.min_rates, self.max_clutter_fractions
        code = find_objective(self.objective).code or 0
        return Rules(np.ones(len(self.weights)), *limits, 1.0, code, tolerance, True, self.is_total)

    def pick(self, item: int | slice) -> "ScaledProblem":
        """Return one problem of a batch, or a part of it."""
        return ScaledProblem._make([*(each[item] for each in self[:7]), *self[7:]])


def stack_problems(problems: Sequence[ScaledProblem]) -> ScaledProblem:
    """Return a batch of `problems` that have the same size and objective."""
    fields = list(zip(*problems, strict=True))
    return ScaledProblem._make([*map(np.array, fields[:7]), *problems[0][7:]])


def scale_blocks(links: ComplexArray, min_fractions: FloatArray, rules: Rules) -> ScaledProblem:
    """Return a batch of problems in dimensionless form.

    `links` is (batch, links, units) in SI units. `min_fractions` (batch, targets) holds the gain
    thresholds.

    `rules.weights` and `rules.min_rates` may have a row for each block.
    """
    links, min_fractions = np.asarray(links, complex), np.asarray(min_fractions, float)
    _check_sizes(links, min_fractions, rules)
    n_users, n_targets = len(rules.noise_powers), min_fractions.shape[1]
    peaks = rules.transmitter.max_gains(links)
    peaks[:, :n_users] = rules.noise_powers
    columns = links.mT * np.sqrt(rules.unit_power / peaks)[:, None]
    users, targets = slice(n_users), slice(n_users, n_users + n_targets)
    clutter, per_user = slice(targets.stop, None), np.ones((len(links), n_users))
    # A `Problem` stores its limits in watts. Rounding in the same way gives bit-identical results.
    return ScaledProblem(
        columns[..., users],
        columns[..., targets],
        columns[..., clutter],
        per_user * rules.weights,
        per_user * rules.min_rates,
        min_fractions * peaks[:, targets] / peaks[:, targets],
        rules.max_clutter_fractions * peaks[:, clutter] / peaks[:, clutter],
        n_users + n_targets,
        list(OBJECTIVES.values())[rules.objective].name,
        rules.transmitter.name,
    )


def _check_sizes(links: ComplexArray, min_fractions: FloatArray, rules: Rules) -> None:
    n_users, n_clutter = len(rules.noise_powers), len(rules.max_clutter_fractions)
    if links.ndim != 3 or links.shape[1] < n_users + n_clutter:
        raise InputError(
            f"links has shape {links.shape}. Give (batch, links, units), with {n_users} users, "
            f"then the targets, and then {n_clutter} clutter directions."
        )
    needed = (len(links), links.shape[1] - n_users - n_clutter)
    if min_fractions.shape != needed:
        raise InputError(f"min_fractions has shape {min_fractions.shape}. Give {needed}.")
    if np.shape(rules.weights) not in ((n_users,), (len(links), n_users)):
        raise InputError(
            f"rules.weights has the wrong shape. Give {n_users} weights, or one row of weights for "
            "each block."
        )
