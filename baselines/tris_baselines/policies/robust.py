"""The baseline for late and noisy estimates."""

from collections.abc import Iterator

import numpy as np

from tris_baselines.policies.base import BeamformingPolicy, check_margin, with_margin
from tris_baselines.solve import solve
from tris_gym import InputError, Problem, Scenario
from tris_gym.model.constraints import MIN_RATE
from tris_gym.stale.prediction import predict
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray
from tris_gym.utils.errors import check_number

ANGLES = np.linspace(0.0, np.pi / 2, 256)


class Robust(BeamformingPolicy):
    """Predicts the channels, counts their error as noise, and keeps a margin on the threshold.

    Channel error affects a user only through interference from the other beams, so serving a single
    user is often best. The policy tries that too, and uses the beams with the best expected rate.

    Args:
        margin: the relative amount by which the thresholds are raised. By default it is 0.08, or 0
            if the constrained quantities are known exactly.
        error_weight: the share of the predicted error that counts as noise. Both defaults are the
            best on training seeds of TRIS-ISAC-Delayed-v0.
    """

    def __init__(
        self, scenario: Scenario, margin: float | None = None, error_weight: float = 0.8
    ) -> None:
        super().__init__(scenario)
        if scenario.has_feedback:
            raise InputError(
                "robust needs channel estimates, but this task gives only the users' reports. Use "
                "kalman."
            )
        self.margin = check_margin(
            0.08 * needs_margin(scenario) if margin is None else margin, scenario
        )
        self.error_weight = check_number("error_weight", error_weight, 0.0, 1e6)

    def design(self, observation: Float32Array) -> ComplexArray:
        scenario, estimates, min_fractions = self.reader.read(observation)
        links, errors = predict(scenario, estimates)
        errors = errors * self.error_weight
        problem = with_margin(scenario, links, min_fractions, self.margin)

        others_power = problem.n_units * problem.power.unit_power * (1 - 1 / problem.n_users)
        noisy = problem.replace(noise_power=problem.noise_power + errors * others_power)
        candidates = [solve(noisy, "oracle").beamformers]
        if problem.objective == "sum_rate":
            candidates += _single_user_beams(problem)
        return max(candidates, key=lambda beams: _expected_value(problem, errors, beams))


def needs_margin(scenario: Scenario) -> bool:
    """Whether the true constrained rates or gains can differ from their estimates."""
    if scenario.limits and not scenario.can_reach_reference:
        return True
    if scenario.impairments and scenario.constraints:
        return True
    if not scenario.n_targets:
        return False
    late = scenario.csi_delay > 0
    if scenario.criterion.threshold == MIN_RATE:
        is_noisy = scenario.csi_error_db is not None or scenario.has_feedback
        return is_noisy or (late and scenario.user_speed[1] > 0)
    inexact = scenario.tracks_targets or scenario.direction_error_deg > 0
    return inexact or (late and scenario.target_speed[1] > 0)


def _expected_value(problem: Problem, errors: FloatArray, beams: ComplexArray) -> float:
    powers = np.sum(np.abs(beams) ** 2, axis=0)
    leaks = errors * np.maximum(powers.sum() - powers[: problem.n_users], 0.0)
    metrics = problem.replace(noise_power=problem.noise_power + leaks).evaluate(beams)
    return metrics.objective if metrics.feasible else -metrics.cost


def _single_user_beams(problem: Problem) -> Iterator[ComplexArray]:
    """Yield, per user, one full-power beam turned toward the targets just far enough."""
    targets = problem.targets / np.linalg.norm(problem.targets, axis=0)
    for user, channel in enumerate(problem.channels.T):
        toward = targets @ np.exp(1j * np.angle(targets.conj().T @ channel))
        blends = np.outer(channel, np.cos(ANGLES))
        blends += np.linalg.norm(channel) * np.outer(toward, np.sin(ANGLES))
        turned = problem.power.strongest_beams(blends)
        enough = (problem.min_gain <= np.abs(problem.targets.conj().T @ turned).T ** 2).all(axis=1)
        beams = np.zeros((problem.n_units, problem.n_beams), complex)
        beams[:, user] = turned[:, enough.argmax() if enough.any() else -1]
        yield beams
