"""The `sum_rate` oracle: the compiled search, and the relaxation where that finds nothing."""

from collections.abc import Sequence

import numpy as np

from tris_baselines.oracle.beams import Incumbent, silence
from tris_baselines.oracle.gain.optimum import (
    Relaxed,
    best_effort,
    recover_beams,
    relax,
    relax_margin,
)
from tris_baselines.oracle.sum_rate.ascent import refined
from tris_baselines.oracle.sum_rate.batch import search_batch
from tris_baselines.solution import Answer
from tris_gym.model.metrics import TOLERANCE
from tris_gym.model.scaled import ScaledProblem, stack_problems
from tris_gym.utils.arrays import ComplexArray, FloatArray


def maximise_sum_rates(
    problems: Sequence[ScaledProblem], n_threads: int = 1, effort: int = 1
) -> list[Answer]:
    """Return the best point found for each of `problems`, which have the same size."""
    found = search_batch(stack_problems(problems), problems[0].n_beams, n_threads, effort)
    return [
        Answer(beams, "converged") if is_found else solve_at_the_edge(problem)
        for problem, beams, is_found in zip(problems, *found, strict=True)
    ]


def solve_at_the_edge(problem: ScaledProblem) -> Answer:
    """Solve a problem at the edge of feasibility: meet its thresholds, or prove it infeasible."""
    if (problem.min_fractions * (1.0 - TOLERANCE) > 1.0).any():
        return Answer(best_effort(problem), "infeasible")
    problem = problem._replace(min_fractions=np.minimum(problem.min_fractions, 1.0))
    best, n_users = Incumbent(problem), len(problem.weights)
    links = problem.targets if problem.targets.size else problem.channels
    highest = problem.min_fractions.argmax() if problem.targets.size else 0
    strongest = problem.power.strongest_beams(links)[:, highest]
    for user in range(n_users):  # At the highest threshold, one user's beam is the target's beam.
        beams = silence(problem)
        beams[:, user] = strongest
        best.offer(beams)
    if best.beams is None:
        relaxed = relax_rates(problem, np.zeros(n_users))
        if relaxed.bound < 1.0:
            return Answer(best_effort(problem), "infeasible")
        if relaxed.candidates:
            _ride_radar_beams(best, recover_beams(*relaxed.candidates[0], problem))
    if best.beams is None:
        return Answer(best_effort(problem), "no_feasible_point")
    return Answer(best.beams, "converged")


def relax_rates(problem: ScaledProblem, rates: FloatArray) -> Relaxed:
    """Test whether `rates` and the gain thresholds can hold together: a bound under 1 says no."""
    bound = problem.min_fractions > 0
    if not bound.any():
        return relax_margin(problem, rates, level=1.0)
    targets = problem.targets[:, bound] / np.sqrt(problem.min_fractions[bound])
    return relax(problem, rates, targets, level=1.0)


def _ride_radar_beams(best: Incumbent, beams: ComplexArray) -> None:
    """Give the strongest radar beam to each user in turn, which changes no gain, and refine."""
    radar = np.linalg.norm(beams, axis=0).argmax()
    for user in range(len(best.problem.weights)):
        ridden = beams.copy()
        ridden[:, [user, radar]] = beams[:, [radar, user]]
        best.offer(ridden)
        best.offer(refined(best.problem, ridden))
