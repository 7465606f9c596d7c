"""One training run: learn, validate, keep the best agent, checkpoint, and resume."""

import os
import pickle
import shlex
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3.common.utils import set_random_seed

from tris_agents.card import AgentCard, read_card, save_agent
from tris_agents.loading import build_agent
from tris_agents.training.curve import Board, Point, draw, write_table
from tris_agents.training.gradient import GradientLearner
from tris_agents.training.recipes import Learner, Recipe, make_recipe
from tris_agents.training.sb3 import SB3Learner
from tris_agents.training.validation import Validation
from tris_baselines.policies.base import simulation_of
from tris_gym import InputError, Recording, Scenario
from tris_gym.files import atomic_write, check_format_version
from tris_gym.folders import prepare_folder
from tris_gym.tasks import task_departures, task_id

CHECKPOINT_FILE, CHECKPOINT_VERSION = "checkpoint.pt", 1


def train(
    algo: str,
    env_id: str,
    out: str | os.PathLike[str],
    *,
    seed: int = 0,
    resume: bool = False,
    recipe: dict[str, Any] | None = None,
    validation_blocks: int = 2000,
    channel_flags: Sequence[str] = (),
    on_checkpoint: Callable[[Point, int], None] | None = None,
    **env_options: Any,
) -> AgentCard:
    """Train "ppo", "sac", "td3" or "neural", and keep the best agent in the folder `out`.

    Args:
        resume: go on from the checkpoint in `out`, if there is one.
        recipe: changes to the algorithm's `Recipe`, such as {"steps": 100_000}.
        channel_flags: the command-line flags that load `channels`, for the stored command.
        on_checkpoint: called with each new point of the curve and the total steps.
        **env_options: as for `gym.make`. The action is "aim" by default, except for "neural".
    """
    algo, env_id, folder = algo.lower(), task_id(env_id), Path(out)
    env_options.setdefault("action", "beamformers" if algo == "neural" else "aim")
    simulation = simulation_of(gym.make(env_id, **env_options))
    modes = simulation.action_name, simulation.observation_name
    if algo == "neural" and modes != ("beamformers", "channels"):
        raise InputError("neural maps channels to beamformers. Leave out action and observation.")
    if not 0 <= seed < 2**32 or validation_blocks < 1:
        raise InputError("seed must be from 0 to 2^32 - 1, and validation_blocks at least 1.")
    plan = make_recipe(algo, simulation.scenario, simulation.action_name, recipe or {})
    card = AgentCard(
        algo=algo,
        env=env_id,
        scenario=simulation.scenario.model_dump(mode="json"),
        action=simulation.action_name,
        observation=simulation.observation_name,
        recipe=plan.model_dump(mode="json"),
        seed=seed,
        command="",
        channels_digest=simulation.recording.digest() if simulation.recording else "",
    )
    card.command = _command(card, ["--validation-blocks", str(validation_blocks), *channel_flags])
    checkpoint = _open_folder(folder, card, validation_blocks, resume)
    _run(folder, card, plan, simulation.recording, checkpoint, validation_blocks, on_checkpoint)
    return read_card(folder)


def _command(card: AgentCard, flags: list[str]) -> str:
    """Return the command that repeats this run. It spells out the recipe, as defaults may move."""
    words = ["tris", "train", "--algo", card.algo, "--env", card.env, "--seed", str(card.seed)]
    words += ["--action", card.action, "--observation", card.observation, *flags]
    for name, value in task_departures(card.env, card.scenario).items():
        words += ["--set", f"{name}={value}"]
    for name, value in card.recipe.items():
        words += ["--recipe", f"{name}={value}".replace(" ", "")]
    return shlex.join(words)


def _run(
    folder: Path,
    card: AgentCard,
    recipe: Recipe,
    channels: Recording | None,
    checkpoint: dict[str, Any] | None,
    validation_blocks: int,
    on_checkpoint: Callable[[Point, int], None] | None,
) -> None:
    curve = [Point(*point) for point in checkpoint["curve"]] if checkpoint else []
    steps, seconds = curve[-1][:2] if curve else (0, 0.0)
    started, card.steps_done = time.perf_counter() - seconds, steps
    validation, scenario = Validation(card, channels, validation_blocks), Scenario(**card.scenario)
    set_random_seed((card.seed + steps) % 2**32)
    kind = GradientLearner if card.algo == "neural" else SB3Learner
    learner: Learner = kind(card, recipe, channels, validation.typical_objective)
    if checkpoint:
        learner.restore(checkpoint["learner"])
    board = Board(folder)
    try:
        while steps < recipe.steps:
            wanted = min(recipe.checkpoint_steps, recipe.steps - steps)
            steps += learner.learn(wanted, steps / recipe.steps)
            weights = learner.weights()
            score, feasible = validation.score(build_agent(card, weights, scenario))
            point = Point(steps, time.perf_counter() - started, score, feasible)
            if all(score >= earlier.score for earlier in curve):
                card.steps_done, card.training_seconds, card.validation_score = point[:3]
                save_agent(folder, card, weights)
            curve.append(point)
            _save_checkpoint(folder, _identity(card, validation_blocks), curve, learner)
            write_table(folder, curve)
            board.add(point)
            if on_checkpoint:
                on_checkpoint(point, recipe.steps)
    finally:
        board.close()
        if curve:
            draw(folder, curve, f"{card.algo} on {card.env}")


def _save_checkpoint(
    folder: Path, identity: dict[str, Any], curve: list[Point], learner: Learner
) -> None:
    contents = {
        "format_version": CHECKPOINT_VERSION,
        "identity": identity,
        "curve": [tuple(point) for point in curve],
        "learner": learner.state(),
    }
    with atomic_write(folder / CHECKPOINT_FILE) as path, path.open("wb") as file:
        torch.save(contents, file)


def _open_folder(
    folder: Path, card: AgentCard, validation_blocks: int, resume: bool
) -> dict[str, Any] | None:
    """Return the checkpoint to go on from, if any. Another run's folder is never written to."""
    path = folder / CHECKPOINT_FILE
    if not (resume and path.exists()):
        prepare_folder(folder, "Pass --resume to go on with its run, or choose another --out.")
        return None
    try:
        checkpoint = torch.load(path, weights_only=True)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        raise InputError(f"{path} is damaged. Train again into another --out.") from None
    check_format_version(checkpoint.get("format_version"), CHECKPOINT_VERSION, path)
    old, new = checkpoint["identity"], _identity(card, validation_blocks)
    for name in (name for name in new if name in old and old[name] != new[name]):
        raise InputError(
            f"{folder} was trained with {name}={old[name]!r}, not {new[name]!r}. "
            "Repeat its command to resume, or choose another --out."
        )
    return checkpoint


def _identity(card: AgentCard, validation_blocks: int) -> dict[str, Any]:
    """Return what a resumed run must keep. It may train for more steps."""
    kept = card.model_dump(include={"algo", "env", "action", "observation", "seed"})
    kept |= {
        "channels": card.channels_digest or "simulated",
        "validation_blocks": validation_blocks,
    }
    return kept | card.scenario | card.recipe | {"steps": None}
