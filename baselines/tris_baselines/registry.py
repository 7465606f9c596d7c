"""Registering solvers and policies by name. Built-in ones and plug-ins use the same functions."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from tris_baselines.fp.solvers import solve_fp_admm, solve_fp_paper, solve_fp_socp, solve_fp_start
from tris_baselines.general import solve_general, solve_phase_search
from tris_baselines.linear.solvers import solve_mrt, solve_rzf, solve_zf, solve_zf_select
from tris_baselines.oracle import solve_global, solve_oracle
from tris_baselines.policies import POLICIES, Baseline
from tris_baselines.policies.base import SolverPolicy
from tris_baselines.policies.fixed_aim import FixedAim, FixedAimPower, LineSearchAim
from tris_baselines.policies.fixed_priorities import FixedPriorities
from tris_baselines.policies.kalman import Kalman
from tris_baselines.policies.robust import Robust
from tris_baselines.policies.tracking import FixedGain, HoldTrack
from tris_baselines.scheduling.rules import RULES
from tris_baselines.sdr import solve_sdr
from tris_baselines.solution import Answer
from tris_baselines.solve import METHODS, Solver
from tris_baselines.wmmse import solve_wmmse
from tris_gym.measures import MEASURES
from tris_gym.model.constraints import CONSTRAINTS, SIDES
from tris_gym.model.objectives import OBJECTIVES, find_objective
from tris_gym.model.transmitter import TRANSMITTERS
from tris_gym.utils.errors import InputError, choose
from tris_gym.utils.guards import require_callable


def register_solver(
    name: str,
    solver: Callable[..., Any],
    *,
    objectives: Iterable[str] | None = None,
    constraints: Iterable[str] | None = None,
    power_limits: Iterable[str] | None = None,
    replace: bool = False,
) -> None:
    """Register `solver(problem, *, option=default)` as a method of `solve`, and as a policy.

    The solver returns beamformers (units, beams) [sqrt(W)], or an `Answer` for `problem.scaled()`.
    `solve` projects the beamformers onto the power limit and evaluates them.

    Args:
        objectives: the names of the objectives that the solver supports. Any other objective raises
            an error. By default, all are accepted.
        constraints: the constraints that it supports, among "min_gain", "min_rate",
            "max_clutter_gain", and limits such as "at_least.rate". The name of a measure stands for
            both its lower and its upper limit.
        power_limits: the power limits that it supports, among "unit" and "total".
        replace: replace a solver of this name from another plug-in, or from an earlier run of a
            notebook cell.
    """
    require_callable(f"The solver {name!r}", solver, "Give a function of a Problem.")
    if "margin" in inspect.signature(solver).parameters:
        raise InputError(
            f"The solver {name!r} has an option named margin, which is reserved for its policy. "
            "Rename that option."
        )
    stated = (
        _names(objectives, lambda each: find_objective(each).name),
        _names(constraints, _constraint_name),
        _names(power_limits, lambda each: choose("power limit", each, TRANSMITTERS)(1.0).name),
    )
    key = METHODS.check_free(name, replace)
    POLICIES.add(name, Baseline(partial(SolverPolicy, method=key)), replace)
    METHODS[key] = Solver(solver, *stated)


def register_policy(
    name: str,
    factory: Callable[..., Any],
    *,
    action: str | None = None,
    observation: str | None = None,
    replace: bool = False,
) -> None:
    """Register `factory(scenario, *, option=default)` for `make_policy` and `--policy`.

    The factory returns an object with `predict`, such as a `Policy`, or a function from one
    observation to one action. If the factory's first parameter is named `env`, it receives the
    environment instead of the scenario.

    Args:
        action, observation: the modes that the policy needs. By default, the task's own modes are
            used.
    """
    require_callable(
        f"The policy {name!r}", factory, "Give a class or a function that returns the policy."
    )
    if METHODS.key(name) in METHODS:
        METHODS.check_free(name, replace)
        METHODS.remove(METHODS.key(name))
    modes = (each and each.strip().lower() for each in (action, observation))
    POLICIES.add(name, Baseline(factory, *modes), replace)


def _names(given: Iterable[str] | None, spelt: Callable[[str], str]) -> tuple[str, ...] | None:
    if given is None:
        return None
    return tuple(map(spelt, [given] if isinstance(given, str) else given))


def _constraint_name(name: str) -> str:
    known = [*CONSTRAINTS, *MEASURES, *(f"{side}.{each}" for each in MEASURES for side in SIDES)]
    return choose("constraint", name, {each: each for each in known})


_SPECIAL_SOLVERS: dict[str, Callable[..., Answer]] = {
    "global": solve_global,
    "fp-socp": solve_fp_socp,
    "fp-admm": solve_fp_admm,
    "fp-start": solve_fp_start,
    "fp-paper": solve_fp_paper,
    "zf": solve_zf,
    "zf-select": solve_zf_select,
    "rzf": solve_rzf,
    "mrt": solve_mrt,
}
register_solver("oracle", solve_oracle)  # It passes other problems on to `general`.
register_solver("general", solve_general)
for _name, _function in _SPECIAL_SOLVERS.items():
    register_solver(_name, _function, objectives=OBJECTIVES, constraints=CONSTRAINTS)
register_solver(
    "wmmse", solve_wmmse, objectives=["sum_rate"], constraints=[], power_limits=["total"]
)
register_solver(
    "sdr",
    solve_sdr,
    objectives=["crb_deg"],
    constraints=[*CONSTRAINTS, "at_least.rate", "at_least.gain_fraction"],
)
register_solver("phase-search", solve_phase_search)
METHODS["phase-search"] = Solver(solve_phase_search, needs=("phase_bits",))
register_policy("fixed-aim", FixedAim, action="aim")
register_policy("fixed-aim-power", FixedAimPower, action="aim-power")
register_policy("fixed-priorities", FixedPriorities, action="priorities")
register_policy("line-search-aim", LineSearchAim, action="aim", observation="channels")
register_policy("robust", Robust, action="beamformers", observation="channels")
register_policy("kalman", Kalman, action="probing", observation="channels")
register_policy("fixed-gain", FixedGain, action="beamformers", observation="channels")
register_policy("hold-track", HoldTrack, action="beamformers", observation="channels")
for _name, _rule in RULES.items():
    register_policy(_name, _rule, action="priorities", observation="channels")
