"""The jobs of a plan. All input is validated here, before any job runs."""

import inspect
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import tris_gym
from tris_agents.coverage import departures, outside_training
from tris_agents.loading import find_agent, shipped_names
from tris_baselines import METHODS, solve
from tris_baselines.policies import POLICIES
from tris_baselines.policies.base import ConstantPolicy
from tris_baselines.solve import check_options, check_playable, find_method, stand_in
from tris_bench.planning.coverage import coverage_warnings
from tris_bench.planning.feasibility import infeasibility
from tris_bench.planning.held_out import count_seen
from tris_bench.planning.plan import Plan, channels_digest
from tris_bench.policies.entries import MODES, OUR_OPTIONS, Entry
from tris_bench.policies.functions import takes_option
from tris_bench.policies.loading import (
    Player,
    is_users_code,
    modes_played,
    own_options,
    start_episode,
)
from tris_bench.policies.plugins import plugins_of
from tris_bench.policies.remarks import remarks
from tris_bench.run.episodes import Job
from tris_bench.run.fingerprints import check_source, companions_digest, policy_digest
from tris_bench.run.folder import OWN_CODE
from tris_bench.run.frontier import sample_blocks
from tris_bench.setups import Setup
from tris_gym import InputError
from tris_gym.model.scenario import SIMULATOR, Scenario
from tris_gym.plugins.digests import LOADED_SOURCE, installed_digest, plugins_digest, source_digest
from tris_gym.plugins.records import PluginUse
from tris_gym.tasks import task_settings
from tris_gym.utils.errors import InputWarning, suggest

FEWEST_TIMED, MOST_TIMED = 20, 500  # decisions of each run
LONGEST_TIMED = 50  # consecutive blocks


@dataclass
class PointJobs:
    """The jobs on one scenario. `played` holds, per label and pooled run, one job per chunk."""

    setup: Setup
    reference: list[Job]
    played: dict[str, list[list[Job]]] = field(default_factory=lambda: defaultdict(list))
    timed: dict[str, list[Job]] = field(default_factory=lambda: defaultdict(list))  # one per run
    facts: dict[str, dict[str, Any]] = field(default_factory=dict)  # fields of each row
    not_played: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # to be shown with the scores
    notes: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)  # settings that have no effect


@dataclass
class Schedule:
    """All that the later stages need. They keep the `plan` only to store it."""

    plan: Plan
    points: list[PointJobs]  # the plan's own scenario, and then those of the sweeps
    frontier: list[Job]  # at most one
    plugins: list[PluginUse]
    fingerprints: dict[str, str]  # of our code, and by each policy's source
    warnings: list[str]

    def jobs(self) -> list[Job]:
        """Return each job once, chunk by chunk, so that the work per second stays even."""
        runs = [self.frontier]
        for point in self.points:
            runs += [point.reference, *(run for pool in point.played.values() for run in pool)]
            runs += point.timed.values()
        unique = {job.digest(): job for run in runs for job in run}
        return sorted(unique.values(), key=lambda job: job.seeds[0])


def make_schedule(plan: Plan, may_skip: bool = False) -> Schedule:
    """Return the jobs. A policy that fits no point is refused, unless the run `may_skip` it."""
    check_source(source_digest())
    setups, lines = plan.points(), _check(plan)
    plugins = plugins_of(setups, [*plan.policies, plan.reference])
    maker = _JobMaker(plan, plugins)
    points = [_point(setup, plan.policies, plan.reference, maker) for setup in setups]
    _name_ignored_settings(points)
    for entry in plan.policies:
        if not may_skip and all(entry.label in point.not_played for point in points):
            raise InputError(points[0].not_played[entry.label])
    sample = sample_blocks(setups[0].scenario, len(plan.seeds))
    traced = {"role": "frontier", "seeds": tuple(plan.seeds[: sample.n_episodes])}
    frontier = [points[0].reference[0].model_copy(update=traced | {"blocks": sample.blocks})]
    frontier *= bool(sample.n_episodes)
    covered = [line for each in setups for line in coverage_warnings(each, len(plan.seeds))]
    lines += dict.fromkeys(covered)
    return Schedule(plan, points, frontier, plugins, maker.fingerprints, lines)


