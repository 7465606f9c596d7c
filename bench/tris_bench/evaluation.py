"""Scoring a policy from Python in one call, without writing a report."""

import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tris_agents.sb3_models.adapted import AdaptedModel
from tris_baselines.evaluation.playing import Columns, episode_sums, joined, play_policy
from tris_baselines.evaluation.references import Reference
from tris_baselines.solve import find_method
from tris_bench.planning.coverage import played_blocks
from tris_bench.planning.plan import parse_reference
from tris_bench.planning.protocols import under_protocol
from tris_bench.policies.entries import MODES, parse_entry
from tris_bench.policies.importing import forget_imports
from tris_bench.policies.loading import Player, keeping_globals
from tris_bench.run.episodes import play_chunk
from tris_bench.scoring import statistics
from tris_bench.scoring.statistics import Estimate
from tris_bench.setups import Setup
from tris_gym import InputError, Recording
from tris_gym.model.scenario import field_of
from tris_gym.simulation import Simulation, to_settings
from tris_gym.tasks import task_id, task_keywords, task_settings
from tris_gym.utils.errors import ActionShapeError, InputWarning, check_count, choose
from tris_gym.utils.limits import check_bytes
from tris_gym.utils.seeds import benchmark_seeds, validation_seeds

_SEEDS = {"validation": validation_seeds, "benchmark": benchmark_seeds}


@dataclass(frozen=True)
class Evaluation:
    """The result of `evaluate`. Scores and shares are fractions, so 1 means 100 %.

    Attributes:
        score: the score as in the benchmark's tables. An infeasible block counts as zero.
        feasible: the fraction of blocks in which every constraint holds.
        cost: the mean of `info["cost"]`, which is the relative violation of the constraints.
        by_episode: arrays with one entry per episode. The keys are "seed", "score", "feasible",
            "cost", "earned" and "possible". Score, feasibility and cost are NaN for an episode with
            no scored block. The overall score is sum(earned) / sum(possible).
    """

    score: Estimate
    feasible: Estimate
    cost: Estimate
    by_episode: dict[str, np.ndarray] = field(repr=False, compare=False)


class _LiveSetup(Setup):
    """A setup whose channels are in memory."""

    whole: Any = None
    part: str = "all"

    @property
    def split(self) -> str:
        return self.part

    @property
    def recording(self) -> Recording | None:
        return self.whole and self.whole.part(self.part)

    def on_split(self, split: str) -> Setup:
        return self.model_copy(update={"part": split})


def evaluate(
    policy: Any,
    env: str = "TRIS-ISAC-v0",
    *,
    episodes: int | None = None,
    seeds: str | Sequence[int] = "validation",
    reference: str | None = None,
    **options: Any,
) -> Evaluation:
    """Evaluate `policy` under protocol 2.

    Returns an `Evaluation` with the score, the feasibility and the cost, each with a 95 % interval.

    The reference's values are computed in the first call, and then read from a cache on disk.

    Args:
        policy: a function from observations (batch, size) to actions (batch, size), a torch module
            that does the same, an object with Stable-Baselines3's `predict`, or a name or path that
            `tris bench --policy` takes.
        env: the id of the task.
        episodes: the number of episodes. By default, the protocol sets it.
        seeds: "validation", "benchmark", or one seed for each episode. Keep the benchmark's seeds
            for the final result, and do not choose checkpoints on them.
        reference: the solver that defines a score of 100 %. By default, it is "oracle".
        **options: keywords of `gym.make`, such as `action`, `channels`, `split` or any setting.
    """
    setup, modes = _live_setup(env, options)
    setup, chosen = _choose_seeds(setup, episodes, seeds)
    scenario = setup.scenario
    check_bytes("This evaluation", 200 * len(chosen) * scenario.episode_blocks)
    solver = _reference_of(reference, setup)
    if isinstance(policy, str | os.PathLike):
        given = {name: modes[name] for name in MODES if options.get(name)}
        played = _play_named(os.fspath(policy), setup, chosen, given)
    else:
        played = _play_live(policy, setup, chosen, modes)
    sums = episode_sums(scenario, played, solver.values(chosen))
    if not sums.possible.any():
        raise InputError(
            "The reference value is zero in all of these blocks, so the score is undefined. Relax "
            "the thresholds and limits, or raise unit_power_dbm."
        )
    ratios = {
        "score": (sums.earned, sums.possible),
        "feasible": (sums.feasible, sums.counted),
        "cost": (sums.cost, sums.counted),
    }
    estimates = {name: statistics.ratio(top[None], base) for name, (top, base) in ratios.items()}
    if _repeats_blocks(setup, chosen):
        estimates = {name: Estimate(value=each.value) for name, each in estimates.items()}
        line = "These episodes reuse blocks of the recorded channels, so no intervals are given."
        warnings.warn(f"{line} Use fewer episodes, or leave out seeds.", InputWarning, 2)
    with np.errstate(invalid="ignore"):
        arrays = {name: top / base for name, (top, base) in ratios.items()}
    arrays |= {"seed": np.array(chosen), "earned": sums.earned, "possible": sums.possible}
    return Evaluation(**estimates, by_episode=arrays)


