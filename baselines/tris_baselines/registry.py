"""How solvers and policies get their names: ours here, and other people's by the same functions."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from tris_baselines.fp.solvers import solve_fp_admm, solve_fp_paper, solve_fp_socp, solve_fp_start
from tris_baselines.linear.solvers import solve_mrt, solve_rzf, solve_zf, solve_zf_select
from tris_baselines.oracle import solve_global, solve_oracle
from tris_baselines.policies import POLICIES, Baseline
from tris_baselines.policies.base import SolverPolicy
from tris_baselines.policies.fixed_aim import FixedAim, LineSearchAim
from tris_baselines.policies.fixed_priorities import FixedPriorities
from tris_baselines.policies.robust import Robust
from tris_baselines.policies.tracking import FixedGain, HoldTrack
from tris_baselines.scheduling.rules import RULES
from tris_baselines.solution import Answer
from tris_baselines.solve import METHODS, Solver
from tris_baselines.wmmse import solve_wmmse
from tris_gym._support.errors import InputError, choose
from tris_gym._support.guards import require_callable
from tris_gym.model.constraints import CONSTRAINTS
from tris_gym.model.objectives import OBJECTIVES
from tris_gym.model.transmitter import TRANSMITTERS


def register_solver(
    name: str,
    solver: Callable[..., Any],
    *,
    objectives: Iterable[str] | None = None,
    constraints: Iterable[str] | None = None,
    power_limits: Iterable[str] | None = None,
    replace: bool = False,
) -> None:
    """Make `solver(problem, *, option=default)` a method of `solve`, and a policy.

    It returns beamformers (units, beams) [sqrt(W)], or an `Answer` on `problem.scaled()`. `solve`
    projects them onto the power limit and measures them itself.

    Args:
        objectives: those that it can maximise, by name. Any other is refused. By default, all.
        constraints: likewise, among "min_gain", "min_rate" and "max_clutter_gain".
        power_limits: likewise, among "unit" and "total".
        replace: take over the name from another plug-in, or from an earlier run of a cell.
    """
    require_callable(f"The solver {name!r}", solver, "Give a function of a Problem.")
    if "margin" in inspect.signature(solver).parameters:
        raise InputError(
            f"The solver {name!r} has an option margin, as its policy does. Rename it."
        )
    stated = (
        _names("objective", objectives, OBJECTIVES),
        _names("constraint", constraints, CONSTRAINTS),
        _names("power limit", power_limits, TRANSMITTERS),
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
    """Make `factory(scenario, *, option=default)` a policy for `make_policy` and `--policy`.

    It returns an object with `predict`, such as a `Policy`, or a function from one observation to
    one action. If its first parameter is named `env`, it is given the environment instead.

    Args:
        action, observation: the modes that it needs. By default, it plays in the task's own.
    """
    require_callable(f"The policy {name!r}", factory, "Give a class or function that makes it.")
    if METHODS.key(name) in METHODS:
        METHODS.check_free(name, replace)
        METHODS.remove(METHODS.key(name))
    modes = (each and each.strip().lower() for each in (action, observation))
    POLICIES.add(name, Baseline(factory, *modes), replace)


def _names(
    kind: str, given: Iterable[str] | None, table: Mapping[str, Any]
) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = {name: name for name in table}
    return tuple(
        choose(kind, each, names) for each in ([given] if isinstance(given, str) else given)
    )


_OUR_SOLVERS: dict[str, Callable[..., Answer]] = {
    "oracle": solve_oracle,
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
for _name, _function in _OUR_SOLVERS.items():
    register_solver(_name, _function, objectives=["sum_rate", "gain", "max_min_rate"])
register_solver(
    "wmmse", solve_wmmse, objectives=["sum_rate"], constraints=[], power_limits=["total"]
)
register_policy("fixed-aim", FixedAim, action="aim")
register_policy("fixed-priorities", FixedPriorities, action="priorities")
register_policy("line-search-aim", LineSearchAim, action="aim", observation="channels")
register_policy("robust", Robust, action="beamformers", observation="channels")
register_policy("fixed-gain", FixedGain, action="beamformers", observation="channels")
register_policy("hold-track", HoldTrack, action="beamformers", observation="channels")
for _name, _rule in RULES.items():
    register_policy(_name, _rule, action="priorities", observation="channels")
