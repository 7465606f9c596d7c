"""Waves of starts for each block: first around the set of all users, then around the best set."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from tris_baselines.general.batch import Batch, stack
from tris_baselines.general.checks import check_gradients, check_starts
from tris_baselines.general.descent import descend
from tris_baselines.general.gradients import torch_settings
from tris_baselines.general.lagrangian import TINY
from tris_baselines.general.starts import N_MOVES, make_starts
from tris_baselines.general.state import CONVERGED, MEMORY, Runs, Starts, as_beams, make_runs
from tris_baselines.oracle.infeasibility import is_proved_infeasible
from tris_baselines.solution import Answer, Status
from tris_gym import Problem
from tris_gym.measures import find_measure
from tris_gym.model.hardware import round_phases
from tris_gym.model.metrics import TOLERANCE
from tris_gym.utils.arrays import BoolArray, ComplexArray, FloatArray, IntArray

STARTS_PER_USER, LEAST_STARTS, MOST_STARTS = N_MOVES, 3 * N_MOVES, 8 * N_MOVES  # in a wave
CONVEX_STARTS = 1  # A block in which it does not converge gets the usual number.
WARM_PENALTY, WARM_NOISE = 5.0, 1e-4  # A beam that is exactly zero has no gradient.
MOST_WAVES = 6  # for each unit of effort
DISTINCT = 1e-3  # Optima whose merits differ by less count as one.
MISS_PRICE = 1e3  # It makes a point that uses the tolerance lose to one that does not need it.
INFEASIBLE = 1e6  # added to the loss of a point that misses a limit
MOST_RUNS, MOST_BYTES = 1024, 64e6  # in a chunk of blocks, unless one block needs more


def solve_all(
    problems: list[Problem],
    n_threads: int,
    effort: int,
    bits: int,
    warm_starts: Sequence[ComplexArray] = (),
) -> list[Answer]:
    """Return an answer to each problem. `bits` are those of the phases, or 0 for any phase."""
    first, answers = problems[0], dict[int, Answer]()
    with torch_settings():
        check_gradients(stack([first]))
        if warm_starts:
            refined = enumerate(_refine(problems, warm_starts))
            answers = {at: each for at, each in refined if each.status == "converged"}
        # On a compiled problem this solver is a check on the oracle, so it keeps all its starts.
        elif effort == 1 and not (bits or first.is_compiled) and _has_convex_relaxation(first):
            quick = enumerate(_solve_in_chunks(problems, n_threads, CONVEX_STARTS, 1, 0))
            answers = {at: each for at, each in quick if each.status in ("converged", "infeasible")}
        n_starts = min(max(STARTS_PER_USER * first.n_users, LEAST_STARTS), MOST_STARTS)
        if rest := {at: each for at, each in enumerate(problems) if at not in answers}:
            found = _solve_in_chunks([*rest.values()], n_threads, n_starts, effort, bits)
            answers |= zip(rest, found, strict=True)
    return [answers[at] for at in range(len(problems))]


def _refine(problems: list[Problem], starts: Sequence[ComplexArray]) -> Iterator[Answer]:
    """Yield the answer of one local search from each of the scaled `starts`."""
    size = _runs_in_chunk(problems[0])
    for at in range(0, len(problems), size):
        search = _Search(problems[at : at + size], 1, 0)
        search.run_from(np.array(starts[at : at + size]))
        yield from map(search.answer, range(len(search.problems)))


def _runs_in_chunk(problem: Problem) -> int:
    pair_bytes = 2 * np.dtype(complex).itemsize * problem.n_units * problem.n_beams
    return max(int(min(MOST_RUNS, MOST_BYTES / (MEMORY * pair_bytes))), 1)


def _has_convex_relaxation(problem: Problem) -> bool:
    """Whether the problem is convex in the beams' covariances, so that its local optima agree."""
    sides = [(problem.criterion.measure, problem.criterion.sign)]
    sides += [each[:2] for each in problem.limits if each[:2] != ("rate", 1)]
    return all(find_measure(name).convex and find_measure(name).sign == s for name, s in sides)