def _live_setup(env: str, options: dict[str, Any]) -> tuple[Setup, dict[str, Any]]:
    """Return the setup that `gym.make(env, **options)` plays, and its action and observation."""
    if not isinstance(env, str):
        raise InputError(
            f'env is a {type(env).__name__}. Give its id, such as "TRIS-ISAC-v0", and its settings '
            "as keywords."
        )
    for name in options.keys() & {"seed", "episode"}:
        raise InputError(f"evaluate has no keyword {name!r}. Did you mean '{name}s'?")
    for name in options.keys() & {"reward", "render_mode", "max_episode_steps"}:
        cure = "Set episode_blocks instead." if name == "max_episode_steps" else "Leave it out."
        raise InputError(
            f"evaluate does not accept {name}, because the score does not depend on it. {cure}"
        )
    keywords = task_keywords(env) | {k: v for k, v in options.items() if k not in MODES or v}
    probe = Simulation(1, task=task_settings(env), **keywords)
    given = {*map(field_of, options), *to_settings(options.get("scenario"))}
    setup = _LiveSetup(
        env=task_id(env),
        settings=dict(probe.scenario),
        given=frozenset(given),
        whole=probe.recording,
        part=probe.split,
    )
    return setup, {"action": probe.action_name, "observation": probe.observation_name}


def _choose_seeds(
    setup: Setup, episodes: int | None, seeds: str | Sequence[int]
) -> tuple[Setup, list[int]]:
    if episodes is not None:
        check_count("episodes", episodes, 1)
    setup, count = under_protocol(2, setup, episodes)
    if isinstance(seeds, str):
        return setup, choose("kind of seeds", seeds, _SEEDS)(count)
    chosen = np.asarray(seeds)
    is_sound = chosen.ndim == 1 and chosen.dtype.kind in "iu" and (chosen >= 0).all()
    if not is_sound or len(np.unique(chosen)) < len(chosen):
        raise InputError(
            'seeds must be "validation", "benchmark", or a list of different whole numbers from 0 '
            "up, with one for each episode."
        )
    if episodes not in (None, len(chosen)):
        raise InputError(
            f"seeds has {len(chosen)} entries, but episodes is {episodes}. Leave out episodes."
        )
    return setup, chosen.tolist()


def _repeats_blocks(setup: Setup, seeds: list[int]) -> bool:
    if (recording := setup.recording) is None:
        return False
    played = played_blocks(seeds, setup.scenario.episode_blocks, len(recording.channels))
    return len(np.unique(played)) < played.size


def _reference_of(name: str | None, setup: Setup) -> Reference:
    if setup.scenario.has_traffic:
        if name is not None:
            raise InputError(
                "With traffic, the score is the fraction of data delivered on time, which needs no "
                "reference. Leave out reference."
            )
        return Reference(setup.task, "none")
    entry = parse_reference(name, setup.scenario)
    find_method(entry.source, entry.options, setup.scenario)
    return Reference(setup.task, entry.source, entry.options)


def _play_live(policy: Any, setup: Setup, seeds: list[int], modes: dict[str, Any]) -> Columns:
    if not (callable(policy) or hasattr(policy, "predict")):
        raise InputError(
            f"The policy is a {type(policy).__name__}. Give a function of a batch of observations, "
            "an object with predict, or a name."
        )
    played = " and ".join(f'{kind}="{name}"' for kind, name in modes.items())
    cure = (
        f"The policy was evaluated with {played}. Pass the modes and settings that it was made for."
    )
    if shape := getattr(getattr(policy, "observation_space", None), "shape", None):
        given = setup.task.simulate(1, **modes).observation_space.shape
        if shape != given:
            raise InputError(f"The policy takes observations of shape {shape}, not {given}. {cure}")
    try:
        return play_policy(setup.task, _adapted(policy), seeds, **modes)
    except ActionShapeError as error:
        raise ActionShapeError(
            f"{str(error).partition('. ')[0]}. The policy gets a batch of observations, and must "
            f"return one action for each. {cure}"
        ) from None


def _adapted(policy: Any) -> Any:
    """Return a model behind its `VecNormalize`, and a torch module as a function of arrays."""
    if normaliser := getattr(policy, "get_vec_normalize_env", lambda: None)():
        return AdaptedModel(policy, normaliser.normalize_obs)
    torch = sys.modules.get("torch")
    if not (torch and isinstance(policy, torch.nn.Module)) or hasattr(policy, "predict"):
        return policy
    device = next((each.device for each in policy.parameters()), "cpu")

    def act(observations: Any) -> Any:
        with torch.no_grad():
            actions = policy(torch.as_tensor(observations, device=device))
        return actions.cpu() if torch.is_tensor(actions) else actions

    return act


def _play_named(name: str, setup: Setup, seeds: list[int], modes: dict[str, Any]) -> Columns:
    """Use the same chunks as `tris bench`, so that a stochastic policy gets the same score."""
    entry, parts = parse_entry(name, setup.env), []
    if entry.kind in ("function", "model"):
        entry = entry.model_copy(update={"options": modes | entry.options})
    with keeping_globals():
        try:
            own = Player(
                entry, setup, seeds[0]
            ).modes  # It refuses or warns once, and not per chunk.
            for kind in (kind for kind in modes if modes[kind] != own.get(kind, modes[kind])):
                raise InputError(
                    f'{name} needs {kind}="{own[kind]}". Leave out the keyword {kind}.'
                )
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                for chunk in setup.task.chunks(seeds):
                    parts.append(record := play_chunk(entry, setup, chunk))
                    for each in record.failures:
                        where = f"seed {each.seed}, block {each.block}"
                        raise InputError(f"{name} failed at {where}: {each.message}.")
        finally:
            forget_imports()
    return joined([each.columns for each in parts])
