"""A local solver for any differentiable measures. See docs/reference/solver-methods.md."""

from collections.abc import Sequence
from importlib.util import find_spec
from numbers import Integral

from numpy.typing import ArrayLike

from tris_baselines.solution import Answer
from tris_gym import InputError, Problem
from tris_gym.model.problem import check_beamformers
from tris_gym.utils.arrays import ComplexArray
from tris_gym.utils.extras import require_extra

MOST_EFFORT = 16


def solve_general(
    problem: Problem, *, effort: int = 1, warm_start: ArrayLike | None = None
) -> Answer:
    """The best of many local searches, for any objective and limits that torch can differentiate.

    `effort` multiplies the number of starts. With `warm_start`, which is beamformers (units, beams)
    [sqrt(W)], it searches from that point alone, and uses its own starts only if that search fails.
    """
    starts = None if warm_start is None else [warm_start]
    return solve_general_batch([problem], 1, effort=effort, warm_start=starts)[0]


def solve_general_batch(
    problems: Sequence[Problem],
    n_threads: int,
    *,
    effort: int = 1,
    warm_start: Sequence[ArrayLike] | None = None,
) -> list[Answer]:
    """Return `solve_general` of each problem.

    The problems may differ only in their channels, powers, weights and bounds.
    """
    if warm_start is None:
        return _solve(problems, n_threads, effort, 0)
    if effort != 1:
        raise InputError("With warm_start there is only one start. Leave out effort.")
    scaled = [
        check_beamformers(beams, (each.n_units, each.n_beams)) / each.power.unit_power**0.5
        for each, beams in zip(problems, warm_start, strict=True)
    ]
    return _solve(problems, n_threads, effort, 0, scaled)


def solve_phase_search(problem: Problem, *, effort: int = 1) -> Answer:
    """`general`, with the further constraint that every phase is one that `phase_bits` allows."""
    return solve_phase_search_batch([problem], 1, effort=effort)[0]


def solve_phase_search_batch(
    problems: Sequence[Problem], n_threads: int, *, effort: int = 1
) -> list[Answer]:
    return _solve(problems, n_threads, effort, problems[0].phase_bits or 0)


def _solve(
    problems: Sequence[Problem],
    n_threads: int,
    effort: int,
    bits: int,
    warm_starts: Sequence[ComplexArray] = (),
) -> list[Answer]:
    effort = check_effort(effort)
    if not find_spec("torch"):
        require_extra("agents", f"The solver {'phase-search' if bits else 'general'}")
    from tris_baselines.general.search import solve_all  # This imports torch.

    return solve_all(list(problems), n_threads, effort, bits, warm_starts) if len(problems) else []


def check_effort(effort: object) -> int:
    if not isinstance(effort, Integral) or not 1 <= int(effort) <= MOST_EFFORT:
        raise InputError(f"effort is {effort!r}. Give a whole number from 1 to {MOST_EFFORT}.")
    return int(effort)