class _JobMaker:
    """Makes one job per chunk, each with the digests of all that its record depends on."""

    def __init__(self, plan: Plan, plugins: list[PluginUse]) -> None:
        self.seeds, self._base, self._has_plugins = plan.seeds, plan.setup, bool(plugins)
        self._protocol = plan.protocol_version
        self._shared = f"{installed_digest()} {plan.channels_digest} {plugins_digest(plugins)}"
        self.fingerprints = {OWN_CODE: f"{tris_gym.__version__}+{LOADED_SOURCE}"}

    def jobs(self, role: str, setup: Setup, entry: Entry) -> list[Job]:
        if own := policy_digest(entry, setup.scenario):
            self.fingerprints.setdefault(entry.source, own)
        is_base = setup.scenario.stored() == self._base.scenario.stored()
        is_long = setup.scenario.episode_blocks > 1
        shared = {
            "role": role,
            "setup": self._base if is_base else setup,
            "entry": entry.model_copy(update={"label": ""}),
            "source": LOADED_SOURCE,
            "fingerprint": f"{self._shared} {own} {companions_digest(entry, setup.scenario)}",
            "runs_users_code": self._has_plugins or entry.kind == "function",
            "reloads": self._protocol == 1 and entry.kind == "function" and is_long,
        }
        # Protocol 1 has few episodes, which small chunks spread over more workers.
        chunks = setup.task.chunks(self.seeds, *[5] * (self._protocol == 1))
        return [Job.model_validate(shared | {"seeds": seeds}) for seeds in chunks]

    def timing(self, played: Job) -> Job:
        """Return the job that times the policy of `played`, on about a tenth as many blocks."""
        scenario = played.setup.scenario
        n_blocks = len(self.seeds) * scenario.episode_blocks
        n_timed = min(max(n_blocks // 10, FEWEST_TIMED), MOST_TIMED, n_blocks)
        length = scenario.episode_blocks
        # A plug-in's source may have no more blocks than were asked for.
        if length == 1 and (self._protocol > 1 or scenario.channel_source == SIMULATOR):
            length = Scenario(**task_settings(played.setup.env)).episode_blocks
        length = min(length, n_timed, LONGEST_TIMED)
        setup = played.setup.changed(episode_blocks=length)
        seeds = tuple(self.seeds[: n_timed // length])
        return played.model_copy(update={"role": "timing", "setup": setup, "seeds": seeds})


def _point(setup: Setup, policies: list[Entry], reference: Entry, maker: _JobMaker) -> PointJobs:
    setup.start(0)
    point = PointJobs(setup, maker.jobs("reference", setup, reference))
    point.warnings += [*setup.warnings(), *coverage_warnings(setup, len(maker.seeds))]
    for entry in policies:
        try:
            _remark_on(entry, point)
            point.played[entry.label].append(jobs := maker.jobs("policy", setup, entry))
            point.timed[entry.label].append(maker.timing(jobs[0]))
        except InputError as error:
            point.not_played[entry.label] = str(error)
    for label in point.not_played:
        point.played.pop(label, None)
        point.timed.pop(label, None)
    for label in point.played:
        pool = [entry for entry in policies if entry.label == label]
        if len(pool) > 1:
            point.notes.append(f"The runs of {label} are, in order, {_run_names(pool)}.")
        point.facts[label] = _training_facts(pool, point, maker.seeds) | _how_played(pool, setup)
    return point


def _run_names(pool: list[Entry]) -> str:
    """Return what tells the runs apart: their sources, or the options in which they differ."""
    parts = [[each.source, *(f"{k}={v}" for k, v in each.options.items())] for each in pool]
    shared = set(parts[0]).intersection(*parts)
    return ", ".join(" ".join(p for p in own if p not in shared) or own[0] for own in parts)


def _name_ignored_settings(points: list[PointJobs]) -> None:
    """Keep them out of each table's title, and warn of those that no point of the run reads."""
    ignored = [point.setup.ignored() for point in points]
    read = {
        name
        for point, own in zip(points, ignored, strict=True)
        for name in point.setup.departures().keys() - own.keys()
    }
    for point, own in zip(points, ignored, strict=True):
        point.ignored += own
        point.warnings += [line for name, line in own.items() if name not in read]


def _how_played(pool: list[Entry], setup: Setup) -> dict[str, str]:
    played = [modes_played(entry, setup) for entry in pool]
    modes = {name: " and ".join(dict.fromkeys(each[name] for each in played)) for name in MODES}
    solvers = [each.source for each in pool if each.kind == "baseline" and each.source in METHODS]
    return modes | {
        "nearest": max((stand_in(each, setup.scenario) for each in solvers), default="")
    }


def _training_facts(pool: list[Entry], point: PointJobs, seeds: list[int]) -> dict[str, Any]:
    setup, scenario = point.setup, point.setup.scenario
    cards = [find_agent(each.source, scenario)[1] for each in pool if each.kind == "agent"]
    outside = [each for card in cards for each in departures(card, scenario, setup.recording)]
    if outside and pool[0].source not in shipped_names():  # A shipped agent warns as it loads.
        point.warnings.append(outside_training(pool[0].label, dict.fromkeys(outside)))
    steps = [card.steps_done for card in cards] + [each.training_steps or 0 for each in pool]
    return {
        "outside_training": bool(outside),
        "training_steps": max(steps) or None,
        "seen_blocks": count_seen(pool, setup, seeds),
    }


def _check(plan: Plan) -> list[str]:
    """Return a warning for each scenario whose thresholds cannot be met. If none can, refuse."""
    setups, reference = plan.points(), plan.reference
    solved = [setup for setup in setups if not setup.scenario.has_traffic]
    for setup in solved:
        find_method(reference.source, reference.options, setup.scenario)
    if channels_digest(plan.setup) != plan.channels_digest:
        raise InputError(
            "The channel file has changed since this run was planned. Restore the original file."
        )
    lines = [_at(setup, message) for setup in setups if (message := infeasibility(setup))]
    if len(lines) == len(setups):
        raise InputError(lines[0])
    if solved:
        solve(plan.setup.start(0).reference_problem(0), reference.source, **reference.options)
    return lines


def _at(point: Setup, message: str) -> str:
    """Return `message` so that it names the point of the sweep."""
    changes = {name: value for name, value in point.changes.items() if name not in message}
    return "".join(f"At {name}={value}, " for name, value in changes.items()) + message


def _remark_on(entry: Entry, point: PointJobs) -> None:
    """Run `entry` once, and record its warnings and notes."""
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        policy = _try_out(entry, point.setup)
    lines = [str(each.message) for each in caught if issubclass(each.category, InputWarning)]
    point.warnings = list(dict.fromkeys(point.warnings + lines))
    point.notes += remarks(entry, policy, point.setup.scenario)


def _try_out(entry: Entry, setup: Setup) -> Any:
    """Return the policy if it had to be made, or raise an `InputError` if `entry` does not fit.

    A user's own policy is only loaded here, and first acts in its jobs.
    """
    if is_users_code(entry):
        setup.make_env(**(player := Player(entry, setup, 0)).modes)
        if entry.kind == "function" and inspect.isfunction(player.policy):
            for name in own_options(entry, player.policy):
                if not takes_option(player.policy, name):
                    known = [*inspect.signature(player.policy).parameters][1:] + list(OUR_OPTIONS)
                    raise InputError(
                        f"{entry.source} has no option {name!r}. {suggest(name, known)}"
                    )
        if entry.kind == "baseline":
            build = POLICIES[entry.source].build
            check_options(entry.source, build, own_options(entry, build))
    elif entry.kind != "baseline" or entry.options or _may_refuse(entry.source):
        loaded = start_episode(entry, setup, 0)
        loaded.act(loaded.observation)
        return loaded.policy
    elif entry.source in METHODS:
        check_playable(entry.source, {}, setup.scenario)
    return None


def _may_refuse(baseline: str) -> bool:
    """Whether the policy must be built to check that it supports the task.

    A solver declares what it supports, and a constant action supports every task.
    """
    build = POLICIES[baseline].build
    is_constant = isinstance(build, type) and issubclass(build, ConstantPolicy)
    return baseline not in METHODS and not is_constant
