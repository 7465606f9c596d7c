"""The best of several local searches for the `sum_rate` problem."""

import math

import numpy as np

from tris_baselines.oracle.ascent import ascend
from tris_baselines.oracle.beams import assess, coherent_beams, silence
from tris_baselines.oracle.dual import peak_rates
from tris_baselines.oracle.gain import Relaxed, best_effort, recover_beams, relax
from tris_baselines.oracle.landscape import Landscape, to_planar
from tris_baselines.oracle.linalg import orthonormalise
from tris_baselines.oracle.starts import MAX_CARRIERS, leaned_starts
from tris_baselines.solution import Answer
from tris_baselines.standing import Judge
from tris_gym.arrays import BoolArray, ComplexArray, FloatArray
from tris_gym.problem import ScaledProblem

START_SNR = 300.0  # A search begins with the noise raised until no user's peak SNR is above this.
CROWDED_LOSS = 6.0  # [bit/s/Hz]
DEAF = 1e12  # With this much noise at a user, no start nulls it.
SOFT, STIFF = 10.0, 1000.0  # A soft first penalty is quick, but slides out of shallow optima.
SLACK_ROW = 0.05  # A row this small before normalising is a unit that wants less than full power.


def maximise_sum_rate(problem: ScaledProblem) -> Answer:
    return search_sum_rate(problem).answer()


def search_sum_rate(problem: ScaledProblem) -> "Search":
    search = Search(problem)
    if (problem.min_fractions > 1.0 + 1e-12).any():
        search.proved_infeasible = True
        return search
    if search.useful.any():
        search.try_users(search.useful)
        search.try_crowded(search.useful)
    if search.value < search.peak_values.max():
        search.try_single_beams()
    if search.useful.sum() > 2 or search.value < search.peak_values.max():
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
        self._peak_rates, self._rates = peak_rates(problem), np.zeros(self.n_users)
        self.peak_values = problem.weights * self._peak_rates
        self.useful = self.peak_values > 0
        self.beams: ComplexArray | None = None
        self.value = -np.inf
        self.proved_infeasible = False
        self._history: list[float] = []
        self._judge = Judge(problem)
        self._row_norms: FloatArray | None = None  # of the best beams, before normalising
        self._scale = 1.0 / max(self.peak_values.sum(), 1e-300)
        self._noises = np.maximum(np.exp2(self._peak_rates) / START_SNR, 1.0)

        floors, caps = problem.min_fractions.tolist(), problem.max_clutter_fractions.tolist()
        bound = [True] * self.n_users + [floor > 0 for floor in floors] + [True] * len(caps)
        self._links, floors = self._judge.links[bound], [floor for floor in floors if floor > 0]
        self._land = Landscape(
            links=to_planar(self._links),
            basis=_span(self._links),
            weights=problem.weights * (self._scale / math.log(2.0)),
            limits=np.array(floors + caps),
            senses=np.array([1.0] * len(floors) + [-1.0] * len(caps)),
            n_radiated=self.n_radiated,
            first_penalty=SOFT,
        )

    def answer(self) -> Answer:
        if self.beams is None:
            beams = best_effort(self.problem)
            return Answer(beams, "infeasible" if self.proved_infeasible else "no_feasible_point")
        return Answer(self.beams, "converged", len(self._history) - 1, np.array(self._history))

    def offer(self, beams: ComplexArray) -> bool:
        """Keep `beams` if they are feasible and the best so far."""
        value = assess(self._judge, beams)
        better = value > self.value
        if better:
            self.beams, self.value, self._rates = beams, value, self._judge(beams).rates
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
        self._try_starts(users, self._noises, self._noises, SOFT)

    def try_crowded(self, users: BoolArray) -> None:
        """Search harder if a user falls far short of its peak rate, as when channels nearly align.

        Deep nulls may then pay only at the true noise, or a weak user may be best left unprotected.
        """
        losses = self._peak_rates - self._rates
        if self.beams is None or losses[users].max() < CROWDED_LOSS or users.sum() < 2:
            return
        true = np.ones(self.n_users)
        self._try_starts(users, true, true, STIFF)
        for user in self._least_served(users)[:2]:
            self._try_starts(
                users, np.where(np.arange(self.n_users) == user, DEAF, true), true, STIFF
            )

    def _try_starts(
        self, users: BoolArray, start_noises: FloatArray, noises: FloatArray, penalty: float
    ) -> None:
        floors = self.problem.min_fractions
        need, served = min(floors.sum(), 0.98), users.nonzero()[0]
        starts = leaned_starts(self._judge.links, start_noises, served, len(floors), need)
        land = self._land._replace(weights=self._land.weights * users, first_penalty=penalty)
        for start in to_planar(starts):
            if (norms := self._climb(start, land, noises)) is not None:
                self._row_norms = norms

    def try_fewer_users(self) -> None:
        """Switch users off one at a time while that pays, then try each one alone."""
        users, everyone = self.useful, np.arange(self.n_users)
        while users.sum() > 2 and self.beams is not None:
            kept = None
            for user in self._least_served(users)[:MAX_CARRIERS]:
                fewer = users & (everyone != user)
                if self.peak_values[fewer].sum() > self.value:
                    before = self.value
                    self.try_users(fewer)
                    kept = fewer if self.value > before or kept is None else kept
            if kept is None:
                break
            users = kept
        if users.sum() < self.useful.sum():
            self.try_crowded(users)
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
        if self.beams is None or (norms := self._row_norms) is None:
            return
        ordered, full_rank = np.sort(norms), len(self._land.basis) == len(norms)
        least = np.inf if full_rank else SLACK_ROW * ordered[len(norms) // 2]
        if ordered[0] < least:
            self._climb_freely(self.beams, norms < least)

    def _climb_freely(self, beams: ComplexArray, free: BoolArray) -> None:
        radiated = beams[:, : self.n_radiated]
        unused = np.sqrt(np.maximum(1.0 - np.sum(np.abs(radiated) ** 2, axis=1), 1e-3)) * free
        start = np.vstack([radiated.T, unused])
        basis = _span(
            np.concatenate([np.eye(len(beams))[free], self._links * ~free, start * ~free])
        )
        land = self._land._replace(basis=basis, first_penalty=STIFF)
        self._climb(to_planar(np.ascontiguousarray(start)), land, np.ones(self.n_users))

    def _climb(self, start: FloatArray, land: Landscape, noises: FloatArray) -> FloatArray | None:
        """Search from `start`. If that gives the best beams so far, return their row norms."""
        beams = silence(self.problem)
        norms = ascend(beams, start, land, noises.copy(), self.value * self._scale)
        return norms if len(norms) and self.offer(beams) else None

    def _least_served(self, users: BoolArray) -> list[int]:
        worth = self.problem.weights * self._rates
        return [user for user in np.argsort(worth).tolist() if users[user]]


def _span(rows: ComplexArray) -> FloatArray:
    """Return planar orthonormal rows that span `rows`."""
    basis = np.array(rows, dtype=complex, order="C")
    orthonormalise(basis, np.empty((len(rows), len(rows)), complex))
    return to_planar(basis[basis.any(axis=1)])
