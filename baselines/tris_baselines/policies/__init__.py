"""Baselines as policies. Each sees what an agent sees: the observation, and the scenario."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from tris_baselines.policies.base import Policy, SolverPolicy, following, simulation_of
from tris_baselines.policies.fixed_aim import FixedAim, LineSearchAim
from tris_baselines.policies.robust import Robust
from tris_baselines.policies.tracking import FixedGain, HoldTrack
from tris_baselines.solve import METHODS
from tris_gym import InputError
from tris_gym._support.errors import choose, suggest


class Baseline(NamedTuple):
    build: Callable[..., Policy]  # takes the scenario, then options
    action: str = "beamformers"
    observation: str | None = "channels"  # None if it reads no observation


POLICIES: dict[str, Baseline] = {
    **{method: Baseline(partial(SolverPolicy, method=method)) for method in METHODS},
    "fixed-aim": Baseline(FixedAim, "aim", None),
    "line-search-aim": Baseline(LineSearchAim, "aim"),
    "robust": Baseline(Robust),
    "fixed-gain": Baseline(FixedGain),
    "hold-track": Baseline(HoldTrack),
}


def make_policy(name: str, env: Any, **options: Any) -> Policy:
    """Return the baseline `name`, a key of `POLICIES`, for a single or vector `env`."""
    baseline, simulation = choose("policy", name, POLICIES), simulation_of(env)
    modes = {"action": simulation.action_name, "observation": simulation.observation_name}
    for mode, used in modes.items():
        if (needed := getattr(baseline, mode)) not in (None, used):
            raise InputError(
                f'{name} needs {mode}="{needed}", but the environment has {mode}="{used}". '
                "Make one with that mode: the same seed gives the same channels."
            )
    known = list(inspect.signature(baseline.build).parameters)[1:]
    if "method" in options:
        raise InputError(f"{name} has no option 'method'. Name that method as the policy.")
    if "options" not in known:
        for option in options.keys() - set(known):
            cure = suggest(option, known) if known else "It has none."
            raise InputError(f"{name} has no option {option!r}. {cure}")
    return following(simulation, partial(baseline.build, **options))
