"""The part of a problem that the compiled kernels do not know: its other measures and limits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from tris_gym.measures.base import Block, Settings, find_measure, is_in_decibels, to_decibels
from tris_gym.measures.probing import Facts, Sizes, probe, read_only
from tris_gym.model.constraints import Limit, make_limit
from tris_gym.model.objectives import Objective
from tris_gym.utils.arrays import BoolArray, ComplexArray, FloatArray
from tris_gym.utils.errors import InputError, counted


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective, the `limits` by their keys, and the measures that these or `report` name.

    `columns` says where each of those measures stands among the `width` values of a block.
    """

    objective: Objective
    limits: dict[str, Limit]
    columns: dict[str, int | slice]
    width: int
    settings: Settings

    def with_bounds(self, bounds: Mapping[str, FloatArray]) -> "Goal":
        """Return this goal with a bound (batch,) for each block, in the limits that are named."""
        drawn = {key: make_limit(key, each[:, None]) for key, each in bounds.items()}
        return replace(self, limits=self.limits | drawn)

    def evaluate(self, block: Block, beams: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """Return the values (batch, `width`) of the measures, and the limits' cost (batch,)."""
        block, beams = replace(block.apply(read_only), settings=self.settings), read_only(beams)
        values, linear = np.empty((len(beams), self.width)), {}
        with np.errstate(all="ignore"):  # `_checked` names the measure, which a warning would not.
            for name, place in self.columns.items():
                if (base := find_measure(name).name) not in linear:
                    linear[base] = block.measure(base, beams)
                found = to_decibels(linear[base]) if is_in_decibels(name) else linear[base]
                values[:, place] = _checked(name, found, values[:, place].shape)
        costs = [
            limit.shortfall(linear[limit.measure].reshape(len(beams), -1))
            for limit in self.limits.values()
        ]
        return values, np.max([np.zeros(len(beams)), *costs], axis=0)

    def worst(self, name: str, values: FloatArray) -> FloatArray:
        """Return the worst entry of the measure `name` in `values` (..., `width`)."""
        place, sign = self.columns[name], find_measure(name).sign
        own = values[..., place]
        return own if isinstance(place, int) else sign * (sign * own).min(axis=-1)

    def earned(self, value: FloatArray, feasible: BoolArray) -> FloatArray:
        """Return the reward for the objective: `value`, or 1 / `value` if lower is better."""
        objective = self.objective
        if (value < 0).any() or (objective.sign < 0 and (feasible & (value == 0)).any()):
            linear = " Or optimise it without _db." * is_in_decibels(objective.name)
            raise InputError(
                f"The objective {objective.name!r} is {value.min():.4g} in a block. It must not be "
                "negative, and it must not be zero if lower is better, because the reward is the "
                "objective or its reciprocal. Add a constant to the measure, or add a limit that "
                "prevents this. If it cannot be negative in theory, look for a singular "
                f"matrix.{linear}"
            )
        if objective.sign > 0:
            return value
        return np.divide(1.0, value, out=np.zeros_like(value), where=value > 1e-300)

    def by_name(self, values: FloatArray) -> dict[str, Any]:
        """Return a copy of each measure's part of `values` (..., `width`)."""
        return {name: values[..., place].copy()[()] for name, place in self.columns.items()}


def measures_named(
    objective: Objective, limits: Iterable[str], report: Iterable[str] | None
) -> list[str]:
    """Return the measures that the compiled kernels leave to a `Goal`."""
    own = [objective.measure] * (objective.code is None)
    return list(dict.fromkeys([*own, *(key.partition(".")[2] for key in limits), *(report or ())]))


def facts_of(names: Iterable[str], sizes: Sizes) -> dict[str, Facts]:
    return {name: probe(find_measure(name), sizes) for name in names}


def reads_weights(
    objective: Objective, limits: Iterable[str], report: Iterable[str] | None, sizes: Sizes
) -> bool:
    """Whether the users' weights change any measure of such a problem."""
    names = [objective.measure, *measures_named(objective, limits, report)]
    return any(facts.reads_weights for facts in facts_of(names, sizes).values())


def settings_read(
    objective: Objective, limits: Iterable[str], report: Iterable[str] | None, sizes: Sizes
) -> set[str]:
    """Return the names that the measures of such a problem read from `block.settings`."""
    found = facts_of(measures_named(objective, limits, report), sizes)
    return {name for facts in found.values() for name in facts.settings}


def make_goal(
    objective: Objective, bounds: Mapping[str, Any], report: Iterable[str] | None, sizes: Sizes
) -> Goal | None:
    """Return the goal of a problem with these `sizes`, or None if the kernels compute all of it."""
    columns: dict[str, int | slice] = {}
    counts, width = {}, 0
    for name, facts in facts_of(measures_named(objective, bounds, report), sizes).items():
        counts[name] = count = facts.shape[0] if facts.shape else 1
        columns[name], width = slice(width, width + count) if facts.shape else width, width + count
    for key, each in bounds.items():
        if np.size(each) not in (1, count := counts[key.partition(".")[2]]):
            raise InputError(
                f"{key} has {np.size(each)} bounds, but the measure has {counted(count, 'value')} "
                f"in each block. Give one bound{f', or {count}' * (count > 1)}."
            )
    limits = {key: make_limit(key, each) for key, each in bounds.items()}
    _check_bounds(limits)
    return Goal(objective, limits, columns, width, sizes.settings) if columns else None


def _check_bounds(limits: dict[str, Limit]) -> None:
    """Refuse bounds that no beamformers could meet on any channels."""
    for key, limit in limits.items():
        # A policy's margin may take a fraction a little above 1, which is only infeasible.
        is_share = limit.measure in ("gain_fraction", "clutter_fraction", "detection")
        if is_share and limit.bounds.max() > 2.0:
            raise InputError(f"{key} exceeds 1. Give a fraction from 0 to 1, and not a percentage.")
    for (low_key, low), (high_key, high) in permutations(limits.items(), 2):
        is_pair = low.measure == high.measure and low.sign > high.sign
        if is_pair and (low.bounds > high.bounds).any():
            raise InputError(
                f"{low_key} exceeds {high_key}, so the two limits cannot both hold. Change one of "
                "them."
            )


def _checked(name: str, values: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Refuse a NaN. Plus infinity is allowed where it is the worst value, as it is for an error."""
    measure = find_measure(name)
    if values.shape != shape:
        raise InputError(
            f"{measure.who} returned shape {values.shape}, but {shape} was expected. Return the "
            "same number of entries in every call."
        )
    if not (np.isfinite(values) | ((values > 0) & (measure.sign < 0))).all():
        cause = (
            "Its value may be negative, which cannot be converted to decibels. "
            * is_in_decibels(name)
        )
        raise InputError(
            f"{measure.who} returned a NaN or an infinity. {cause}Protect each division, square "
            "root and logarithm in the measure against zero, because a beam or a channel can be "
            "zero."
        )
    return values
