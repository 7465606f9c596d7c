"""A benchmark before it runs: all that is needed to run it again."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tris_agents import shipped_names
from tris_agents.loading import find_agent
from tris_baselines import METHODS
from tris_baselines.policies.margins import tuned_margin
from tris_baselines.policies.robust import needs_margin
from tris_baselines.scheduling.rules import RULES
from tris_baselines.solve import can_solve, stand_in
from tris_bench._support.stored import Stored, file_digest
from tris_bench.planning.held_out import choose_split
from tris_bench.policies.entries import Entry, parse_entries, parse_entry
from tris_bench.policies.loading import modes_of
from tris_bench.setups import Setup, make_setup
from tris_gym import InputError, Scenario
from tris_gym.actions import ACTIONS
from tris_gym.model.fields import plain
from tris_gym.tasks import task_keywords, task_settings
from tris_gym.utils.errors import choose
from tris_gym.utils.extras import has_extra
from tris_gym.utils.limits import check_bytes
from tris_gym.utils.seeds import (
    DEFAULT_EPISODES,
    FEWEST_EPISODES,
    PROTOCOL_VERSION,
    benchmark_seeds,
)

HINDSIGHT = "hindsight"  # the reference of traffic, which is a ceiling and no policy
_CONSTANTS = ("fixed-priorities", "fixed-aim")
BYTES_PER_BLOCK = 200  # of one policy's record, as Python numbers
# Blocks of one episode are much alike, so where they are dear, the protocol plays only the first.
SHORT_EPISODES = {"TRIS-ISAC-Crowded-v0": 25, "TRIS-ISAC-Fair-v0": 10}


class Plan(Stored):
    """Which policies play which episodes, and against what. `make_plan` makes one."""

    protocol_version: int = PROTOCOL_VERSION
    setup: Setup
    channels_digest: str = ""
    policies: list[Entry]
    reference: Entry
    seeds: list[int]
    sweeps: dict[str, list[Any]] = {}  # noqa: RUF012

    def points(self) -> list[Setup]:
        """Return the base setup, and then one for each value of each sweep."""
        swept = [{name: value} for name, values in self.sweeps.items() for value in values]
        return [self.setup.changed(**changes) for changes in [{}, *swept]]

    def departure(self, changes: Mapping[str, Any] | None = None) -> str | None:
        """Return in what the table of the sweep's point `changes` departs from the protocol."""
        setup = self.setup.changed(**changes or {})
        usual = Scenario(**task_settings(setup.env))
        usual = usual.replace(episode_blocks=SHORT_EPISODES.get(setup.env, usual.episode_blocks))
        agrees = {
            "settings": setup.scenario.stored() == usual.stored(),
            "channels": setup.channels is None,
            "episodes": (self.seeds, self.protocol_version)
            == (benchmark_seeds(), PROTOCOL_VERSION),
            "reference": self.reference == _reference(None, usual),
        }
        return next((name for name, is_same in agrees.items() if not is_same), None)


def make_plan(
    setup: Setup | Scenario | str = "TRIS-ISAC-v0",
    policies: Sequence[str | Path] = (),
    *,
    episodes: int | None = None,
    reference: str | None = None,
    sweeps: Mapping[str, Sequence[Any]] | None = None,
) -> Plan:
    """Return the plan to play `policies`, written as for --policy, on the benchmark's seeds.

    With no policies, it takes the quick baselines and the shipped agents that fit. With no
    `episodes`, it takes the protocol's number, or as many as play a channel file once. If an
    agent was trained on that file, all policies play its test blocks, unless a split is given.
    The `reference` is "oracle" by default, or with traffic "hindsight".
    """
    if not isinstance(setup, Setup):
        setup = make_setup(setup) if isinstance(setup, str) else make_setup(settings=setup)
    entries = parse_entries(policies or default_policies(setup.scenario))
    setup = choose_split(setup, entries)
    setup = _shortened(setup)
    if episodes is None:
        setup, episodes = _default_episodes(setup)
    if episodes < 1:
        raise InputError(f"episodes is {episodes}. Give 1 or more.")
    plan = Plan(
        setup=setup,
        channels_digest=channels_digest(setup),
        policies=entries,
        reference=_reference(reference, setup.scenario),
        seeds=[],
        sweeps={name: plain(values) for name, values in (sweeps or {}).items()},
    )
    plan = _with_constant(plan)
    if len({point.scenario.has_traffic for point in plan.points()}) > 1:
        raise InputError(
            "Scores with and without traffic do not compare. Set a traffic_load, and sweep loads."
        )
    n_blocks = episodes * sum(point.scenario.episode_blocks for point in plan.points())
    check_bytes("The records of this run", BYTES_PER_BLOCK * n_blocks * (len(plan.policies) + 1))
    return plan.model_copy(update={"seeds": benchmark_seeds(episodes)})


