"""Zero forcing and matched filters, turned toward the targets as far as the problem asks."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tris_baselines.candidates import Candidate, Evaluator, best_of
from tris_baselines.common_rate import Method, search_common_rate
from tris_baselines.linear.rounds import linear_beams
from tris_baselines.linear.state import NO_NULL, PERFECT_NULL
from tris_baselines.nearest import special_form
from tris_baselines.solution import Answer
from tris_gym import Problem
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import BoolArray, ComplexArray, FloatArray

_ROUNDS = 8
_MORE_ROUNDS = 20  # for `zf-select` and `rzf`, which gain one to two points from them
# With less of its power outside the other users' span, a user's null is lost in PERFECT_NULL.
_LEAST_INDEPENDENT_SHARE = 1e3 * PERFECT_NULL
_MOST_CLOSE_SHARE = 0.9  # The most valuable user has a share of 1, and always stays.


def solve_zf(problem: Problem) -> Answer:
    """Return beams that null every other served user, turned just enough to meet the thresholds."""
    return Answer(by_objective(special_form(problem), zero_forcing))


def solve_zf_select(problem: Problem) -> Answer:
    """Return zero forcing for the best set of users that a greedy search finds."""
    scaled = special_form(problem)
    if scaled.objective != "sum_rate":  # No user may be left out.
        longer = partial(zero_forcing, rounds=_MORE_ROUNDS)
        return Answer(by_objective(scaled, longer, longer, zero_forcing))
    evaluate = Evaluator(scaled)

    def zero_force(users: BoolArray) -> Candidate:
        return evaluate(zero_forcing(serving(scaled, users), _MORE_ROUNDS))

    everyone = scaled.served
    return Answer(best_of(zero_force(everyone), *_add_users(zero_force, everyone)).beamformers)


def solve_rzf(problem: Problem) -> Answer:
    """Return zero forcing regularised by 1 / SNR, which the sum rate then refits for each user."""
    scaled = special_form(problem)
    if scaled.objective == "sum_rate":
        return Answer(_regularised_for_sum_rate(scaled))
    return Answer(by_objective(scaled, _regularised, uplink_filters, _regularised, zero_forcing))


def solve_mrt(problem: Problem) -> Answer:
    """Return beams matched to each user, turned just enough to meet the thresholds."""
    return Answer(by_objective(special_form(problem), _matched))


def by_objective(problem: ScaledProblem, design: Method, *at_rates: Method) -> ComplexArray:
    """Return the beams of `design`, which knows the sum rate and the gain, for any objective.

    For the lowest rate, each method of `at_rates`, or else `design`, raises it as far as it can.
    """
    if problem.objective != "max_min_rate":
        return design(problem)
    evaluate = Evaluator(problem)
    best = evaluate(design(problem._replace(objective="sum_rate")))
    for index, method in enumerate(at_rates or [design]):
        best = search_common_rate(evaluate, best, method, 1e-3 if index else np.inf)[-1]
    return best.beamformers


def zero_forcing(problem: ScaledProblem, rounds: int = _ROUNDS) -> ComplexArray:
    return linear_beams(_separable(problem), PERFECT_NULL, rounds)


def _regularised(problem: ScaledProblem) -> ComplexArray:
    beams, separable = _refitted(problem), _separable(problem)
    if (separable.weights != problem.weights).any():  # The refit cannot separate identical users.
        evaluate = Evaluator(problem)
        beams = best_of(evaluate(beams), evaluate(_refitted(separable))).beamformers
    return beams


def _refitted(problem: ScaledProblem) -> ComplexArray:
    return linear_beams(
        problem, mmse_ridges(problem), _MORE_ROUNDS, not problem.has_rate_thresholds
    )


def _regularised_for_sum_rate(problem: ScaledProblem) -> ComplexArray:
    """Also try fewer users where they are close, since the refit only finds a local optimum.

    Two users with the SNR S alone, and a share r of each channel's power outside the other's span,
    get 2 log(1 + r S / 2) from zero forcing. That is under log(1 + S) if r < 2 / (1 + sqrt(1 + S)).
    Sensing and the units' limits lower the SNR, so users are left out up to twice that share.
    """
    evaluate = Evaluator(problem)
    best = evaluate(_regularised(problem))
    snrs = (np.abs(problem.channels) ** 2).sum(axis=0) * len(problem.channels)
    apart = _separable(problem, np.minimum(4.0 / (1.0 + np.sqrt(1.0 + snrs)), _MOST_CLOSE_SHARE))
    if (apart.weights != problem.weights).any():
        best = best_of(best, evaluate(_refitted(apart)))
    alone = problem.weights * np.log2(1.0 + snrs)  # No user can earn more than this by itself.
    if best.objective < alone.max():
        single = serving(problem, np.arange(len(alone)) == alone.argmax())
        best = best_of(best, evaluate(_refitted(single)))
    return best.beamformers


def uplink_filters(problem: ScaledProblem) -> ComplexArray:
    """Return beams with a ridge of 1 / SINR at each user's threshold, as the dual uplink has."""
    ridges = 1.0 / np.maximum(problem.min_sinrs, 1.0 / NO_NULL)
    return linear_beams(problem, np.maximum(ridges, PERFECT_NULL), _MORE_ROUNDS)


