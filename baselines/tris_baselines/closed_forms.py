"""Zero forcing and matched filters, leaned toward the targets as far as the problem asks."""

from tris_baselines.fp.start import best_matched_beams
from tris_baselines.leaning import PERFECT_NULL, lean_beams
from tris_baselines.solution import Answer
from tris_baselines.standing import Judge
from tris_gym import Problem

_ROUNDS = 8


def solve_zf(problem: Problem) -> Answer:
    """Return beams that null every other served user, with the lean that meets the thresholds."""
    return Answer(lean_beams(problem.scaled(), PERFECT_NULL, _ROUNDS), "converged")


def solve_mrt(problem: Problem) -> Answer:
    """Return beams matched to each user, with the lean that meets the thresholds."""
    scaled = problem.scaled()
    return Answer(best_matched_beams(Judge(scaled), scaled, _ROUNDS).beamformers, "converged")