def _solve_in_chunks(
    problems: list[Problem], n_threads: int, n_starts: int, effort: int, bits: int
) -> list[Answer]:
    """Each thread works on one chunk of the problems at a time."""
    size = max(1, min(_runs_in_chunk(problems[0]) // n_starts, -(-len(problems) // n_threads)))
    chunks = [problems[at : at + size] for at in range(0, len(problems), size)]
    work = partial(_solve_chunk, n_starts=n_starts, effort=effort, bits=bits)
    if n_threads == 1 or len(chunks) == 1:
        return [answer for chunk in chunks for answer in work(chunk)]
    with ThreadPoolExecutor(n_threads) as pool:
        return [answer for answers in pool.map(work, chunks) for answer in answers]


def _solve_chunk(problems: list[Problem], n_starts: int, effort: int, bits: int) -> list[Answer]:
    search = _Search(problems, n_starts, bits)
    for turn in range(effort):
        blocks = np.flatnonzero(~search.is_proved)
        for wave in range(MOST_WAVES):
            if len(blocks):
                seed = turn * MOST_WAVES + wave
                blocks = blocks[search.run_wave(blocks, seed, is_first=not wave)]
    return [search.answer(block) for block in range(len(problems))]


class _Search:
    """The best point so far of each block in a chunk."""

    def __init__(self, problems: list[Problem], n_starts: int, bits: int) -> None:
        count, first = len(problems), problems[0]
        self.problems, self.batch, self.n_starts = problems, stack(problems, bits), n_starts
        self.beams = np.zeros((count, first.n_units, first.n_beams), complex)
        self.losses, self.records = np.full((2, count), np.inf)  # `_losses`, and converged merits
        self.is_proved = np.zeros(count, bool)
        self.n_evaluations = np.zeros(count, int)

    def run_wave(self, blocks: IntArray, seed: int, is_first: bool) -> BoolArray:
        """Search `blocks` from one wave of starts. Return which of them need another."""
        batch = self.batch.take(np.repeat(blocks, self.n_starts))
        centres, before = self._served()[blocks] | is_first, self.losses[blocks]
        starts = make_starts(batch, None if is_first else centres, self.n_starts, seed)
        if not seed:
            check_starts(batch, starts.beams)
        runs = make_runs(batch, starts)
        descend(batch, runs, self.records[blocks])
        self._keep_best(blocks, batch, runs)
        losses = self.losses[blocks]
        for block in blocks[losses >= INFEASIBLE] if not seed else ():
            self.is_proved[block] = is_proved_infeasible(self.problems[block])
        has_moved = (self._served()[blocks] != centres).any(axis=1) | (losses >= INFEASIBLE)
        return has_moved & (is_first | (losses < before - DISTINCT)) & ~self.is_proved[blocks]

    def run_from(self, beams: ComplexArray) -> None:
        """Search each block from its scaled `beams`, which are kept if nothing is better."""
        batch, count = self.batch, len(beams)
        self.beams, self.losses = _within_power(batch, beams)
        noise = np.random.default_rng(0).normal(size=(*beams.shape[1:], 2)).view(complex)[..., 0]
        beams = self.beams + WARM_NOISE * noise
        check_starts(batch, beams)
        runs = make_runs(batch, Starts(beams, np.full(count, WARM_PENALTY), np.zeros(count, bool)))
        descend(batch, runs, self.records)
        self._keep_best(np.arange(count), batch, runs)

    def answer(self, block: int) -> Answer:
        """Return the best point, as feasible only if the problem's own evaluation agrees."""
        beams = self.beams[block].copy()
        has_converged = self.records[block] < self.losses[block] + 0.1 * DISTINCT
        status: Status = "converged" if has_converged else "limit"
        if not self.problems[block].evaluate(beams * self.batch.amplitudes[block]).feasible:
            status = "infeasible" if self.is_proved[block] else "no_feasible_point"
        return Answer(beams, status, int(self.n_evaluations[block]))

    def _keep_best(self, blocks: IntArray, batch: Batch, runs: Runs) -> None:
        beams, losses = _within_power(batch, as_beams(runs.point, batch.n_beams))
        losses = losses.reshape(len(blocks), -1)
        scalars = runs.scalars.reshape(losses.shape)
        self.n_evaluations[blocks] += scalars["n_evaluations"].sum(axis=1)
        for place, (block, best) in enumerate(zip(blocks, losses.argmin(axis=1), strict=True)):
            if losses[place, best] < self.losses[block]:
                self.beams[block] = beams[place * self.n_starts + best]
                self.losses[block] = losses[place, best]
        merits = np.where(scalars["status"] == CONVERGED, scalars["upper"], np.inf)
        self.records[blocks] = np.minimum(self.records[blocks], merits.min(axis=1))

    def _served(self) -> BoolArray:
        """Return the users (blocks, users) with more than a trace of rate at the best points."""
        rates = self.batch._replace(measures=("rate",)).values(self.beams)
        return rates >= 0.01 * rates.max(axis=1, keepdims=True)


def _within_power(batch: Batch, beams: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Return `beams` brought within the power limit, and their losses.

    One factor for all units keeps the nulls. Clipping each unit keeps more gain. The better counts.
    """
    beams = round_phases(beams, batch.phase_bits) if batch.phase_bits else beams
    excess = np.sqrt(np.maximum(batch.loads(beams), 1.0))[..., None]
    scaled, clipped = beams / excess.max(axis=1, keepdims=True), beams / excess
    one, other = _losses(batch, scaled), _losses(batch, clipped)
    return np.where((one <= other)[:, None, None], scaled, clipped), np.minimum(one, other)


def _losses(batch: Batch, beams: ComplexArray) -> FloatArray:
    """Return -sign ln(worst entry) of each feasible point, or else INFEASIBLE plus its miss."""
    values, count = batch.values(beams), batch.n_entries
    with np.errstate(all="ignore"):
        losses = np.max(-batch.signs[:count] * np.log(values[:, :count] + TINY), axis=1)
        misses = np.max(-batch.slacks(values)[:, count:], axis=1, initial=0.0)
        is_feasible = misses < 0.99 * TOLERANCE  # Rounding must not change the verdict.
        losses = np.where(is_feasible, losses + MISS_PRICE * misses, INFEASIBLE + misses)
    return np.nan_to_num(losses, nan=1e300, posinf=1e300)