def _matched(problem: ScaledProblem) -> ComplexArray:
    return best_matched_beams(Evaluator(problem), problem, _ROUNDS).beamformers


def best_matched_beams(evaluate: Evaluator, problem: ScaledProblem, rounds: int) -> Candidate:
    """Return beams with no nulls. Radar beams then interfere, so it may be best to have none."""
    n_users = len(problem.weights)
    with_radar = linear_beams(problem, NO_NULL, rounds)
    without = np.zeros_like(with_radar)
    without[:, :n_users] = linear_beams(problem._replace(n_beams=n_users), NO_NULL, rounds)
    return best_of(evaluate(with_radar), evaluate(without))


def mmse_ridges(problem: ScaledProblem) -> FloatArray:
    """Return 1 / SNR of each user, with the array's power shared equally."""
    n_units = len(problem.channels)
    snrs = (np.abs(problem.channels) ** 2).sum(axis=0) * n_units / max(problem.served.sum(), 1)
    return np.clip(1.0 / np.maximum(snrs, 1.0 / NO_NULL), PERFECT_NULL, NO_NULL)


def serving(problem: ScaledProblem, users: BoolArray) -> ScaledProblem:
    """Return the sum-rate `problem` with all but `users` switched off."""
    return problem._replace(weights=problem.weights * users)


def _separable(
    problem: ScaledProblem, least_share: FloatArray | float = _LEAST_INDEPENDENT_SHARE
) -> ScaledProblem:
    """Switch off each user whose channel lies in the span of more valuable users' channels.

    No beam can reach such a user and null those others, so zero forcing would serve none of them.
    A user stays if more than `least_share` of its channel's power lies outside that span.
    """
    if problem.has_rate_thresholds:
        return problem
    gram = problem.channels.conj().T @ problem.channels
    strengths = gram.diagonal().real.copy()
    kept, least_outside = problem.weights > 0, least_share * strengths
    for user in np.argsort(-problem.weights * np.log1p(strengths), kind="stable"):
        outside = gram[user, user].real
        kept[user] &= outside > least_outside[user]
        if kept[user]:  # The Schur complement is the Gram matrix of what lies outside the span.
            gram = gram - gram[:, user, None] * (gram[user] / outside)
    return serving(problem, kept)


def _add_users(design: Callable[[BoolArray], Candidate], wanted: BoolArray) -> list[Candidate]:
    """Add users greedily while the objective improves, and return the design after each."""
    users, singles = np.zeros_like(wanted), np.eye(len(wanted), dtype=bool)
    found: list[Candidate] = []
    for _ in range(wanted.sum() - 1):
        larger = users | singles[wanted & ~users]
        designs = [design(each) for each in larger]
        best = max(range(len(designs)), key=lambda index: designs[index].rank)
        if found and not designs[best].beats(found[-1]):
            break
        users = larger[best]
        found.append(designs[best])
    return found
