"""The best of several local searches for the `sum_rate` problem."""

from collections.abc import Iterator

import numpy as np

from tris_baselines.oracle.ascent import Landscape, ascend
from tris_baselines.oracle.dual import peak_rates
from tris_baselines.oracle.exact import assess, coherent_beams, outcomes, silence
from tris_baselines.oracle.gain import Relaxed, best_effort, recover_beams, relax
from tris_baselines.oracle.linalg import orthonormalise
from tris_baselines.solution import Answer
from tris_gym.arrays import BoolArray, ComplexArray, FloatArray
from tris_gym.metrics import FIRST_LINK
from tris_gym.problem import ScaledProblem

START_SNR = 300.0  # A search begins with the noise raised until no user's peak SNR is above this.
MAX_CARRIERS = 4
SLACK_ROW = 0.05  # A row this small before normalising is a unit that wants less than full power.


def maximise_sum_rate(problem: ScaledProblem) -> Answer:
    return search_sum_rate(problem).answer()


def search_sum_rate(problem: ScaledProblem) -> "Search":
    search = Search(problem)
    if (problem.min_fractions > 1.0 + 1e-12).any():
        search.proved_infeasible = True
        return search
    search.try_single_beams()
    if search.useful.any():
        search.try_users(search.useful)
        search.try_fewer_users()
    if search.beams is None:
        search.try_relaxation()
    search.free_slack_units()
    return search


def reach(problem: ScaledProblem, rates: FloatArray) -> Relaxed:
    """Test whether `rates` and the gain thresholds can hold together: a bound under 1 says no."""
    bound = problem.min_fractions > 0
    if not bound.any():  # A target that hardly matters leaves only the rates to test.
        relaxed = relax(problem, rates, problem.targets, level=-1e-7)
        return relaxed._replace(bound=0.0 if relaxed.bound < 0 else np.inf)
    targets = problem.targets[:, bound] / np.sqrt(problem.min_fractions[bound])
    return relax(problem, rates, targets, level=1.0)


