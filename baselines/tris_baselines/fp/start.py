"""A feasible start. At high SINR a step barely moves a user's signal, so the start matters most."""

import numpy as np

from tris_baselines.candidates import Candidate, Evaluator, best_of
from tris_baselines.common_rate import as_gain_problem
from tris_baselines.fp.balancing import balance_rates
from tris_baselines.fp.outer import Loop, ascend
from tris_baselines.linear.rounds import linear_beams
from tris_baselines.linear.solvers import (
    best_matched_beams,
    by_objective,
    mmse_ridges,
    serving,
    uplink_filters,
    zero_forcing,
)
from tris_baselines.linear.state import PERFECT_NULL
from tris_gym.model.scaled import ScaledProblem
from tris_gym.utils.arrays import ComplexArray

_ROUNDS = 40
_FIRST_PHASE_STEPS = 200
_RADAR_SHARE = 0.2  # of the amplitude, in the plain start


def find_start(evaluate: Evaluator, loop: Loop, given: ComplexArray | None = None) -> Candidate:
    """Return a feasible start if one can be found, or else the least infeasible point.

    A `given` start that is infeasible moves toward a feasible point, just far enough.
    """
    if given is not None and not (candidate := evaluate(given)).shortfall:
        return candidate
    start = _best_linear_beams(evaluate)
    if start.shortfall and not fails_alone(evaluate.problem):
        start = best_of(start, _first_phase(evaluate, start, loop))
    return start if given is None else _toward(evaluate, start, given)


def find_plain_start(evaluate: Evaluator, loop: Loop) -> Candidate:
    """Return matched filters and weak radar beams, changed just enough to be feasible."""
    problem = evaluate.problem
    users = problem.channels / np.maximum(np.linalg.norm(problem.channels, axis=0), 1e-150)
    targets = problem.targets / np.linalg.norm(problem.targets, axis=0)
    toward = targets @ np.exp(1j * np.angle(targets.conj().T @ users))
    radar = _RADAR_SHARE * _radar_beams(targets, problem.n_beams - users.shape[1])
    for angle in np.linspace(0.0, np.pi / 2, 50):
        beams = np.hstack([np.cos(angle) * users + np.sin(angle) * toward, radar])
        beams /= np.maximum(np.sqrt(problem.power.loads(np.vecdot(beams, beams).real)), 1e-150)[
            :, None
        ]
        if problem.has_rate_thresholds or not evaluate(beams).shortfall:
            break
    start = evaluate(_under_clutter_caps(problem, beams))
    if start.shortfall and not fails_alone(problem):
        start = best_of(start, _first_phase(evaluate, start, loop))
    return start


def _radar_beams(targets: ComplexArray, count: int) -> ComplexArray:
    """Return beams that point at the targets in turn. Those of one target share out the units."""
    (n_units, n_targets), beams = targets.shape, np.arange(count)
    groups = np.arange(n_units)[:, None] % max(count // max(n_targets, 1), 1)
    return targets[:, beams % n_targets] * (groups == beams // n_targets)


def _under_clutter_caps(problem: ScaledProblem, beams: ComplexArray) -> ComplexArray:
    leaks = np.sum(np.abs(problem.clutter.conj().T @ beams) ** 2, axis=1)
    return beams / np.sqrt(np.max(leaks / problem.max_clutter_fractions, initial=1.0))


def fails_alone(problem: ScaledProblem) -> bool:
    """Whether some user or target cannot meet its threshold even when it is served alone."""
    best_sinrs = problem.power.max_gains(problem.channels.T)
    most = np.concatenate((best_sinrs, np.ones(len(problem.min_fractions))))
    needed = np.concatenate((problem.min_sinrs, problem.min_fractions))
    return bool((needed > most * (1.0 + 1e-9)).any())


def _best_linear_beams(evaluate: Evaluator) -> Candidate:
    """Return the best of a few depths of null and, for sum rate, of dropping the weakest users."""
    problem = evaluate.problem
    if problem.objective == "max_min_rate":
        return evaluate(
            by_objective(problem, _best_beams, uplink_filters, _best_beams, zero_forcing)
        )
    best = latest = _best_depth(evaluate, problem)
    while not problem.has_rate_thresholds and (served := problem.served).sum() > 1:
        weakest = np.where(served, problem.weights * latest.rates, np.inf).argmin()
        problem = serving(problem, np.arange(len(served)) != weakest)
        latest = _best_depth(evaluate, problem)
        if latest.beats(best):
            best = latest
        elif 2 * served.sum() <= len(problem.channels) and not best.shortfall:
            break
    return best


def _best_beams(problem: ScaledProblem) -> ComplexArray:
    return _best_depth(Evaluator(problem), problem).beamformers


def _best_depth(evaluate: Evaluator, problem: ScaledProblem) -> Candidate:
    return best_of(
        evaluate(linear_beams(problem, mmse_ridges(problem), _ROUNDS, refit_ridges=True)),
        evaluate(linear_beams(problem, PERFECT_NULL, _ROUNDS)),
        best_matched_beams(evaluate, problem, _ROUNDS),
    )


def _first_phase(evaluate: Evaluator, start: Candidate, loop: Loop) -> Candidate:
    """Raise the worst rate, or the worst gain, relative to its threshold."""
    if evaluate.problem.has_rate_thresholds:
        # Balanced beams ignore the targets, and their radar beams are zero and would stay so.
        return _toward(evaluate, balance_rates(evaluate, start), start.beamformers)
    return _raise_worst_gain(evaluate, start, loop)


def _raise_worst_gain(evaluate: Evaluator, start: Candidate, loop: Loop) -> Candidate:
    problem = evaluate.problem
    if not (highest := problem.min_fractions.max(initial=0.0)):
        return start
    sensing = Evaluator(as_gain_problem(problem, problem.min_rates))
    loop = loop._replace(max_iterations=_FIRST_PHASE_STEPS, tolerance=1e-6, extrapolate=True)
    return evaluate(ascend(sensing, sensing(start.beamformers), loop, enough=highest).beamformers)


def _toward(evaluate: Evaluator, start: Candidate, wanted: ComplexArray) -> Candidate:
    """Move `start` toward `wanted` while it stays feasible. An infeasible `start` is unchanged."""
    if start.shortfall:
        return start
    # A beam's phase is free, and beams that are out of phase would cancel on the way.
    phases = np.exp(1j * np.angle((start.beamformers.conj() * wanted).sum(axis=0)))
    return evaluate.approach(start._replace(beamformers=start.beamformers * phases), wanted)