def _reference(name: str | None, scenario: Scenario) -> Entry:
    if not scenario.has_traffic:
        entry = parse_entry(name or "oracle")
        choose("reference", entry.source, METHODS)
        return entry
    if (key := (name or HINDSIGHT).strip().lower()) not in (HINDSIGHT, "none"):
        raise InputError(
            f"With traffic, the score is the share delivered, and {name} is no reference for it. "
            f"Give {HINDSIGHT}, which adds the ceiling, or none."
        )
    return Entry(label=key, kind="baseline", source=key)


def default_policies(scenario: Scenario) -> list[str]:
    agents = [name for name in shipped_names() if has_extra("agents") and _fits(name, scenario)]
    if not scenario.has_traffic:
        return _default_baselines(scenario) + agents
    margin = f"[margin={tuned_margin('oracle', scenario)}]" * needs_margin(scenario)
    planners = [name for name in agents if find_agent(name, scenario)[1].network != "neural"]
    return [f"oracle{margin}", "fixed-priorities", *RULES, *planners]


def _default_baselines(scenario: Scenario) -> list[str]:
    solvers = ["mrt", "zf", "zf-select", "rzf", "fp-start", "fp-admm", "wmmse", "oracle"]
    solvers = [name for name in solvers if can_solve(name, scenario) or stand_in(name, scenario)]
    if not scenario.is_compiled:  # The oracle is the reference, and slow on one block at a time.
        margins = [f"[margin={tuned_margin(name, scenario)}]" for name in solvers]
        pairs = zip(solvers[:-1], margins, strict=False)
        return [name + each * needs_margin(scenario) for name, each in pairs] + list(_CONSTANTS)
    if scenario.knows_truth:
        names = [*solvers, *_CONSTANTS, "line-search-aim"]
    else:
        with_margins = [f"{name}[margin={tuned_margin(name, scenario)}]" for name in solvers]
        names = with_margins if scenario.n_targets else solvers
        if scenario.tracks_targets:
            names.pop()  # `hold-track` is the oracle with its margin.
        names += _CONSTANTS
        names += ["fixed-gain", "hold-track"] if scenario.tracks_targets else ["robust"]
    return names


def channels_digest(setup: Setup) -> str:
    return file_digest(Path(setup.channels.path).expanduser()) if setup.channels else ""


def _with_constant(plan: Plan) -> Plan:
    """An optimiser sits in the `priorities` action, so its best constant joins whoever uses it."""
    constant, points = parse_entry("fixed-priorities"), plan.points()
    plain_sources = [each.source for each in plan.policies if not each.options]
    if constant.source in (*plain_sources, *(each.label for each in plan.policies)):
        return plan
    if any(_action_of(entry, setup) == "priorities" for entry in plan.policies for setup in points):
        return plan.model_copy(update={"policies": [*plan.policies, constant]})
    return plan


def _action_of(entry: Entry, setup: Setup) -> str | None:
    try:
        modes = task_keywords(setup.env) | modes_of(entry, setup)
    except InputError:  # The schedule explains it.
        return None
    return ACTIONS.key(modes.get("action"))


def _fits(name: str, scenario: Scenario) -> bool:
    try:
        find_agent(name, scenario)
    except InputError:
        return False
    return True


def _shortened(setup: Setup) -> Setup:
    if setup.env not in SHORT_EPISODES or setup.channels or "episode_blocks" in setup.given:
        return setup
    return _with_length(setup, SHORT_EPISODES[setup.env])


def _with_length(setup: Setup, length: int) -> Setup:
    return setup.model_copy(update={"settings": setup.settings | {"episode_blocks": length}})


def _default_episodes(setup: Setup) -> tuple[Setup, int]:
    if (recording := setup.recording) is None:
        return setup, DEFAULT_EPISODES
    n_blocks, length = len(recording.channels), setup.scenario.episode_blocks
    if "episode_blocks" not in setup.given and not setup.scenario.is_sequential:
        length = _cut(n_blocks, length)
        setup = _with_length(setup, length)
    return setup, min(max(n_blocks // length, 1), DEFAULT_EPISODES)


def _cut(n_blocks: int, longest: int) -> int:
    """Return an episode's length that gives a file intervals, and leaves few of its blocks out."""
    length = min(longest, max(n_blocks // FEWEST_EPISODES, 1))
    if length == longest:
        return length
    return min(range(length, length // 2, -1), key=lambda each: n_blocks % each)