class Search:
    """Holds the best feasible beams so far. Each `try_` method may improve them."""

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem = problem
        self.n_users = len(problem.weights)
        self.n_radiated = self.n_users + problem.targets.shape[1]
        self.peak_values = problem.weights * peak_rates(problem)
        self.useful = self.peak_values > 0
        self.beams: ComplexArray | None = None
        self.value = -np.inf
        self.proved_infeasible = False
        self._history: list[float] = []
        self._n_evaluations = 0
        self._slack_units = np.zeros(len(problem.channels), bool)

        bound = problem.min_fractions > 0
        links = np.concatenate([problem.channels, problem.targets[:, bound], problem.clutter], 1)
        self._links = np.array(links.T, order="C")
        self._basis = _span(self._links)
        self._limits = np.concatenate([problem.min_fractions[bound], problem.max_clutter_fractions])
        self._senses = np.where(np.arange(len(self._limits)) < bound.sum(), 1.0, -1.0)
        self._scale = 1.0 / max(self.peak_values.sum(), 1e-300)
        self._noises = np.maximum(1.0, np.abs(problem.channels).sum(axis=0) ** 2 / START_SNR)

    def answer(self) -> Answer:
        if self.beams is None:
            beams = best_effort(self.problem)
            return Answer(beams, "infeasible" if self.proved_infeasible else "no_feasible_point")
        return Answer(self.beams, "converged", len(self._history) - 1, np.array(self._history))

    def offer(self, beams: ComplexArray) -> bool:
        """Keep `beams` if they are feasible and the best so far."""
        value = assess(self.problem, beams)
        better = value > self.value
        if better:
            self.beams, self.value = beams, value
        if self.beams is not None:
            self._history.append(self.value)
        return better

    def try_single_beams(self) -> None:
        """One user rides a beam aimed at the first target: the optimum at the highest threshold."""
        beam = coherent_beams(self.problem.targets[:, 0])
        rates = np.log1p(np.abs(beam.conj() @ self.problem.channels) ** 2)
        beams = silence(self.problem)
        beams[:, np.argmax(self.problem.weights * rates)] = beam
        self.offer(beams)

    def try_users(self, users: BoolArray) -> None:
        """Search from each start that serves `users`."""
        for start in self._starts(users):
            self.climb(start, users, self._noises)

    def try_fewer_users(self) -> None:
        """Switch users off one at a time while that pays, then try each one alone."""
        users, everyone = self.useful, np.arange(self.n_users)
        while users.sum() > 2 and self.beams is not None:
            value, beams, kept = self.value, self.beams, None
            for user in self._least_served(users)[:MAX_CARRIERS]:
                fewer = users & (everyone != user)
                if self.peak_values[fewer].sum() > self.value:
                    before = self.value
                    self.try_users(fewer)
                    kept = fewer if self.value > before or kept is None else kept
            if kept is None:
                break
            users = kept
        for user in np.argsort(-self.peak_values)[:MAX_CARRIERS]:
            if self.peak_values[user] > max(self.value, 0.0) and self.useful.sum() > 1:
                self.try_users(everyone == user)

    def try_relaxation(self) -> None:
        """Prove that the gain thresholds cannot be met, or start from beams that meet them."""
        relaxed = reach(self.problem, np.zeros(self.n_users))
        self.proved_infeasible = relaxed.bound < 1.0
        if relaxed.candidates and not self.proved_infeasible:
            beams = recover_beams(*relaxed.candidates[0], self.problem)
            self.offer(beams)
            for user in np.argsort(-self.peak_values)[:MAX_CARRIERS]:
                ridden = beams.copy()  # Swapping columns changes no gain.
                ridden[:, [user, self.n_radiated - 1]] = beams[:, [self.n_radiated - 1, user]]
                self.polish(ridden)

    def polish(self, beams: ComplexArray) -> None:
        """Offer `beams`, and search on from them with every unit free to use less power."""
        self.offer(beams)
        self._climb_freely(beams, np.ones(len(beams), bool))

    def free_slack_units(self) -> None:
        """Search on from the best beams, letting units that seem to want less power have less."""
        if self.beams is not None and self._slack_units.any():
            self._climb_freely(self.beams, self._slack_units)

    def climb(self, start: ComplexArray, users: BoolArray, noises: FloatArray) -> None:
        """Search from `start` (units, radiated beams), in the span of the links."""
        beams, norms = self._ascend(start, self._basis, users, noises)
        if self.offer(beams):
            self._slack_units = norms < SLACK_ROW * np.median(norms)
            self._slack_units |= len(self._basis) == len(norms)

    def _climb_freely(self, beams: ComplexArray, free: BoolArray) -> None:
        radiated = beams[:, : self.n_radiated]
        unused = np.sqrt(np.maximum(1.0 - np.sum(np.abs(radiated) ** 2, axis=1), 1e-3)) * free
        start = np.column_stack([radiated, unused])
        rows = [np.eye(len(beams))[free], self._links * ~free, start.T * ~free]
        basis = _span(np.concatenate(rows))
        self.offer(self._ascend(start, basis, self.useful, np.ones(self.n_users))[0])

    def _ascend(
        self, start: ComplexArray, basis: ComplexArray, users: BoolArray, noises: FloatArray
    ) -> tuple[ComplexArray, FloatArray]:
        weights = self.problem.weights * users * (self._scale / np.log(2.0))
        land = Landscape(self._links, basis, weights, self._limits, self._senses, self.n_radiated)
        coefficients = np.ascontiguousarray(start.T @ basis.conj().T)
        coefficients /= max(np.linalg.norm(coefficients), 1e-300)
        rows, norms, used = ascend(coefficients, land, noises.copy(), self.value * self._scale)
        self._n_evaluations += used
        beams = silence(self.problem)
        beams[:, : self.n_radiated] = rows[: self.n_radiated].T
        return beams, norms

    def _least_served(self, users: BoolArray) -> list[int]:
        assert self.beams is not None
        rates = outcomes(self.problem, self.beams)[FIRST_LINK : FIRST_LINK + self.n_users]
        return [user for user in np.argsort(self.problem.weights * rates).tolist() if users[user]]

    def _starts(self, users: BoolArray) -> Iterator[ComplexArray]:
        """Yield zero-forcing beams leaned toward the targets.

        Local optima differ mainly in which user's beam carries the targets' power. So the first
        start shares it out, and each later one gives it to one user.
        """
        problem, served = self.problem, np.flatnonzero(users)
        channels = problem.channels[:, served] / np.sqrt(self._noises[served])
        targets = problem.targets / np.linalg.norm(problem.targets, axis=0)
        gram = channels.conj().T @ channels
        loading = len(served) / len(channels) + 1e-9 * np.trace(gram).real
        forcing = channels @ np.linalg.inv(gram + loading * np.eye(len(served)))
        unheard = targets - forcing @ (channels.conj().T @ targets)
        forcing /= np.maximum(np.linalg.norm(forcing, axis=0), 1e-300)
        overlaps = targets.conj().T @ forcing
        # With several targets, beams need different mixes of them to span them all.
        order = np.arange(len(overlaps))[:, None] - np.arange(len(served))
        mixes = np.where(order % len(overlaps) == 0, 1.0, 0.4)
        leans = unheard @ (mixes * np.exp(1j * np.angle(overlaps)))
        need = min(problem.min_fractions.sum(), 0.98)
        lean = np.sqrt(need / (1.0 - need)) + 0.1

        shares = [np.ones(len(served))]
        if len(served) > 1:
            carriers = np.argsort(-np.abs(overlaps).max(axis=0))[:MAX_CARRIERS]
            shares += [np.where(np.arange(len(served)) == k, 1.4, 0.3) for k in carriers]
        for share in shares:
            start = np.zeros((len(channels), self.n_radiated), complex)
            start[:, served] = forcing + lean * share * leans
            start[:, self.n_users :] = 0.3 * lean * unheard
            yield start


def _span(rows: ComplexArray) -> ComplexArray:
    """Return orthonormal rows that span `rows`."""
    basis = np.array(rows, dtype=complex, order="C")
    orthonormalise(basis, np.empty((len(rows), len(rows)), complex))
    return basis[basis.any(axis=1)]
