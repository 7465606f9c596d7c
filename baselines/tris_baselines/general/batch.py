"""Problems of one form, stacked into arrays. Beams are scaled so that the unit power is 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tris_gym import Problem
from tris_gym.measures import Block, find_measure
from tris_gym.measures.probing import probe
from tris_gym.model.constraints import Limit
from tris_gym.model.problem import sizes_of
from tris_gym.utils.arrays import ComplexArray, FloatArray, IntArray


class Batch(NamedTuple):
    """The *terms* of a problem are the entries of its objective, and then those of each limit."""

    block: Block
    amplitudes: FloatArray  # (blocks,), sqrt(unit power), which takes beams to SI
    sharing: int  # units under each power limit
    n_beams: int
    measures: tuple[str, ...]  # of the objective, and then of each limit; never in decibels
    groups: IntArray  # (terms,), the place in `measures` of each term
    signs: FloatArray  # (terms,), 1 where higher is better or where the bound is a minimum
    bounds: FloatArray  # (blocks, terms); zero for the objective
    phase_bits: int  # that the search must keep; 0 is any phase

    @property
    def n_entries(self) -> int:
        """The number of terms that belong to the objective."""
        return int((self.groups == 0).sum())

    def take(self, blocks: IntArray) -> "Batch":
        """Return the batch of these `blocks`, which may repeat."""
        block = self.block.apply(lambda each: each[blocks])
        return self._replace(
            block=block, amplitudes=self.amplitudes[blocks], bounds=self.bounds[blocks]
        )

    def slacks(self, values: FloatArray) -> FloatArray:
        """Return `Limit.slack` of all the terms' `values` (blocks, terms)."""
        return Limit("", self.signs, self.bounds).slack(values)  # type: ignore[arg-type]

    def values(self, beams: ComplexArray) -> FloatArray:
        """Return the terms (blocks, terms) of scaled `beams` (blocks, units, beams), by NumPy."""
        beams = beams * self.amplitudes[:, None, None]
        with np.errstate(all="ignore"):
            return np.column_stack([self.block.measure(name, beams) for name in self.measures])

    def loads(self, beams: ComplexArray) -> FloatArray:
        """Return the share (blocks, units) of each unit's power limit that scaled `beams` use."""
        squares = np.sum(beams.real**2 + beams.imag**2, axis=2)
        means = squares.reshape(len(beams), -1, self.sharing).mean(axis=2)
        return np.repeat(means, self.sharing, axis=1)

    def links(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Return the channels, targets and clutter of the `ScaledProblem`, with a batch axis."""
        block, amplitudes = self.block, self.amplitudes[:, None, None]
        others = np.concatenate([block.targets, block.clutter], axis=2)
        others = others * amplitudes / np.sqrt(block.max_gains[:, None])
        channels = block.channels * amplitudes / np.sqrt(block.noise_power[:, None])
        n_targets = block.targets.shape[2]
        return channels, others[..., :n_targets], others[..., n_targets:]


def stack(problems: Sequence[Problem], phase_bits: int = 0) -> Batch:
    """Return the batch of `problems`, which differ only in their numbers."""
    first, limits = problems[0], [problem.limits for problem in problems]
    sizes = sizes_of(first)
    # Decibels rise with the linear measure, so both have the same optimum.
    sides = [(first.criterion.measure, first.criterion.sign), *(each[:2] for each in limits[0])]
    measures = tuple(_smooth_form(*each) for each in sides)
    counts = [int(np.prod(probe(find_measure(name), sizes).shape)) for name in measures]
    groups = np.repeat(np.arange(len(measures)), counts)
    bounds = np.zeros((len(problems), len(groups)))
    for row, own in zip(bounds, limits, strict=True):
        for group, limit in enumerate(own, 1):
            row[groups == group] = limit.bounds[0]
    blocks = [problem.block for problem in problems]
    return Batch(
        block=blocks[0].apply(lambda *each: np.concatenate(each), *blocks[1:]),
        amplitudes=np.sqrt([problem.power.unit_power for problem in problems]),
        sharing=first.power.sharing(first.n_units),
        n_beams=first.n_beams,
        measures=measures,
        groups=groups,
        signs=np.array([sign for _, sign in sides], float)[groups],
        bounds=bounds,
        phase_bits=phase_bits,
    )


def _smooth_form(name: str, sign: int) -> str:
    """Return the measure whose entries stand for `name`, where `sign` points to the wanted side."""
    measure = find_measure(name)
    return measure.worst_of if measure.worst_of and sign == measure.sign else measure.name
