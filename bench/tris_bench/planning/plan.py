"""A benchmark before it runs: all that is needed to run it again."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tris_agents import recommended
from tris_baselines import METHODS
from tris_baselines.evaluation.references import HINDSIGHT
from tris_baselines.nearest import nearest_form
from tris_baselines.policies.margins import tuned_margin
from tris_baselines.policies.robust import needs_margin
from tris_baselines.scheduling.rules import RULES
from tris_baselines.solve import can_solve, stand_in
from tris_bench._support.stored import Stored, file_digest
from tris_bench.planning.held_out import choose_split
from tris_bench.planning.protocols import choose_protocol, under_protocol
from tris_bench.policies.entries import Entry, parse_entries, parse_entry
from tris_bench.policies.loading import modes_of
from tris_bench.setups import Setup, make_setup
from tris_gym import InputError, Scenario
from tris_gym.actions import ACTIONS, depends_on_power
from tris_gym.model.fields import plain
from tris_gym.tasks import task_keywords, task_settings
from tris_gym.utils.errors import choose
from tris_gym.utils.extras import has_extra
from tris_gym.utils.limits import check_bytes
from tris_gym.utils.seeds import benchmark_seeds

_CONSTANTS = ("fixed-priorities", "fixed-aim")
BYTES_PER_BLOCK = 100  # of one policy's record, and of the copies that scoring makes


class Plan(Stored):
    """A benchmark plan: the policies, the episodes and the reference. `make_plan` creates one."""

    protocol_version: int = 1
    setup: Setup
    channels_digest: str = ""
    policies: list[Entry]
    reference: Entry
    seeds: list[int]
    sweeps: dict[str, list[Any]] = {}  # noqa: RUF012

    def points(self) -> list[Setup]:
        """Return the base setup, and then one for each value of each sweep."""
        return [self.setup, *_swept(self.setup, self.sweeps)]

    def departure(self, changes: Mapping[str, Any] | None = None) -> str | None:
        """Return the first aspect in which the sweep point `changes` differs from the protocol."""
        setup = self.setup.changed(**changes or {})
        plain_setup = Setup(env=setup.env, settings=Scenario(**task_settings(setup.env)).stored())
        usual, n_episodes = under_protocol(self.protocol_version, plain_setup)
        agrees = {
            "settings": setup.scenario.stored() == usual.scenario.stored(),
            "channels": setup.channels is None,
            "episodes": self.seeds == benchmark_seeds(n_episodes),
            # With traffic, the reference only adds a ceiling, and no score depends on it.
            "reference": usual.scenario.has_traffic
            or self.reference == parse_reference(None, usual.scenario),
        }
        return next((name for name, is_same in agrees.items() if not is_same), None)


def make_plan(
    setup: Setup | Scenario | str = "TRIS-ISAC-v0",
    policies: Sequence[str | Path] = (),
    *,
    episodes: int | None = None,
    reference: str | None = None,
    sweeps: Mapping[str, Sequence[Any]] | None = None,
    protocol: int | None = None,
) -> Plan:
    """Return a plan that evaluates `policies`, written as for --policy, on the benchmark's seeds.

    The default policies are the fast baselines and the agents of `tris_agents.recommended`. The
    default number of `episodes` is the protocol's, or enough to use a channel file once. If an
    agent was trained on that file and no split is given, all policies use the test split.
    The default `reference` is "oracle", or "hindsight" with traffic. The default `protocol` is 2,
    or 1 if `episodes` or the setting episode_blocks is given.
    """
    if not isinstance(setup, Setup):
        setup = make_setup(setup) if isinstance(setup, str) else make_setup(settings=setup)
    entries = parse_entries(policies or default_policies(setup.scenario), setup.env)
    setup = choose_split(setup, entries)
    sweeps = {name: plain(values) for name, values in (sweeps or {}).items()}
    sets_size = episodes is not None or "episode_blocks" in {*setup.given, *sweeps}
    protocol = choose_protocol(protocol, sets_size)
    setup, episodes = under_protocol(protocol, setup, episodes, _swept(setup, sweeps))
    if episodes < 1:
        raise InputError(f"episodes is {episodes}. Give 1 or more.")
    plan = Plan(
        protocol_version=protocol,
        setup=setup,
        channels_digest=channels_digest(setup),
        policies=entries,
        reference=parse_reference(reference, setup.scenario),
        seeds=[],
        sweeps=sweeps,
    )
    plan = _with_constant(plan)
    if len({point.scenario.has_traffic for point in plan.points()}) > 1:
        raise InputError(
            "Scores with and without traffic are not comparable. Sweep only over numeric loads."
        )
    n_blocks = episodes * sum(point.scenario.episode_blocks for point in plan.points())
    check_bytes("The records of this run", BYTES_PER_BLOCK * n_blocks * (len(plan.policies) + 1))
    return plan.model_copy(update={"seeds": benchmark_seeds(episodes)})


def _swept(setup: Setup, sweeps: Mapping[str, Sequence[Any]]) -> list[Setup]:
    return [setup.changed(**{name: value}) for name, values in sweeps.items() for value in values]


def parse_reference(name: str | None, scenario: Scenario) -> Entry:
    if not scenario.has_traffic:
        entry = parse_entry(name or "oracle")
        if getattr(choose("reference", entry.source, METHODS), "needs", ()):
            raise InputError(
                f"The reference uses ideal hardware, so it cannot be {name}. Use it as a --policy."
            )
        return entry
    if (key := (name or HINDSIGHT).strip().lower()) not in (HINDSIGHT, "none"):
        raise InputError(
            f"With traffic, the score is the fraction of data delivered on time, so {name} cannot "
            f"be the reference. Give {HINDSIGHT}, which adds the ceiling, or none."
        )
    return Entry(label=key, kind="baseline", source=key)


def default_policies(scenario: Scenario) -> list[str]:
    agents = recommended(scenario) if has_extra("agents") else []
    if not scenario.has_traffic:
        return _default_baselines(scenario) + agents
    margin = f"[margin={tuned_margin('oracle', scenario)}]" * needs_margin(scenario)
    return [f"oracle{margin}", "fixed-priorities", *RULES, *agents]


def _default_baselines(scenario: Scenario) -> list[str]:
    solvers = ["mrt", "zf", "zf-select", "rzf", "fp-start", "fp-admm", "wmmse", "oracle"]
    solvers = [name for name in solvers if can_solve(name, scenario) or stand_in(name, scenario)]
    if scenario.tracks_targets or not (scenario.is_compiled or scenario.impairments):
        solvers.pop()  # The oracle is `hold-track`, or the slow reference itself.
    is_inexact = scenario.is_compiled and scenario.n_targets and not scenario.can_reach_reference
    is_inexact = is_inexact and not scenario.has_feedback  # There the targets are known exactly.
    if is_inexact or needs_margin(scenario):
        solvers = [f"{name}[margin={tuned_margin(name, scenario)}]" for name in solvers]
    names = [*solvers, *_CONSTANTS, *["fixed-aim-power"] * depends_on_power(scenario)]
    if scenario.phase_bits and scenario.knows_truth and has_extra("agents"):
        names.append("phase-search")
    if not scenario.is_compiled:  # The nearest problem's optimum is quick, except for the sum rate.
        is_quick = stand_in("global", scenario) and nearest_form(scenario).objective != "sum_rate"
        return names + ["global"] * bool(is_quick and not needs_margin(scenario))
    if scenario.has_feedback:
        can_probe = bool(scenario.n_targets) and scenario.objective != "gain"
        return names + ["kalman", "kalman[probe=0]"] * can_probe
    if scenario.knows_truth:
        return [*names, "line-search-aim"]
    return names + (["fixed-gain", "hold-track"] if scenario.tracks_targets else ["robust"])


def channels_digest(setup: Setup) -> str:
    return file_digest(Path(setup.channels.path).expanduser()) if setup.channels else ""


def _with_constant(plan: Plan) -> Plan:
    """Add `fixed-priorities` if a policy uses `priorities`, since that action has an optimiser."""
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
