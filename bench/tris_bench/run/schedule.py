"""The jobs of a plan. Everything that can be refused is refused here, before any of them runs."""

import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import tris_gym
from tris_baselines import solve
from tris_baselines.solve import find_method
from tris_bench.planning.coverage import coverage_warnings
from tris_bench.planning.feasibility import unreachable
from tris_bench.planning.plan import Plan, channels_digest
from tris_bench.policies.entries import Entry
from tris_bench.policies.loading import start_episode
from tris_bench.policies.remarks import remarks
from tris_bench.run.episodes import Job
from tris_bench.run.fingerprints import (
    LOADED_SOURCE,
    check_source,
    companions_digest,
    installed_digest,
    policy_digest,
    source_digest,
)
from tris_bench.run.folder import OWN_CODE
from tris_bench.run.frontier import sample_blocks
from tris_bench.setups import Setup
from tris_gym import InputError
from tris_gym._support.errors import InputWarning


@dataclass
class PointJobs:
    """The jobs on one scenario. `played` holds, per label and pooled run, one job per episode."""

    setup: Setup
    reference: list[Job]
    played: dict[str, list[list[Job]]] = field(default_factory=lambda: defaultdict(list))
    not_played: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # to be shown with the scores
    notes: list[str] = field(default_factory=list)


class Schedule:
    def __init__(self, plan: Plan) -> None:
        check_source(source_digest())
        self._plan, self._installed = plan, installed_digest()
        self.fingerprints = {OWN_CODE: f"{tris_gym.__version__}+{LOADED_SOURCE}"}
        self.warnings = _check(plan)
        self.points = [self._point(setup) for setup in plan.points()]
        for entry in plan.policies:
            if all(entry.label in point.not_played for point in self.points):
                raise InputError(self.points[0].not_played[entry.label])
        sample = sample_blocks(plan.setup.scenario, len(plan.seeds))
        self.frontier = [
            job.model_copy(update={"role": "frontier", "blocks": blocks})
            for job, blocks in zip(self.points[0].reference, sample, strict=False)
        ]

    def jobs(self) -> list[Job]:
        """Return each job once, episode by episode, so that the work per second stays even."""
        runs = [self.frontier]
        for point in self.points:
            runs += [point.reference, *(run for pool in point.played.values() for run in pool)]
        unique = {job.digest(): job for run in runs for job in run}
        return sorted(unique.values(), key=lambda job: job.seed)

    def _point(self, setup: Setup) -> PointJobs:
        setup.start(0)
        point = PointJobs(setup, self._jobs("reference", setup, self._plan.reference))
        point.warnings += [*setup.warnings(), *coverage_warnings(setup, len(self._plan.seeds))]
        for entry in self._plan.policies:
            try:
                _remark_on(entry, point)
                point.played[entry.label].append(self._jobs("policy", setup, entry))
            except InputError as error:
                point.not_played[entry.label] = str(error)
        for label in point.not_played:
            point.played.pop(label, None)
        return point

    def _jobs(self, role: str, setup: Setup, entry: Entry) -> list[Job]:
        if own := policy_digest(entry, setup.scenario):
            self.fingerprints.setdefault(entry.source, own)
        base, companions = self._plan.setup, companions_digest(entry, setup.scenario)
        shared = {
            "role": role,
            "setup": base if setup.scenario.model_dump() == base.scenario.model_dump() else setup,
            "entry": entry.model_copy(update={"label": ""}),
            "source": LOADED_SOURCE,
            "fingerprint": f"{self._installed} {own} {companions} {self._plan.channels_digest}",
        }
        return [Job.model_validate(shared | {"seed": seed}) for seed in self._plan.seeds]


def _check(plan: Plan) -> list[str]:
    """Return a warning for each scenario that is out of reach. If all are, refuse the plan."""
    find_method(plan.reference.source, plan.reference.options)
    if channels_digest(plan.setup) != plan.channels_digest:
        raise InputError("The channel file has changed since these results. Restore it.")
    lines = [message for point in plan.points() if (message := unreachable(point))]
    if len(lines) == len(plan.points()):
        raise InputError(lines[0])
    solve(plan.setup.start(0).reference_problem(0), plan.reference.source, **plan.reference.options)
    covered = [line for each in plan.points() for line in coverage_warnings(each, len(plan.seeds))]
    return lines + list(dict.fromkeys(covered))


def _remark_on(entry: Entry, point: PointJobs) -> None:
    """Try `entry` out, and keep what there is to say of it."""
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        policy = _try_out(entry, point.setup)
    point.warnings += [str(each.message) for each in caught if each.category is InputWarning]
    point.notes += remarks(entry, policy, point.setup.scenario)


def _try_out(entry: Entry, setup: Setup) -> Any:
    """Return the policy if it had to be made, or raise an `InputError` if `entry` does not fit.

    A user's own code first runs in its jobs.
    """
    if entry.kind == "function":
        modes = {name: entry.options.get(name) for name in ("action", "observation")}
        setup.make_env(**{name: mode for name, mode in modes.items() if mode})
    elif entry.kind != "baseline" or entry.options:
        player = start_episode(entry, setup, 0)
        player.act(player.observation)
        return player.policy
    return None
